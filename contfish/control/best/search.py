"""The search for the best path among the canonical paths to all targets.

A canonical path is only a candidate, and one start may have several to one target. Each policy of the rival seeds one,
and so does the straight line of starts from each target's own state. These are two independent searches. If they leave
a doubt, or there is no rival, detours go by way of each other target, and of a larger and a smaller start.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from contfish.control.best.task import TargetTask
from contfish.control.direct.candidate import Candidate
from contfish.control.direct.search import Optimum
from contfish.control.infinite.homotopy import (
    BRIEF,
    THOROUGH,
    Patience,
    Shortfall,
    StartHomotopy,
    leap,
    resting,
    turned,
)
from contfish.control.infinite.paths import recorded_to_target
from contfish.control.infinite.routes import BEYOND, COARSE_VALUE, MOST_WAYPOINTS, alike, scaled_starts, states_of
from contfish.control.infinite.spiral import spiral
from contfish.control.paths.work import Budget, within
from contfish.control.rival.search import Rival
from contfish.control.rival.seeding import distance_of_end, end_of, member_near_end, path_to
from contfish.control.targets.saddle import Unsteerable
from contfish.control.targets.target import Target, TargetTrajectory
from contfish.errors import ComputationError
from contfish.model.layout import REGULARIZATION
from contfish.records import PathRecord, PointRecord
from contfish.records.checks import optimality
from contfish.records.path import rank
from contfish.space.initial import Initial

WORK = 600_000
"""The budget for each stage of the search for paths to one target, in a game or beside the rival of an ODE."""

_SAME_STATES = 0.02  # the relative distance within which two accurate paths of one value are the same

Stage = Callable[["_TargetSearch"], Iterable[PathRecord]]


def worth_seeking(saddles: Sequence[PointRecord], rival: Rival | None) -> list[PointRecord]:
    """All the saddle points, but of a continuum only those members near which a policy of the rival ends."""
    members = [state for state in saddles if state.family]
    if len(members) < 2 or not (rival and rival.all()):
        return list(saddles)
    nearest = [min(members, key=lambda state: distance_of_end(each.candidate, state)) for each in rival.all()]
    return [state for state in saddles if state in nearest or not state.family]


class BestPathSearch:
    """The targets of one model, as rival ends for one start."""

    def __init__(self, tasks: Sequence[TargetTask], rival: Rival | None) -> None:
        self._searches, self._rival = [_TargetSearch(task) for task in tasks], rival
        self._on_domain = any(task.space.spec.domain for task in tasks)
        is_game = any(task.space.spec.is_game for task in tasks)
        self._work = WORK if is_game or (rival and not self._on_domain) else np.inf
        self.unexamined: list[str] = []
        """The targets to which a budget cut the search for paths short."""

    @cached_property
    def beaten(self) -> list[bool]:
        """For each target: whether a path from it to another was found that is better than staying.

        By Bellman's principle, no optimal path ends at such a target.
        """
        return [way is not None for way in self._ways_out]

    def paths(self, targets: Sequence[PointRecord]) -> Iterator[PathRecord]:
        """Each distinct path as it is found, then each target to which none is. `targets` are to be shown in them."""
        pairs = list(zip(self._searches, targets, strict=True))
        for stage in self._stages():
            for search, target in pairs:
                if self._proven and search.paths:
                    continue
                found: list[PathRecord] = []
                with within(budget := Budget(self._work)):
                    found += stage(search)
                if budget.spent and target.label not in self.unexamined:
                    self.unexamined.append(target.label)
                    search.give_up("the search reached its limit of work")
                yield from (_shown_with(path, target) for path in found)
        for search, target in pairs:
            if not search.paths:  # with a rival, a target that could not be examined leaves no gap in the comparison
                yield replace(search.failure, target=target, warnings=() if self._rival else search.failure.warnings)

    def _stages(self) -> Iterator[Stage]:
        """Each is run for all targets, and what it finds decides whether the next is needed."""
        rival = self._rival
        doubtful = self._searches
        if rival:
            yield lambda search: search.seeded(rival, rival.first())
            yield lambda search: search.straight(BRIEF if self._on_domain else THOROUGH)
            yield lambda search: () if self._proven else search.seeded(rival, rival.all())
            if not self._on_domain or self._proven:
                return
            yield lambda search: search.by_way_of(self._passed_on_the_way_to(search))
            doubtful = self._doubtful(rival)
        yield lambda search: search.straight() if search in doubtful else ()
        yield lambda search: search.roundabout(self._others(search)) if search in doubtful and not self._proven else ()

    @property
    def _proven(self) -> bool:
        return any(optimality(path) == "global" for search in self._searches for path in search.paths)

    def _doubtful(self, rival: Rival) -> list["_TargetSearch"]:
        """The targets to which brief searches may have missed the best path.

        They are those without a path that might yet be the best; and every unbeaten one, unless the best path so far
        is a local optimum that the rival has found too.
        """
        unbeaten = [search for search, beaten in zip(self._searches, self.beaten, strict=True) if not beaten]
        best = min((path for search in self._searches for path in search.paths), key=rank, default=None)
        if not (best and any(best in search.paths for search in unbeaten)):
            return self._searches
        hopeful = [search for search in self._searches if not search.paths and search.hope >= rival.gain(best)]
        confirmed = optimality(best) == "local" and any(rival.matches(each, best.value) for each in rival.optima[:1])
        return hopeful if confirmed else hopeful + unbeaten

    def _others(self, search: "_TargetSearch") -> list[PointRecord]:
        return [other.task.point for other in self._searches if other is not search][:MOST_WAYPOINTS]

    def _passed_on_the_way_to(self, search: "_TargetSearch") -> Iterator[PointRecord]:
        """The beaten targets that show a path to this one to be missing.

        To go to such a target and then on to this one is better than any path that has been found to either.
        """
        for other, way_out in zip(self._searches, self._ways_out, strict=True):
            if way_out is search and other.paths and min(other.paths + search.paths, key=rank) in other.paths:
                yield other.task.point

    @cached_property
    def _ways_out(self) -> list["_TargetSearch | None"]:
        return [self._way_out(search.task.point) for search in self._searches]

    def _way_out(self, state: PointRecord) -> "_TargetSearch | None":
        """A target that it pays to leave this one for. Leaps are tried to all before any homotopy."""
        searches = [search for search in self._searches if state in self._others(search)]
        with within(Budget(self._work)):
            for patience, search in product((None, BRIEF if self._rival else THOROUGH), searches):
                if (path := search.from_state(state, patience)) and search.beats(path, state):
                    return search
        return None


def _shown_with(path: PathRecord, target: PointRecord) -> PathRecord:
    """A path to a continuum keeps the member at which it ends, under the continuum's label."""
    return replace(path, target=replace(path.target, label=target.label) if path.target and target.family else target)


class _TargetSearch:
    """The paths to one target."""

    def __init__(self, task: TargetTask) -> None:
        self.task, self.paths = replace(task, report=self._note), list[PathRecord]()
        self.failure = task.header
        """What is reported if no path is found."""
        self.hope = np.inf
        """A generous guess at the value of a path that the straight line fell short of; minus that of a cost."""
        self._furthest, self._report = 0.0, task.report
        self._target = _first_target(task)
        self._seen: list[TargetTrajectory] = []
        self._seeds: list[Optimum] = []
        self._passed: list[PointRecord] = []
        self._from_states: dict[PointRecord, TargetTrajectory | None] = {}
        self._tried: set[tuple[PointRecord, Patience]] = set()

    def seeded(self, rival: Rival, optima: Sequence[Optimum]) -> Iterator[PathRecord]:
        """The new paths that lie near these policies."""
        for optimum in [optimum for optimum in optima if optimum not in self._seeds]:
            self._seeds.append(optimum)
            seed, task = optimum.candidate, self.task
            target = self._seen_from_end(seed) if task.point.family else self._target
            yield from self._new([coarse := path_to(target, task.initial, seed) if target else None])
            if coarse and any(rival.matches(optimum, path.value) for path in self.paths):
                rival.resolved.append(optimum)

    def straight(self, patience: Patience = THOROUGH) -> Iterator[PathRecord]:
        """The new paths that are met as the start moves in a straight line from the target's own state."""
        self._furthest = 0.0
        if self._target:
            start = resting(self._target, self.task.initial)
            yield from self._new([at_once := leap(start) or spiral(start)])
            if any(optimality(path) == "global" for path in self.paths) or (
                at_once and self.paths and patience is BRIEF
            ):
                return
            homotopy = StartHomotopy(start, self.task.report, BEYOND * (patience is THOROUGH), patience)
            yield from self._new(homotopy.arrivals())
            if self.paths:
                return
            if (shortfall := homotopy.shortfall) and (shortfall.final or patience is BRIEF):
                self.failure, self.hope = self.task.unreached(shortfall), self._extrapolated(start, homotopy.last)
                return
        try:  # on a finer mesh in space too
            yield from self._kept(self.task.straight())
        except ComputationError as error:  # one target's failure must not lose the paths to the others
            self.failure = replace(self.failure, reason=str(error), measures={"share": 0.0}, warnings=(str(error),))

    def by_way_of(self, states: Iterable[PointRecord]) -> Iterator[PathRecord]:
        """The new paths that are met as the start moves on from each of these other targets. Each is tried once."""
        for state in [state for state in states if state not in self._passed]:
            self._passed.append(state)
            yield from self._on_from(self.from_state(state, THOROUGH))

    def roundabout(self, others: Sequence[PointRecord]) -> Iterator[PathRecord]:
        """The new paths by way of other targets, and of a larger and a smaller start."""
        yield from self.by_way_of(others)
        for start in scaled_starts(self.task.initial, self.task.space) if self._target else ():
            yield from self._on_from(leap(self._resting(start)) or self._moved_to(start, THOROUGH))

    def from_state(self, state: PointRecord, patience: Patience | None) -> TargetTrajectory | None:
        """A coarse path from another target. Without any patience, only a leap is tried."""
        known, start = self._from_states, states_of(state, self.task.space)
        if state not in known:
            known[state] = leap(self._resting(start)) if self._target else None
        if self._target and patience and not known[state] and (state, patience) not in self._tried:
            self._tried.add((state, patience))
            known[state] = self._moved_to(start, patience)
        return known[state]

    def beats(self, path: TargetTrajectory, state: PointRecord) -> bool:
        """Whether this path from another steady state is better than staying there."""
        task, galerkin = self.task, path.system.target.galerkin
        if galerkin.discount == 0:
            return task.point.values["profit"] > state.values["profit"]
        gain = task.sign * (path.value - state.value)
        # A regularized path is a policy that can be followed, but may earn far less than its limit.
        if abs(gain) > 5 * COARSE_VALUE * path.value_scale and (gain > 0 or REGULARIZATION not in galerkin.parameters):
            return gain > 0
        record = replace(task, initial=path.system.initial, check=False).finished(path)
        return record.reached and task.sign * (record.value - state.value) > record.error * path.value_scale

    def give_up(self, cause: str) -> None:
        self.failure = self.task.unreached(Shortfall(self._furthest, cause))

    def _seen_from_end(self, seed: Candidate) -> Target | None:
        """A continuum is seen from where a policy ends, which may be far from where the start would lead."""
        task = replace(self.task, initial=end_of(seed))
        if target := _first_target(task):
            return target
        member = member_near_end(seed, task.point, task.space)
        return _first_target(replace(task, header=replace(task.header, target=member)))

    def _extrapolated(self, first: TargetTrajectory, last: TargetTrajectory) -> float:
        """The gain at the full way, if it rose twice as fast or fell half as fast as between these two paths."""
        if not 0 < last.p < 1:
            return np.inf
        slope = self.task.sign * (last.value - first.value) / last.p
        return self.task.sign * last.value + max(2 * slope, slope / 2) * (1 - last.p)

    def _resting(self, start: Initial) -> TargetTrajectory:
        assert self._target is not None
        return resting(self._target, start)

    def _moved_to(self, start: Initial, patience: Patience) -> TargetTrajectory | None:
        return next(StartHomotopy(self._resting(start), self.task.report, patience=patience).arrivals(), None)

    def _on_from(self, path: TargetTrajectory | None) -> Iterator[PathRecord]:
        if path:
            yield from self._new(StartHomotopy(turned(path, self.task.initial), self.task.report).arrivals())

    def _note(self, fraction: float) -> None:
        self._furthest = max(self._furthest, fraction)
        self._report(fraction)

    def _new(self, arrivals: Iterable[TargetTrajectory | None]) -> Iterator[PathRecord]:
        """Refine and check each that is not known yet. The budget is that of the search, so this is free."""
        for coarse in filter(None, arrivals):
            records: list[PathRecord] = []
            with within(Budget(np.inf)):
                if not any(alike(coarse, seen) for seen in self._seen):
                    self._seen.append(coarse)
                    records += self._finished(coarse)
            yield from records

    def _finished(self, coarse: TargetTrajectory) -> Iterator[PathRecord]:
        if isinstance(result := self.task.refined(coarse), Shortfall):
            self.failure = self.task.unreached(result)
            return
        record = recorded_to_target(self.task.header, result, self.task.tolerance)
        if not (record.reached and any(_same(record, path) for path in self.paths)):
            yield from self._kept(self.task.checked(record, result))

    def _kept(self, record: PathRecord) -> Iterator[PathRecord]:
        if record.reached:
            self.paths.append(record)
            yield record
        else:
            self.failure = record


def _first_target(task: TargetTask) -> Target | None:
    """Where there is none, `TargetTask.straight` says why."""
    with suppress(Unsteerable):
        return next(task.targets(), None)
    return None


def _same(a: PathRecord, b: PathRecord) -> bool:
    """Whether two accurate paths are one, by their values and their first state."""
    first, second = (path.value if path.has_value else path.excess for path in (a, b))
    name = next(name for name in a.series if name != "t")
    apart = np.abs(np.interp(a.series["t"], b.series["t"], b.series[name]) - a.series[name]).max()
    close = abs(first - second) <= 10 * (a.error + b.error + 1e-9) * abs(first)
    return bool(close and apart <= _SAME_STATES * np.abs(a.series[name]).max())
