"""The branches that have been traced, and whether a solution lies on one of them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import cast

import numpy as np

from contfish.continuation.curve import Curve
from contfish.continuation.parameter import Range
from contfish.continuation.scales import field_sizes
from contfish.continuation.stepping import closest_approach
from contfish.continuation.system import Branching, Place, Rejected
from contfish.records import BranchRecord, End, PointKind, PointRecord

_BESIDE = 0.02  # of the way to a point: a walk that misses it by less runs along a nearly tangent branch


class Atlas:
    """The branches of a diagram, so that none is traced twice."""

    def __init__(self, problem: Branching, parameter: str, limits: Range) -> None:
        self._problem, self._parameter, self._limits = problem, parameter, limits
        self.branches: list[BranchRecord] = []
        self.loose_ends: list[Place] = []
        """Where a branch was left unfinished, facing back along it. Another trace may arrive there."""

    def add(self, branch: BranchRecord) -> None:
        self.branches.append(branch)
        for end, inward in zip(branch.ends, (branch.points, branch.points[::-1]), strict=True):
            if end in (End.MAX_POINTS, End.STALLED, End.UNBOUNDED) and len(inward) > 1:
                problem, x = self._problem.restore(inward[0])
                self.loose_ends.append(Place(problem, x, problem.adopt(*problem.restore(inward[1])) - x))

    def holds(self, place: Place, sizes: np.ndarray, blur: float = 0.0) -> bool:
        """Whether a branch passes through the place, or has an event within `blur` of it.

        `sizes` are the scales of the fields at the place; 0 where they are not known.
        """
        for points, i in self._segments(float(place.x[-1]), blur):
            problem, a = self._problem.restore(points[i])
            b = problem.adopt(*self._problem.restore(points[i + 1]))
            x = problem.adopt(cast(Branching, place.problem), place.x)
            scale = np.maximum(sizes[problem.fields], field_sizes(np.maximum(abs(a), abs(b))[:-1], problem.fields))
            curve = Curve(problem, self._limits, np.where(scale > 0, scale, 1.0))
            distances = curve.length(x - a), curve.length(x - b)
            if sum(distances) > 1.5 * curve.length(b - a) + 2 * blur + 1e-5:
                continue
            if any(d < blur and points[j].is_event for j, d in enumerate(distances, i)):
                return True
            for target in _regular_beside(points, i)[:: 1 if distances[0] < distances[1] else -1]:
                if (miss := self._miss(place, target, curve.sizes)) == 0:
                    return True
                # Its own branch has passed right by this one. A longer walk could only jump over.
                if miss < _BESIDE * min(distances) and target in points[i : i + 2]:
                    break
        return False

    def _segments(self, p: float, blur: float) -> Iterator[tuple[Sequence[PointRecord], int]]:
        """Folds are points, so the parameter runs one way between two points."""
        slack = (1e-6 + blur) * self._limits.width
        for branch in self.branches:
            values = branch.column(self._parameter)
            low, high = np.minimum(values[:-1], values[1:]), np.maximum(values[:-1], values[1:])
            yield from ((branch.points, int(i)) for i in np.flatnonzero((low - slack <= p) & (p <= high + slack)))

    def _miss(self, place: Place, target: PointRecord, sizes: np.ndarray) -> float:
        """The distance by which a walk from the place misses the target, on the target's mesh. 0 if the two agree."""
        problem, goal = self._problem.restore(target)
        curve, place = Curve(problem, self._limits, sizes[problem.fields]), place.on(problem)
        with suppress(Rejected):
            # On an end of the range, a correction across the branch might have to pass beyond that end.
            if (p := float(place.x[-1])) in (self._limits.low, self._limits.high):
                node = curve.solved_at(place.x, p, place.direction)
            else:
                node = curve.solved(place.x, place.direction)
            miss = closest_approach(curve, node, goal, problem.repeatability)
            return 0.0 if miss < problem.repeatability else miss
        return np.inf


def _regular_beside(points: Sequence[PointRecord], i: int) -> list[PointRecord]:
    """The nearest points before and after the ith segment that no other branch shares."""
    sides = (points[i::-1], points[i + 1 :])
    return [found for side in sides if (found := next((p for p in side if p.kind != PointKind.BRANCH), None))]
