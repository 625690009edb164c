"""Search for the best path: to every saddle point, and by several routes to each.

A canonical path is only a candidate, and one start may have several to one target. Each policy of the rival seeds one.
The straight line from the target's own state is followed through its folds and some way past the start. Where the
rival sees only a coarse mesh, or there is none, other routes go by way of each other saddle point, and of a larger and
a smaller start.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, product

import numpy as np

from contfish.control.direct.search import Optimum
from contfish.control.infinite.homotopy import Shortfall, StartHomotopy, leap, resting, turned
from contfish.control.infinite.paths import LOST, Journey
from contfish.control.paths.system import Trajectory
from contfish.control.rival import Rival
from contfish.control.seeding import end_of, path_to
from contfish.control.targets.saddle import Target, Unsteerable
from contfish.control.targets.spiral import spiral
from contfish.control.work import Budget, within
from contfish.errors import ComputationError
from contfish.model.layout import EASE
from contfish.records import PathRecord, PointRecord
from contfish.records.checks import optimality
from contfish.space.error.resolution import stored_mesh
from contfish.space.initial import Initial, Profile

_BEYOND = 0.25
_FACTORS = (1.7, 0.6)
_MOST_WAYPOINTS = 5
_WORK = 600_000
_ROUGH = 2e-3  # values of rough paths that differ by less than this may be the same


class BestPathSearch:
    """The saddle points of one model, as rival ends for one start."""

    def __init__(self, journeys: Sequence[Journey], rival: Rival | None) -> None:
        self._searches, self._rival = [_TargetSearch(journey) for journey in journeys], rival
        self._plain = bool(rival and not rival.task.space.spec.domain)
        self.beaten = [False] * len(journeys)
        """For each target: whether a path from it to another was found that is better than staying."""
        self.unexamined: list[str] = []
        """The targets to which a budget cut the search for paths short."""
        with within(self._budget):
            for search in self._searches:
                others = [(i, j.point) for i, j in enumerate(journeys) if j.point is not search.journey.point]
                for i, other in others[:_MOST_WAYPOINTS]:
                    if path := search.from_waypoint(states_of(other, search.journey)):
                        self.beaten[i] = self.beaten[i] or search.beats(path, other)
                        search.detours.append(path)

    def paths(self, targets: Sequence[PointRecord]) -> Iterator[PathRecord]:
        """Each distinct path as it is found, then each target to which none is. `targets` are to be shown in them."""
        rival, pairs = self._rival, list(zip(self._searches, targets, strict=True))
        stages: list[Callable[[_TargetSearch], Iterator[PathRecord]]] = [
            lambda search: search.seeded(rival.first() if rival else []),
            lambda search: search.straight(),
            lambda search: search.seeded(rival.all() if rival and not self._proven else []),
            lambda search: iter(()) if self._proven or self._plain else search.roundabout(),
        ]
        for stage, (search, target) in product(stages, pairs):
            found: list[PathRecord] = []
            with within(budget := self._budget):
                found += stage(search)
            if budget.spent and target.label not in self.unexamined:
                self.unexamined.append(target.label)
                search.failure = search.journey.unreached(
                    Shortfall(search.furthest, "the search reached its limit of work")
                )
            yield from (_shown_with(path, target) for path in found)
        for search, target in pairs:
            if not search.paths:  # with a rival, a target that could not be examined leaves no gap in the comparison
                yield replace(search.failure, target=target, warnings=() if rival else search.failure.warnings)

    @property
    def _proven(self) -> bool:
        return any(search.proven for search in self._searches)

    @property
    def _budget(self) -> Budget:
        """Homotopies may go on for long where they lead nowhere. Beside the rival of an ODE, they need not.

        Nor may they in a game, which has no best path.
        """
        is_game = any(search.journey.space.spec.is_game for search in self._searches)
        return Budget(_WORK if self._plain or is_game else np.inf)


def _shown_with(path: PathRecord, target: PointRecord) -> PathRecord:
    """A path to a continuum keeps the member at which it ends, under the continuum's label."""
    if path.target and "family" in target.measures:
        target = replace(path.target, label=target.label)
    return replace(path, target=target)


class _TargetSearch:
    """The paths to one target."""

    def __init__(self, journey: Journey) -> None:
        self.journey, self.paths = replace(journey, report=self._note), list[PathRecord]()
        self.furthest, self._report = 0.0, journey.report
        """The greatest share of the way that a start has been moved since the straight line was begun."""
        self.failure = journey.unreached(LOST)
        self.detours: list[Trajectory] = []
        """Rough paths to this target from the other ones."""
        self._target = _first_target(journey)
        self._seen: list[Trajectory] = []
        self._seeds: list[Optimum] = []

    def _note(self, share: float) -> None:
        self.furthest = max(self.furthest, share)
        self._report(share)

    @property
    def proven(self) -> bool:
        return any(optimality(path) == "global" for path in self.paths)

    def seeded(self, optima: Sequence[Optimum]) -> Iterator[PathRecord]:
        for optimum in [optimum for optimum in optima if optimum not in self._seeds]:
            self._seeds.append(optimum)
            seed, journey = optimum.candidate, self.journey
            # A continuum is seen from where the policy ends, which may be far from where the start would lead.
            target = (
                _first_target(replace(journey, initial=end_of(seed)))
                if "family" in journey.point.measures
                else self._target
            )
            yield from self._new(filter(None, [path_to(target, journey.initial, seed) if target else None]))

    def straight(self) -> Iterator[PathRecord]:
        if self.proven:
            return
        self.furthest = 0.0
        if self._target:
            start = resting(self._target, self.journey.initial)
            yield from self._new(filter(None, [leap(start) or spiral(start)]))
            if self.proven:
                return
            walk = StartHomotopy(start, self.journey.report, _BEYOND)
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
            yield from self._new(StartHomotopy(turned(path, self.journey.initial), self.journey.report).arrivals())

    def from_waypoint(self, waypoint: Initial) -> Trajectory | None:
        if self._target is None:
            return None
        start = resting(self._target, waypoint)
        return leap(start) or next(StartHomotopy(start, self.journey.report).arrivals(), None)

    def beats(self, path: Trajectory, state: PointRecord) -> bool:
        """Whether this path from another steady state is better than staying there."""
        objective, target = self.journey.space.spec.objective, path.system.target
        if target.galerkin.discount == 0:
            return self.journey.point.values["profit"] > state.values["profit"]
        sign = -1 if objective and objective.minimize else 1
        gain = sign * (path.value - state.measures["value"])
        # An eased path is a policy that can be followed, but may earn far less than the sharp one.
        if abs(gain) > 5 * _ROUGH * path.stake and (gain > 0 or EASE not in target.galerkin.parameters):
            return gain > 0
        sharp = replace(self.journey, initial=path.system.initial, check=False).finished(path)
        if not (sharp and sharp.reached):
            return False
        return sign * (sharp.measures["value"] - state.measures["value"]) > sharp.measures["error"] * path.stake

    def _new(self, arrivals: Iterable[Trajectory]) -> Iterator[PathRecord]:
        for rough in arrivals:
            if not any(alike(rough, seen) for seen in self._seen):
                self._seen.append(rough)
                record = None
                with within(Budget(np.inf)):
                    record = self.journey.finished(rough)
                yield from self._kept(record) if record else ()

    def _kept(self, record: PathRecord) -> Iterator[PathRecord]:
        if not record.reached:
            self.failure = record
        elif not any(_same(record, path) for path in self.paths):
            self.paths.append(record)
            yield record


def _first_target(journey: Journey) -> Target | None:
    with suppress(Unsteerable):
        return next(journey.targets(), None)
    return None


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
