"""The verb `steady_states`, and the choice of a state to start a branch from."""

import numpy as np

from contfish.api import sources
from contfish.api.branches import States
from contfish.api.recording import File, Progress, missed_tolerance, recording
from contfish.api.sources import Source
from contfish.continuation.equations import Equations
from contfish.continuation.search import MOST, Found, guessed_solution, solutions_near
from contfish.errors import ComputationError, InputError
from contfish.records import BranchRecord, PointRecord

_SHORT = 0.15  # of the effort of a whole search


def steady_states(
    model: Source, *, tolerance: float | None = None, file: File = None, progress: Progress = None
) -> States:
    """Every steady state that can be found, best first. No guess is needed, and finding none is a result."""
    source = sources.checked(model, "steady_states")
    tolerance = sources.tolerance_for(source, tolerance)
    with recording(file, progress) as recorder:
        recorder.say("searching for steady states")
        found = find_all(source, tolerance)
        notes = missed_tolerance(found.points, tolerance)
        if not found.exhausted:
            notes += (f"the search stopped at its limit of {MOST} states; there may be more.",)
        origin = sources.origin_of(source, tolerance=tolerance)
        record = recorder.put(BranchRecord("states", origin, points=found.points, warnings=notes))
    return States(record, source)


def find_all(source: Source, tolerance: float, effort: float = 1.0, best: bool = False) -> Found:
    problem = sources.steady_problem(source, tolerance=tolerance)
    if isinstance(source, Equations):
        return solutions_near(problem, source.guess, effort)
    from contfish.singular.patterns import PatternProblem
    from contfish.space.states import all_states

    return problem.all_states(effort) if isinstance(problem, PatternProblem) else all_states(problem, effort, best)


class Finder:
    """Searches at values of one parameter, and at none of them twice."""

    def __init__(self, source: Source, name: str, tolerance: float, thorough: bool = False) -> None:
        self._source, self._name, self._tolerance = source, name, tolerance
        self._found: dict[float, Found] = {}
        self._thorough = thorough

    def at(self, value: float, effort: float = 1.0) -> tuple[PointRecord, ...]:
        if value not in self._found:
            self._found[value] = find_all(self._source.with_parameters({self._name: value}), self._tolerance, effort)
        return self._found[value].points

    def best(self, value: float) -> PointRecord | None:
        """Of a short search, unless that finds nothing or a thorough one is wanted anyway."""
        source = self._source.with_parameters({self._name: value})
        points = () if self._thorough else find_all(source, self._tolerance, _SHORT, best=True).points
        return next(iter(points or self.at(value)), None)


def find_start(
    source: Source, name: str, ends: tuple[float, float], tolerance: float, finder: Finder | None = None
) -> PointRecord:
    """The state that the guess leads to, else the best one: at the parameter's value, else within its range."""
    (low, high), finder = ends, finder or Finder(source, name, tolerance)
    first = min(max(source.parameters[name], low), high)
    values = dict.fromkeys([first, *np.linspace(low, high, 5)[[2, 1, 3, 0, 4]].tolist()])
    for value in values:
        try:
            here = source if value == source.parameters[name] else source.with_parameters({name: value})
        except InputError:
            continue  # an end of the range at which the model is not valid
        point = _guessed(here, tolerance) or finder.best(value)
        if point:
            return point
    tried = ", ".join(f"{value:g}" for value in values)
    raise ComputationError(
        f"{sources.place_of(source)}: no steady state was found at {name} = {tried}. If there is one, give a guess."
    )


def _guessed(source: Source, tolerance: float) -> PointRecord | None:
    problem = sources.steady_problem(source, tolerance=tolerance, stability=False)
    if isinstance(source, Equations):
        return guessed_solution(problem, source.guess)
    from contfish.singular.patterns import PatternProblem
    from contfish.space.states import guessed_state

    return problem.guessed_state() if isinstance(problem, PatternProblem) else guessed_state(problem)
