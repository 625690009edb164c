"""Find the sheets of paths to one target: seek paths from a few starts, and follow each along the whole family."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby, islice

import numpy as np

from contfish.control.best.task import TargetTask
from contfish.control.infinite.coarse import rough_targets
from contfish.control.infinite.homotopy import StartHomotopy, leap, resting, turned
from contfish.control.infinite.routes import BEYOND, MOST_WAYPOINTS, alike, scaled_starts, states_of
from contfish.control.paths.system import PathSystem, Trajectory
from contfish.control.skiba.line import StartLine
from contfish.control.skiba.sheet import PathFamily, TargetSheet, uncovered
from contfish.control.targets.saddle import Target, Unsteerable
from contfish.errors import ComputationError
from contfish.records import PointRecord
from contfish.space.initial import Initial

_MOST_SEEDS = 4
_MARGIN = 0.01


def sheets_along(line: StartLine, journeys: Sequence[TargetTask]) -> list[PathFamily]:
    """The sheets to all these targets. Each target is tried once more from wherever none was reached."""
    both_ends, searches = Initial([*line.first.profiles, *line.last.profiles]), []
    for journey in journeys:
        with suppress(Unsteerable):
            if (target := next(rough_targets(journey.point, journey.space, both_ends), None)) is None:
                raise ComputationError(f"{journey.point.label}: it is too close to a bifurcation for paths to it.")
            searches.append(_SheetSearch(journey, target, line))
            searches[-1].explore([other.point for other in journeys if other is not journey])
    for share in uncovered([sheet for search in searches for sheet in search.sheets]):
        for search in searches:
            search.try_from(share)
    return [sheet for search in searches for sheet in search.sheets]


class _SheetSearch:
    def __init__(self, journey: TargetTask, target: Target, line: StartLine) -> None:
        self._journey, self._target, self._line = journey, target, line
        self._found: list[tuple[int, TargetSheet]] = []
        """Each with the number of conjugate points of its paths."""

    @property
    def sheets(self) -> list[PathFamily]:
        """Those of local optima, and others only where there is none."""
        kept: list[PathFamily] = []
        for conjugate_points, sheet in sorted(self._found, key=lambda found: found[0]):
            if not conjugate_points or not any(other.covers(sum(sheet.ends) / 2) for other in kept):
                kept.append(sheet)
        return kept

    def explore(self, rivals: Sequence[PointRecord]) -> None:
        """Try the routes of the search for a best path at both ends, and the straight one in between."""
        journey, line = self._journey, self._line
        waypoints = [states_of(rival, journey.space) for rival in rivals[:MOST_WAYPOINTS]]
        waypoints += scaled_starts(line.at(0.5), journey.space)
        for share in (0.0, 1.0):
            self._seed(self._straight(line.at(share), BEYOND), share)
        for detour in filter(None, (next(self._straight(waypoint), None) for waypoint in waypoints)):
            for share in (0.0, 1.0):  # once it has led to one end, the family itself leads on to the other
                if self._seed(StartHomotopy(turned(detour, line.at(share)), journey.report).arrivals(), share):
                    break
        for share in (line.nearest(states_of(journey.point, journey.space))[0], 0.5):
            if 0 < share < 1:
                self.try_from(share)

    def try_from(self, share: float) -> None:
        """Unless its paths come near already: from the very edge of its reach, rough ones mean nothing."""
        if not any(sheet.covers(share, _MARGIN) for sheet in self.sheets):
            self._seed(islice(self._straight(self._line.at(share)), 1), share)

    def _straight(self, start: Initial, beyond: float = 0.0) -> Iterator[Trajectory]:
        path = resting(self._target, start)
        yield from filter(None, [leap(path)])
        yield from StartHomotopy(path, self._journey.report, beyond).arrivals()

    def _seed(self, arrivals: Iterator[Trajectory], share: float) -> bool:
        """Follow those that are new, and tell whether there were any at all."""
        seeds = list(islice(arrivals, _MOST_SEEDS))
        for seed in seeds:
            known = (sheet.rough(share) for _, sheet in self._found if sheet.covers(share))
            if not any(path and alike(seed, path) for path in known):
                self._follow(seed, share)
        return bool(seeds)

    def _follow(self, seed: Trajectory, share: float) -> None:
        first, last = self._line.first, self._line.last
        back = [(1 - path.p, path) for path in self._walk(seed, 1 - share, last, first)]
        ahead = [(path.p, path) for path in self._walk(seed, share, first, last)]
        self._found += self._between_folds([*back[::-1], (share, seed), *ahead])

    def _walk(self, seed: Trajectory, share: float, origin: Initial, end: Initial) -> list[Trajectory]:
        target = self._target
        system = PathSystem(target, end, seed.system.mesh, origin.unknowns(target.galerkin)[target.states])
        return list(StartHomotopy(Trajectory(system, seed.u, share), self._journey.report)) if share < 1 else []

    def _between_folds(self, course: Sequence[tuple[float, Trajectory]]) -> Iterator[tuple[int, TargetSheet]]:
        """The path nearest to a fold may lie on either side of it. Its conjugate points tell on which."""
        counts = [path.system.jacobian(path.u, path.p).conjugate_points for _, path in course]
        rising = np.diff([share for share, _ in course]) > 0

        def direction(i: int) -> bool:
            as_before = i == len(rising) or (i > 0 and counts[i] == counts[i - 1])
            return len(course) == 1 or bool(rising[i - as_before])

        for _, run in groupby(range(len(course)), direction):
            members = list(run)
            yield (
                min(counts[i] for i in members),
                TargetSheet(self._journey, self._line, dict(course[i] for i in members)),
            )
