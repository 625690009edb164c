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
    """Searches at values of one parameter, and makes no full search twice."""

    def __init__(self, source: Source, name: str, tolerance: float, thorough: bool = False) -> None:
        self.name, self.value = name, source.parameters[name]
        self._source, self._tolerance, self._thorough = source, tolerance, thorough
        self._found: dict[float, Found] = {}
        self.notes: list[str] = []
        """What the user should know of the start that was chosen."""

    @property
    def obstacles(self) -> list[str]:
        """The obstacles of the first search that met any."""
        met = ((value, found) for value, found in self._found.items() if found.obstacles)
        return next(([f"At {self.name} = {value:g}, {text}" for text in found.obstacles] for value, found in met), [])

    def at(
        self, value: float, effort: float = 1.0, tolerance: float = 0.0, known: Sequence[Crossing] = ()
    ) -> tuple[PointRecord, ...]:
        """The states at a value, to no less than this `tolerance`. Those that are `known` may be left out."""
        found = self._found.get(value) or find_all(
            self._at(value), max(tolerance, self._tolerance), effort, False, known
        )
        if effort == 1 and not known:
            self._found[value] = found
        return found.points

    def best(self, value: float) -> PointRecord | None:
        """The best steady state of a short search, unless that finds nothing or a thorough one is wanted anyway."""
        points = () if self._thorough else find_all(self._at(value), self._tolerance, _SHORT, best=True).points
        return next(iter(points or self.at(value)), None)

    def _at(self, value: float) -> Source:
        return self._source.with_parameters({self.name: value})


def find_start(
    source: Source, name: str, ends: tuple[float, float], tolerance: float, finder: Finder | None = None
) -> PointRecord:
    """The state that the guess leads to, else the best one: at the parameter's value, else within its range.

    A guess that leads nowhere is reported in the finder's notes or, without a finder, in a warning.
    """
    if finder is None:
        start = find_start(source, name, ends, tolerance, finder := Finder(source, name, tolerance))
        for note in finder.notes:
            warnings.warn(note, ResultWarning, stacklevel=2)
        return start
    low, high = ends
    first = min(max(source.parameters[name], low), high)
    values = dict.fromkeys([first, *np.linspace(low, high, 5)[[2, 1, 3, 0, 4]].tolist()])
    for value in values:
        try:
            here = source if value == source.parameters[name] else source.with_parameters({name: value})
        except InputError:
            continue  # an end of the range at which the model is not valid
        guessed = _guessed(here, tolerance)
        point = guessed or finder.best(value)
        if point and (family := point.family):
            problem, x = steady_problem(source, name, Range(low, high), tolerance).restore(point)
            if SURPLUS in point.arrays and family > problem.held and not on_continuum(problem, x, Range(low, high)):
                continue  # a total is conserved at this value alone
        if point and not guessed and (guess := _guess(here)):
            point = min(known := finder.at(value) or (point,), key=lambda point: _distance(point, guess))
            only = len(known) == 1 and value == first and not point.unstable
            if _distance(point, guess) > _NEAR and not only:
                finder.notes.append(
                    f"the guess leads to no valid steady state at {name} = {first:g}, so the branch starts from the "
                    f"nearest that was found, at {name} = {value:g}."
                )
        if point:
            return point
    tried = ", ".join(f"{value:g}" for value in values)
    advice = " ".join(finder.obstacles) or "If there is one, give a guess."
    raise ComputationError(f"{sources.place_of(source)}: no steady state was found at {name} = {tried}. {advice}")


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
