"""The search for the steady states of a model or of Equations: the one that suits its kind."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

from contfish.api.inputs import sources
from contfish.api.inputs.sources import Source
from contfish.api.problems.steady import steady_problem, without_noise
from contfish.continuation.parameter import Range
from contfish.records import PointRecord
from contfish.steady.base import SteadyProblem
from contfish.steady.equations import Equations
from contfish.steady.multistart.search import Crossing, Found, guessed_solution, solutions_near


def find_all(
    source: Source, tolerance: float, effort: float = 1.0, best: bool = False, known: Sequence[Crossing] = ()
) -> Found:
    """Search for the source's steady states. `effort` scales the number of random starts.

    Those that are `known` may be left out, and with `best` those that cannot be the best.
    """
    problem = steady_problem(source, tolerance=tolerance)
    if isinstance(source, Equations):
        return solutions_near(problem, source.guess, effort, known)
    from contfish.singular.patterns import PatternProblem
    from contfish.steady.states import all_states

    if source.spec.constraints and not source.spec.discrete:
        from contfish.constrained.states import constrained_states

        return constrained_states(cast(Any, problem), effort, best)
    if isinstance(problem, PatternProblem):
        return problem.all_states(effort)
    return all_states(problem, effort, best, known)


@dataclass(frozen=True)
class SteadySource:
    """A Model or Equations as a `Searchable`."""

    source: Source

    @property
    def place(self) -> str:
        return sources.place_of(self.source)

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.source.parameters

    def at(self, changed: Mapping[str, float]) -> "SteadySource":
        return SteadySource(self.source.with_parameters(changed))

    def along(self, name: str, limits: Range, tolerance: float) -> SteadyProblem:
        return steady_problem(self.source, name, limits, tolerance)

    def states(self, tolerance: float, effort: float, best: bool = False, known: Sequence[Crossing] = ()) -> Found:
        return find_all(self.source, tolerance, effort, best, known)

    def guess(self) -> dict[int, float]:
        if isinstance(source := self.source, Equations):
            return dict(enumerate(source.guess.tolist()))
        galerkin, states = without_noise(source, linear=True).at({}), enumerate(source.spec.states.values())
        places = galerkin.space.mesh.nodes
        return {i: float(galerkin.coefficient(state.guess, places).mean()) for i, state in states if state.guess}

    def guessed(self, tolerance: float) -> PointRecord | None:
        problem = steady_problem(self.source, tolerance=tolerance, stability=False)
        if isinstance(self.source, Equations):
            return guessed_solution(problem, self.source.guess)
        from contfish.singular.patterns import PatternProblem
        from contfish.steady.states import guessed_state

        return problem.guessed_state() if isinstance(problem, PatternProblem) else guessed_state(problem)
