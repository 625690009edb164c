"""The search for the steady states of a model or of Equations, and the choice of one to start a branch from."""

import warnings
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from contfish.api.inputs import sources
from contfish.api.inputs.sources import Source
from contfish.api.problems.steady import steady_problem, without_noise
from contfish.continuation.parameter import Range
from contfish.errors import ComputationError, InputError, ResultWarning
from contfish.records import PointRecord
from contfish.steady.conserved.holding import SURPLUS
from contfish.steady.equations import Equations
from contfish.steady.families import on_continuum
from contfish.steady.multistart.search import Crossing, Found, guessed_solution, solutions_near

_SHORT = 0.15  # of the effort of a whole search
_NEAR = 0.1  # a state this close to a guess is the one that was meant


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


class Finder:
    """Searches at values of one parameter, and makes no full search twice. A `thorough` one makes no short one."""

    def __init__(self, source: Source, name: str, tolerance: float, thorough: bool = False) -> None:
        self.name, self.value = name, source.parameters[name]
        self._source, self._tolerance, self._thorough = source, tolerance, thorough
        self._found: dict[float, Found] = {}
        self.gaps: list[str] = []
        self.notes: list[str] = []
        """What the user should know of the start that was chosen."""

    def at(
        self, value: float, effort: float = 1.0, tolerance: float = 0.0, known: Sequence[Crossing] = ()
    ) -> tuple[PointRecord, ...]:
        """The states at a value, to no less than this `tolerance`. Those that are `known` may be left out."""
        source, tolerance = self._source.with_parameters({self.name: value}), max(tolerance, self._tolerance)
        found = self._found.get(value) or find_all(source, tolerance, effort, known=known)
        if effort == 1 and not known:
            self._found[value] = found
        return found.points

    def start(self, limits: Range) -> PointRecord:
        """The state that the guess leads to, else the best one: at the parameter's value, else within its range."""
        source, name, first = self._source, self.name, limits.clip(self.value)
        values = dict.fromkeys([first, *np.linspace(limits.low, limits.high, 5)[[2, 1, 3, 0, 4]].tolist()])
        for value in values:
            try:
                here = source if value == self.value else source.with_parameters({name: value})
            except InputError:
                continue  # an end of the range at which the model is not valid
            point = (guessed := _guessed(here, self._tolerance)) or self._best(here, value)
            if point and not self._is_conserved_only_at(point, limits):
                return point if guessed else self._nearest(_guess(here), point, value, first)
        met = ([f"At {name} = {value:g}, {text}" for text in found.obstacles] for value, found in self._found.items())
        advice = " ".join(next(filter(None, met), ["If there is one, give a guess."]))
        tried = ", ".join(f"{value:g}" for value in values)
        raise ComputationError(f"{sources.place_of(source)}: no steady state was found at {name} = {tried}. {advice}")

    def _best(self, here: Source, value: float) -> PointRecord | None:
        points = () if self._thorough else find_all(here, self._tolerance, _SHORT, best=True).points
        return next(iter(points or self.at(value)), None)

    def _is_conserved_only_at(self, point: PointRecord, limits: Range) -> bool:
        """Whether the point belongs to a total that other values of the parameter do not conserve."""
        if not point.family or SURPLUS not in point.arrays:
            return False
        problem, x = steady_problem(self._source, self.name, limits, self._tolerance).restore(point)
        return point.family > problem.held and not on_continuum(problem, x, limits)

    def _nearest(self, guess: dict[int, float], best: PointRecord, value: float, first: float) -> PointRecord:
        """The state that is nearest to a guess which has led nowhere; without a guess, the best."""
        if not guess:
            return best
        point = min(known := self.at(value) or (best,), key=lambda point: _distance(point, guess))
        if _distance(point, guess) > _NEAR and (len(known) > 1 or value != first or point.unstable):
            self.notes.append(
                f"the guess leads to no valid steady state at {self.name} = {first:g}, so the branch starts from the "
                f"nearest that was found, at {self.name} = {value:g}."
            )
        return point


def find_start(source: Source, name: str, ends: tuple[float, float], tolerance: float) -> PointRecord:
    """The start that a Finder chooses, with its notes as warnings."""
    start = (finder := Finder(source, name, tolerance)).start(Range(*ends))
    for note in finder.notes:
        warnings.warn(note, ResultWarning, stacklevel=2)
    return start


def _guess(source: Source) -> dict[int, float]:
    """The mean of each unknown that has a guess, by its position."""
    if isinstance(source, Equations):
        return dict(enumerate(source.guess.tolist()))
    galerkin, states = without_noise(source, linear=True).at({}), enumerate(source.spec.states.values())
    places = galerkin.space.mesh.nodes
    return {i: float(galerkin.coefficient(state.guess, places).mean()) for i, state in states if state.guess}


def _distance(point: PointRecord, guess: dict[int, float]) -> float:
    """The greatest difference of a mean from its guess, relative to that guess and the typical one."""
    means, wanted = point.arrays["solution"].mean(axis=0)[list(guess)], np.array(list(guess.values()))
    return float((np.abs(means - wanted) / (np.abs(wanted) + (np.median(np.abs(wanted)) or 1.0))).max())


def _guessed(source: Source, tolerance: float) -> PointRecord | None:
    problem = steady_problem(source, tolerance=tolerance, stability=False)
    if isinstance(source, Equations):
        return guessed_solution(problem, source.guess)
    from contfish.singular.patterns import PatternProblem
    from contfish.steady.states import guessed_state

    return problem.guessed_state() if isinstance(problem, PatternProblem) else guessed_state(problem)
