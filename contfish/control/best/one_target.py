"""The search for the canonical paths from one start to one target, by several routes.

Each route gives coarse paths. One that is not known yet is refined to the tolerance, and checked.
"""

import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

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
from contfish.control.infinite.routes import BEYOND, COARSE_VALUE, alike, scaled_starts, states_of
from contfish.control.infinite.spiral import spiral
from contfish.control.paths.work import Budget, within
from contfish.control.rival.search import Rival
from contfish.control.rival.seeding import end_of, member_near_end, path_to
from contfish.control.targets.saddle import Unsteerable
from contfish.control.targets.target import Target, TargetTrajectory
from contfish.errors import ComputationError
from contfish.model.layout import REGULARIZATION
from contfish.progress import Listener
from contfish.records import PathRecord, PointRecord
from contfish.records.checks import optimality
from contfish.records.path import rank
from contfish.space.initial import Initial

_SAME_STATES = 0.02  # the relative distance within which two accurate paths of one value are the same


def first_path(task: TargetTask, say: Listener) -> PathRecord:
    """The first path that is met as the start moves in a straight line from the target's own state.

    The line may stop at a corner, as where a control leaves its bound. So if it falls short, the rival's first policy
    is tried as a guess: in an ODE, where that is cheap, or if the steps have stalled.
    """
    (search := TargetSearch(task, threading.Lock())).straight(every=False)
    shortfall, can_seed = search.shortfall, not task.point.is_cycle and task.space.at({}).discount > 0
    if shortfall and (shortfall.stalled or not task.space.spec.domain) and can_seed and Rival.applies(task):
        search.seeded(rival := Rival(task, say), rival.first())
    return search.best or search.failure


class TargetSearch:
    """The paths to one target that have been found so far, and the routes that may lead to more."""

    def __init__(self, task: TargetTask, refining: threading.Lock) -> None:
        """Searches that run at once share the lock, and so refine and check one path at a time.

        A fine path may take gigabytes, and SciPy's LSODA, which checks it, is not re-entrant in every version.
        """
        self.task, self.paths, self._refining = task, list[PathRecord](), refining
        self.failure = task.header
        """What is reported if no path is found."""
        self.shortfall: Shortfall | None = None
        """Why the straight line has led to no path."""
        self.hope = np.inf
        """A generous guess at the value of a path that the straight line fell short of; minus that of a cost."""
        self.furthest = 0.0
        """The fraction of the way that the start has been moved along the straight line."""
        self._target = _first_target(task)
        self._seen: list[TargetTrajectory] = []
        self._seeds: list[Optimum] = []
        self._passed: list[PointRecord] = []
        self._from_states: dict[tuple[PointRecord, Patience | None], TargetTrajectory | None] = {}

    @property
    def best(self) -> PathRecord | None:
        return min(self.paths, key=rank, default=None)

    @property
    def is_proven(self) -> bool:
        """Whether one of its paths meets Arrow's condition, so that no other can be better."""
        return any(optimality(path) == "global" for path in self.paths)

    def seeded(self, rival: Rival, optima: Sequence[Optimum]) -> None:
        """Seek a path near each of these policies. Each is tried once."""
        for optimum in [optimum for optimum in optima if optimum not in self._seeds]:
            self._seeds.append(optimum)
            target = self._seen_from_end(optimum.candidate) if self.task.point.family else self._target
            if target and (coarse := path_to(target, self.task.initial, optimum.candidate)):
                self._add(coarse)
                if any(rival.matches(optimum, path.value) for path in self.paths):
                    rival.resolved.append(optimum)

    def straight(self, patience: Patience = THOROUGH, every: bool = True) -> None:
        """Move the start in a straight line from the target's own state, and take `every` path on it, or the first.

        If the line gets there or nearly so, and yet has no accurate path, it is tried on a finer mesh in space.
        """
        if self.task.turns_freely:
            reason = "paths to a pattern that can be turned round a periodic domain are not supported yet"
            self.failure = replace(self.task.unreached(reason), warnings=(f"{reason}.",))
            return
        try:
            if any(self._along_line(target, patience, every) for target in self._targets()) or self._target:
                return
        except Unsteerable as loss:
            self.failure = self.task.unreached(str(loss))
            return
        raise ComputationError(
            f"no path to {self.task.point.label or 'this target'} can be computed: "
            "it is too close to a bifurcation, or needs a finer mesh than a path can have."
        )

    def by_way_of(self, states: Iterable[PointRecord]) -> None:
        """Move the start to each of these other targets, and on from there. Each is tried once."""
        for state in [state for state in states if state not in self._passed]:
            self._passed.append(state)
            self._on_from(self.from_state(state, THOROUGH))

    def roundabout(self, others: Sequence[PointRecord]) -> None:
        """Go by way of other targets, and of a larger and a smaller start."""
        self.by_way_of(others)
        for start in scaled_starts(self.task.initial, self.task.space):
            self._on_from(self._coarse_from(start, None) or self._coarse_from(start, THOROUGH))

    def from_state(self, state: PointRecord, patience: Patience | None) -> TargetTrajectory | None:
        """A coarse path from another target, unless an earlier try has found one. Threads may ask for one each."""
        known = self._from_states
        for each in (None, patience):
            if path := known.get((state, None)) or known.get((state, BRIEF)):
                return path
            if (state, each) not in known:
                known[state, each] = self._coarse_from(states_of(state, self.task.space), each)
        return known[state, patience]

    def beats(self, path: TargetTrajectory, state: PointRecord) -> bool:
        """Whether this path from another steady state is better than staying there."""
        task, galerkin = self.task, path.system.target.galerkin
        if galerkin.discount == 0:
            return task.point.values["profit"] > state.values["profit"]
        gain = task.sign * (path.value - state.value)
        # A regularized path is a policy that can be followed, but may earn far less than its limit.
        if abs(gain) > 5 * COARSE_VALUE * path.value_scale and (gain > 0 or REGULARIZATION not in galerkin.parameters):
            return gain > 0
        with self._refining:
            record = replace(task, initial=path.system.initial, check=False).finished(path)
        return record.reached and task.sign * (record.value - state.value) > record.error * path.value_scale

    def _targets(self) -> Iterator[Target]:
        """The target on its coarse mesh in space, and on a finer one, which is made only if it is asked for."""
        yield from filter(None, [self._target])
        yield from islice(self.task.targets(), bool(self._target), None)

    def _along_line(self, target: Target, patience: Patience, every: bool) -> bool:
        """Follow the straight line on one mesh in space. Tell whether that leaves no need for a finer one."""

        def report(fraction: float) -> None:
            self.furthest = max(self.furthest, fraction)
            self.task.report(fraction)

        start, thorough = resting(target, self.task.initial), every and patience is THOROUGH
        arrived = any((found := at_once(start)) and self._add(found) for at_once in (leap, spiral))
        if self.is_proven or (arrived and not thorough):
            self.shortfall = None
            return True
        homotopy = StartHomotopy(start, report, BEYOND * thorough, patience)
        for path in islice(homotopy.arrivals(), None if every else 1):
            arrived |= self._add(path)
        self.shortfall = shortfall = None if arrived or self.paths else homotopy.shortfall
        if not shortfall or shortfall.fraction == 1:
            return arrived or bool(self.paths)
        self.failure, self.hope = self.task.unreached(shortfall), self._extrapolated(start, homotopy.last)
        return shortfall.final or patience is BRIEF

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

    def _coarse_from(self, start: Initial, patience: Patience | None) -> TargetTrajectory | None:
        """A coarse path from any start: by a homotopy or, without any patience, by a leap."""
        if not self._target:
            return None
        path = resting(self._target, start)
        if not patience:
            return leap(path)
        return next(StartHomotopy(path, self.task.report, patience=patience).arrivals(), None)

    def _on_from(self, path: TargetTrajectory | None) -> None:
        for arrival in StartHomotopy(turned(path, self.task.initial), self.task.report).arrivals() if path else ():
            self._add(arrival)

    def _add(self, coarse: TargetTrajectory) -> bool:
        """Refine and check a path, unless it is known. Tell whether it survives. No budget is charged for this."""
        with within(Budget(np.inf)):
            if any(alike(coarse, seen) for seen in self._seen):
                return True
            with self._refining:
                if isinstance(result := self.task.refined(coarse), Shortfall):
                    self.failure = self.task.unreached(result)
                    return False
                record = recorded_to_target(self.task.header, result, self.task.tolerance)
                if not record.reached:
                    self.failure = record
                elif not any(_same(record, path) for path in self.paths):
                    self.paths.append(self.task.checked(record, result))
        self._seen.append(coarse)
        return True


def _first_target(task: TargetTask) -> Target | None:
    """The target on its coarsest mesh. Where there is none, `TargetSearch.straight` says why."""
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
