"""Follow a fold or a Hopf point of steady states through the plane of two parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from contfish.continuation.branches.events import Detector
from contfish.continuation.branches.refinement import resolved
from contfish.continuation.curve import Curve
from contfish.continuation.curves.following import Follower
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.scales import natural_sizes
from contfish.continuation.system import Node, Place
from contfish.records import PointKind, PointRecord
from contfish.steady.base import SteadyProblem
from contfish.steady.curves.augmented import Units
from contfish.steady.curves.problem import CurveProblem
from contfish.steady.curves.units import units_along, units_at


@dataclass(frozen=True)
class SteadyFollower(Follower):
    """The Follower of a `fold` or a `hopf` point."""

    steady: Callable[[str], SteadyProblem]
    """Gives the steady states along a parameter."""
    pose: Callable[[SteadyProblem, ParameterPlane, Units], CurveProblem]

    def along(self, points: Sequence[PointRecord], name: str) -> CurveProblem:
        plane, steady = replace(self.plane, p=name), self.steady(name)
        return self.pose(steady, plane, units_along(steady, plane, self.follow, points))

    def opened(self, plane: ParameterPlane, start: PointRecord) -> Place:
        steady = self.steady(plane.p)
        units = units_at(steady, plane, self.follow, start)
        problem, x = self.pose(steady, plane, units).restore(start)
        problem, x = self.pose(steady, plane, _widened(problem, x)).restore(start)
        detector = Detector(problem, Curve(problem, plane.limits, problem.scales))
        found = resolved(
            detector, self._solved(problem, x), lambda _, to: self._solved(cast(CurveProblem, to.problem), to.x)
        )
        return Place(found.detector.problem, found.point.node.x, found.point.node.tangent)

    def passes(self, points: Sequence[PointRecord], point: PointRecord, name: str, tolerance: float) -> bool:
        """Whether a curve holds the point. A Hopf curve can only end at a Bogdanov-Takens point."""
        if not (point.kind == PointKind.BOGDANOV_TAKENS and self.follow == PointKind.HOPF):
            return super().passes(points, point, name, tolerance)
        ends, ranges = (end for end in (points[0], points[-1]) if end.kind == point.kind), self.plane.ranges.items()
        return any(
            all(abs(end.parameters[n] - point.parameters[n]) < tolerance * r.width for n, r in ranges) for end in ends
        )

    def _solved(self, problem: CurveProblem, x: np.ndarray) -> Node:
        """A Bogdanov-Takens point, at which κ = 0, stays one."""
        return self.solved_near(problem, x, len(x) - 2 if self.follow == PointKind.HOPF and x[-2] == 0 else None)


def _widened(problem: CurveProblem, x: np.ndarray) -> Units:
    """The problem's units, raised to how far each unknown moves along the curve near x. Rounding raises none."""
    factors = np.ones(problem.fields.max() + 1)
    units, moves = problem.units, natural_sizes(problem, x, problem.plane.limits, unknown=0.0)
    factors[problem.fields] = np.exp2(np.floor(np.log2(np.maximum(moves, 1.0))))
    rate = units.rate and units.rate * np.sqrt(factors[-1])
    return Units(units.sizes * factors[: len(units.sizes)], rate, units.speeds)
