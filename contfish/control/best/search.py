"""The search for the best path among the canonical paths to all targets.

A canonical path is only a candidate, and one start may have several to one target. Each policy of the rival seeds one,
and so does the straight line of starts from each target's own state. These are two independent searches. If they leave
a doubt, or there is no rival, detours go by way of each other target, and of a larger and a smaller start.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain, product

import numpy as np

from contfish.control.best.task import TargetTask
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
from contfish.control.paths.system import Trajectory
from contfish.control.rival import Rival
from contfish.control.seeding import distance_of_end, end_of, path_to
from contfish.control.targets.saddle import Target, Unsteerable
from contfish.control.work import Budget, within
from contfish.errors import ComputationError
from contfish.model.layout import EASE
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
        return [self._is_beaten(search.task.point) for search in self._searches]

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
        if not rival:
            yield _TargetSearch.straight
        else:
            yield lambda search: search.seeded(rival, rival.first())
            yield lambda search: search.straight(BRIEF if self._on_domain else THOROUGH)
            if not self._proven:
                yield lambda search: () if self._proven else search.seeded(rival, rival.all())
            if not self._on_domain or self._proven or self._confirmed(rival):
                return
            yield _TargetSearch.straight
        yield lambda search: () if self._proven else search.roundabout(self._others(search))

    @property
    def _proven(self) -> bool:
        return any(optimality(path) == "global" for search in self._searches for path in search.paths)

    def _confirmed(self, rival: Rival) -> bool:
        """Whether the best path so far is a local optimum, is the rival's best too, and has an unbeaten target."""
        found = [(path, i) for i, search in enumerate(self._searches) for path in search.paths]
        if not found:
            return False
        best, i = min(found, key=lambda pair: rank(pair[0]))
        agreed = any(rival.matches(optimum, best.value) for optimum in rival.optima[:1])
        return agreed and optimality(best) == "local" and not self.beaten[i]

    def _others(self, search: "_TargetSearch") -> list[PointRecord]:
        return [other.task.point for other in self._searches if other is not search][:MOST_WAYPOINTS]

    def _is_beaten(self, state: PointRecord) -> bool:
        """Leaps are tried to all other targets before any homotopy."""
        searches = [search for search in self._searches if state in self._others(search)]
        with within(Budget(self._work)):
            for patience, search in product((None, BRIEF if self._rival else THOROUGH), searches):
                if (path := search.from_state(state, patience)) and search.beats(path, state):
                    return True
        return False


def _shown_with(path: PathRecord, target: PointRecord) -> PathRecord:
    """A path to a continuum keeps the member at which it ends, under the continuum's label."""
    return replace(path, target=replace(path.target, label=target.label) if path.target and target.family else target)


class _TargetSearch:
    """The paths to one target."""

    def __init__(self, task: TargetTask) -> None:
        self.task, self.paths = replace(task, report=self._note), list[PathRecord]()
        self.failure = task.header
        """What is reported if no path is found."""
        self._furthest, self._report = 0.0, task.report
        self._target = _first_target(task)
        self._seen: list[Trajectory] = []
        self._seeds: list[Optimum] = []
        self._from_states: dict[tuple[PointRecord, Patience | None], Trajectory | None] = {}

    def seeded(self, rival: Rival, optima: Sequence[Optimum]) -> Iterator[PathRecord]:
        """The new paths that lie near these policies."""
        for optimum in [optimum for optimum in optima if optimum not in self._seeds]:
            self._seeds.append(optimum)
            seed, task = optimum.candidate, self.task
            # A continuum is seen from where the policy ends, which may be far from where the start would lead.
            target = _first_target(replace(task, initial=end_of(seed))) if task.point.family else self._target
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
                self.failure = self.task.unreached(shortfall)
                return
        try:  # on a finer mesh in space too
            yield from self._kept(self.task.straight())
        except ComputationError as error:  # one target's failure must not lose the paths to the others
            self.failure = replace(self.failure, reason=str(error), measures={"share": 0.0}, warnings=(str(error),))

    def roundabout(self, others: Sequence[PointRecord]) -> Iterator[PathRecord]:
        """The new paths that are met as the start moves from other targets, and from a larger and a smaller start."""
        task = self.task
        from_states = (self.from_state(other, THOROUGH) for other in others)
        from_scaled = (self._from(start, THOROUGH) for start in scaled_starts(task.initial, task.space))
        for path in filter(None, chain(from_states, from_scaled)):
            yield from self._new(StartHomotopy(turned(path, task.initial), task.report).arrivals())

    def from_state(self, state: PointRecord, patience: Patience | None) -> Trajectory | None:
        """A coarse path from another steady state. Without any patience, only a leap is tried."""
        known = self._from_states
        if (state, patience) not in known:
            found = next((path for (other, _), path in known.items() if other is state and path), None)
            known[state, patience] = found or self._from(states_of(state, self.task.space), patience)
        return known[state, patience]

    def beats(self, path: Trajectory, state: PointRecord) -> bool:
        """Whether this path from another steady state is better than staying there."""
        task, galerkin = self.task, path.system.target.galerkin
        if galerkin.discount == 0:
            return task.point.values["profit"] > state.values["profit"]
        gain = task.sign * (path.value - state.value)
        # A regularized path is a policy that can be followed, but may earn far less than its limit.
        if abs(gain) > 5 * COARSE_VALUE * path.stake and (gain > 0 or EASE not in galerkin.parameters):
            return gain > 0
        record = replace(task, initial=path.system.initial, check=False).finished(path)
        return record.reached and task.sign * (record.value - state.value) > record.error * path.stake

    def give_up(self, cause: str) -> None:
        self.failure = self.task.unreached(Shortfall(self._furthest, cause))

    def _from(self, waypoint: Initial, patience: Patience | None) -> Trajectory | None:
        if self._target is None:
            return None
        start = resting(self._target, waypoint)
        if (path := leap(start)) or not patience:
            return path
        return next(StartHomotopy(start, self.task.report, patience=patience).arrivals(), None)

    def _note(self, fraction: float) -> None:
        self._furthest = max(self._furthest, fraction)
        self._report(fraction)

    def _new(self, arrivals: Iterable[Trajectory | None]) -> Iterator[PathRecord]:
        """Refine and check each that is not known yet. The budget is that of the search, so this is free."""
        for coarse in filter(None, arrivals):
            records: list[PathRecord] = []
            with within(Budget(np.inf)):
                if not any(alike(coarse, seen) for seen in self._seen):
                    self._seen.append(coarse)
                    records += self._finished(coarse)
            yield from records

    def _finished(self, coarse: Trajectory) -> Iterator[PathRecord]:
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
