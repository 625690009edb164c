"""Search for the best path: to every saddle point, and by several routes to each.

A canonical path is only a candidate, and one start may have several to one target. The straight line from the
target's own state is followed through its folds and some way past the start. Other routes go by way of each other
saddle point, and of a larger and a smaller start.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from contfish.control.homotopy import Walk, leap, resting, turned
from contfish.control.paths import LOST, Journey
from contfish.control.spiral import spiral
from contfish.control.system import Trajectory
from contfish.control.target import Target, Unsteerable
from contfish.errors import ComputationError
from contfish.records import PathRecord, PointRecord
from contfish.records.checks import optimality
from contfish.space.initial import Initial, Profile
from contfish.space.resolution import stored_mesh

_BEYOND = 0.25
_FACTORS = (1.7, 0.6)
_MOST_WAYPOINTS = 5
_ROUGH = 2e-3  # values of rough paths that differ by less than this may be the same


class Contest:
    """The saddle points of one model, as rival ends for one start."""

    def __init__(self, journeys: Sequence[Journey]) -> None:
        self._searches = [_Search(journey) for journey in journeys]
        self.beaten = [False] * len(journeys)
        """For each target: whether a path from it to another was found that is better than staying."""
        for search in self._searches:
            others = [(i, journey.point) for i, journey in enumerate(journeys) if journey is not search.journey]
            for i, other in others[:_MOST_WAYPOINTS]:
                if path := search.from_waypoint(states_of(other, search.journey)):
                    self.beaten[i] = self.beaten[i] or search.beats(path, other)
                    search.detours.append(path)

    def paths(self, targets: Sequence[PointRecord]) -> Iterator[PathRecord]:
        """Each distinct path as it is found, then each target to which none is. `targets` are to be shown in them."""
        proven = False
        for search, target in zip(self._searches, targets, strict=True):
            for path in search.straight():
                proven |= optimality(path) == "global"
                yield _shown_with(path, target)
        for search, target in zip(self._searches, targets, strict=True):
            for path in () if proven else search.roundabout():
                yield _shown_with(path, target)
            if not search.paths:
                yield replace(search.failure, target=target)


def _shown_with(path: PathRecord, target: PointRecord) -> PathRecord:
    """A path to a continuum keeps the member at which it ends, under the continuum's label."""
    if path.target and "family" in target.measures:
        target = replace(path.target, label=target.label)
    return replace(path, target=target)


class _Search:
    """The paths to one target."""

    def __init__(self, journey: Journey) -> None:
        self.journey, self.paths = journey, list[PathRecord]()
        self.failure = journey.unreached(LOST)
        self.detours: list[Trajectory] = []
        """Rough paths to this target from the other ones."""
        self._target: Target | None = None
        self._seen: list[Trajectory] = []
        with suppress(Unsteerable):
            self._target = next(journey.targets(), None)

    def straight(self) -> Iterator[PathRecord]:
        if self._target:
            start = resting(self._target, self.journey.initial)
            yield from self._new(filter(None, [leap(start) or spiral(start)]))
            if any(optimality(path) == "global" for path in self.paths):
                return
            walk = Walk(start, self.journey.report, _BEYOND)
            yield from self._new(walk.arrivals())
            if self.paths:
                return
            if walk.shortfall and walk.shortfall.final:
                self.failure = self.journey.unreached(walk.shortfall)
                return
        try:
            yield from self._kept(self.journey.straight())
        except ComputationError as error:  # one target's failure must not lose the paths to the others
            self.failure = replace(self.failure, reason=str(error), measures={"share": 0.0}, warnings=(str(error),))

    def roundabout(self) -> Iterator[PathRecord]:
        scaled = (self.from_waypoint(scaled_start(self.journey, factor)) for factor in _FACTORS)
        for path in chain(self.detours, filter(None, scaled)):
            yield from self._new(Walk(turned(path, self.journey.initial), self.journey.report).arrivals())

    def from_waypoint(self, waypoint: Initial) -> Trajectory | None:
        if self._target is None:
            return None
        start = resting(self._target, waypoint)
        return leap(start) or next(Walk(start, self.journey.report).arrivals(), None)

    def beats(self, path: Trajectory, state: PointRecord) -> bool:
        """Whether this path from another steady state is better than staying there."""
        objective, target = self.journey.space.spec.objective, path.system.target
        if target.galerkin.discount == 0:
            return self.journey.point.values["profit"] > state.values["profit"]
        sign = -1 if objective and objective.minimize else 1
        if abs(gain := sign * (path.value - state.measures["value"])) > 5 * _ROUGH * path.stake:
            return gain > 0
        sharp = replace(self.journey, initial=path.system.initial, check=False).finished(path)
        if not (sharp and sharp.reached):
            return False
        return sign * (sharp.measures["value"] - state.measures["value"]) > sharp.measures["error"] * path.stake

    def _new(self, arrivals: Iterable[Trajectory]) -> Iterator[PathRecord]:
        for rough in arrivals:
            if not any(alike(rough, seen) for seen in self._seen):
                self._seen.append(rough)
                if record := self.journey.finished(rough):
                    yield from self._kept(record)

    def _kept(self, record: PathRecord) -> Iterator[PathRecord]:
        if not record.reached:
            self.failure = record
        elif not any(_same(record, path) for path in self.paths):
            self.paths.append(record)
            yield record


def alike(a: Trajectory, b: Trajectory) -> bool:
    return bool(abs(a.value - b.value) < _ROUGH * a.stake and a.apart(b, a.system.mesh.breaks) < 0.02)


def _same(a: PathRecord, b: PathRecord) -> bool:
    first, second = (path.measures.get("value", path.measures.get("excess", 0.0)) for path in (a, b))
    name = next(name for name in a.series if name != "t")
    apart = np.abs(np.interp(a.series["t"], b.series["t"], b.series[name]) - a.series[name]).max()
    close = abs(first - second) <= 10 * (a.measures["error"] + b.measures["error"] + 1e-9) * abs(first)
    return bool(close and apart <= 0.02 * np.abs(a.series[name]).max())


def states_of(point: PointRecord, journey: Journey) -> Initial:
    columns = point.arrays["solution"].T[: journey.space.states]
    return Initial([Profile.of_solution(stored_mesh(point.arrays), column) for column in columns])


def scaled_start(journey: Journey, factor: float) -> Initial:
    """The start, with each state's distance from its min, or else from 0, multiplied; well within its max."""

    def profiles() -> Iterator[Profile]:
        for profile, low, high in zip(journey.initial.profiles, *journey.space.at({}).bounds, strict=False):

            def at(s: np.ndarray, profile: Profile = profile, base: float = low, top: float = high) -> np.ndarray:
                v, base = profile.at(s), base if np.isfinite(base) else 0.0
                return np.minimum(base + factor * (v - base), (v + top) / 2)

            yield Profile(at, profile.kinks)

    return Initial(list(profiles()))
