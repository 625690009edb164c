"""Find the families of paths along a line of starts: seek paths from a few starts, and follow each to both sides."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby, islice

import numpy as np

from contfish.control.best.task import TargetTask
from contfish.control.infinite.coarse import coarse_targets
from contfish.control.infinite.homotopy import StartHomotopy, leap, resting, turned
from contfish.control.infinite.routes import BEYOND, MOST_WAYPOINTS, alike, scaled_starts, states_of
from contfish.control.paths.system import PathSystem
from contfish.control.skiba.family import CanonicalFamily, PathFamily, uncovered
from contfish.control.skiba.line import StartLine
from contfish.control.skiba.policies import policy_families
from contfish.control.targets.saddle import Unsteerable
from contfish.control.targets.target import Target, TargetTrajectory
from contfish.errors import ComputationError
from contfish.progress import Listener
from contfish.records import PointRecord
from contfish.space.initial import Initial

_MOST_SEEDS = 4
_MARGIN = 0.01  # the fraction of the line beyond the end of a family in which no new one is sought


def families_along(line: StartLine, free: TargetTask, tasks: Sequence[TargetTask], say: Listener) -> list[PathFamily]:
    """The families of canonical paths to the targets of the `tasks`, and of policies. `free` has no target."""
    if free.space.spec.constraints:  # no homotopy of canonical paths knows their arcs
        return policy_families(free, line, [], [task.point for task in tasks], say)
    families = _canonical_families(line, tasks)
    reached = [task.point for task in tasks if any(family.destination is task.point for family in families)]
    return families + policy_families(free, line, families, reached, say)


def _canonical_families(line: StartLine, tasks: Sequence[TargetTask]) -> list[PathFamily]:
    """The families to all these targets. Each target is tried once more from wherever none was reached."""
    searches = []
    for task in tasks:
        with suppress(Unsteerable):  # no start but its own state has a path to it
            if (target := next(coarse_targets(task.point, task.space, line.ends), None)) is None:
                raise ComputationError(f"{task.point.label}: it is too close to a bifurcation for paths to it.")
            searches.append(_FamilySearch(task, target, line))
            searches[-1].explore([other.point for other in tasks if other is not task])
    for position in uncovered([family for search in searches for family in search.families]):
        for search in searches:
            search.try_from(position)
    return [family for search in searches for family in search.families]


class _FamilySearch:
    """The families of paths to one target."""

    def __init__(self, task: TargetTask, target: Target, line: StartLine) -> None:
        self._task, self._target, self._line = task, target, line
        self._found: list[tuple[int, CanonicalFamily]] = []
        """Each with the number of conjugate points of its paths."""

    @property
    def families(self) -> list[PathFamily]:
        """The families of local optima, and others only where there is none."""
        kept: list[PathFamily] = []
        for conjugate_points, family in sorted(self._found, key=lambda found: found[0]):
            if not conjugate_points or not any(other.covers(sum(family.ends) / 2) for other in kept):
                kept.append(family)
        return kept

    def explore(self, rivals: Sequence[PointRecord]) -> None:
        """Try the routes of the search for a best path at both ends, and the straight one in between."""
        task, line = self._task, self._line
        waypoints = [states_of(rival, task.space) for rival in rivals[:MOST_WAYPOINTS]]
        waypoints += scaled_starts(line.at(0.5), task.space)
        for position in (0.0, 1.0):
            self._seed(self._straight(line.at(position), BEYOND), position)
        detours = (next(self._straight(waypoint), None) for waypoint in waypoints)
        for detour in () if self._target.is_planar else filter(None, detours):
            for position in (0.0, 1.0):  # once it has led to one end, the line itself leads on to the other
                if self._seed(StartHomotopy(turned(detour, line.at(position)), task.report).arrivals(), position):
                    break
        for position in (line.nearest(states_of(task.point, task.space))[0], 0.5):
            if 0 < position < 1:
                self.try_from(position)

    def try_from(self, position: float) -> None:
        """Seek a path from here, unless a family comes near: at the edge of its reach, coarse paths mean nothing."""
        if not any(family.covers(position, _MARGIN) for family in self.families):
            self._seed(islice(self._straight(self._line.at(position)), 1), position)

    def _straight(self, start: Initial, beyond: float = 0.0) -> Iterator[TargetTrajectory]:
        path = resting(self._target, start)
        yield from filter(None, [leap(path)])
        yield from StartHomotopy(path, self._task.report, beyond).arrivals()

    def _seed(self, arrivals: Iterator[TargetTrajectory], position: float) -> bool:
        """Follow those that are new, and tell whether there were any at all."""
        seeds = list(islice(arrivals, _MOST_SEEDS))
        for seed in seeds:
            known = (family.coarse(position) for _, family in self._found if family.covers(position))
            if not any(path and alike(seed, path) for path in known):
                self._follow(seed, position)
        return bool(seeds)

    def _follow(self, seed: TargetTrajectory, position: float) -> None:
        first, last = self._line.first, self._line.last
        back = [(1 - path.p, path) for path in self._walk(seed, 1 - position, last, first)]
        ahead = [(path.p, path) for path in self._walk(seed, position, first, last)]
        self._found += self._between_folds([*back[::-1], (position, seed), *ahead])

    def _walk(self, seed: TargetTrajectory, position: float, origin: Initial, end: Initial) -> list[TargetTrajectory]:
        target = self._target
        system = PathSystem(target, end, seed.system.mesh, origin.unknowns(target.galerkin)[target.states])
        return list(StartHomotopy(system.path(seed.u, position), self._task.report)) if position < 1 else []

    def _between_folds(self, course: Sequence[tuple[float, TargetTrajectory]]) -> Iterator[tuple[int, CanonicalFamily]]:
        """Cut a homotopy into families at its folds. Conjugate points tell the side of the path nearest to each."""
        counts = [path.system.jacobian(path.u, path.p).conjugate_points for _, path in course]
        rising = np.diff([position for position, _ in course]) > 0

        def direction(i: int) -> bool:
            as_before = i == len(rising) or (i > 0 and counts[i] == counts[i - 1])
            return len(course) == 1 or bool(rising[i - as_before])

        for _, run in groupby(range(len(course)), direction):
            members = list(run)
            yield (
                min(counts[i] for i in members),
                CanonicalFamily(self._task, self._line, dict(course[i] for i in members)),
            )
