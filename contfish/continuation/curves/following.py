"""Follow a fold or a Hopf point through the plane of two parameters."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from contfish.continuation.branches.leg import BranchPlan
from contfish.continuation.branches.tracing import Observer, Traced, resume, solve_at, trace_through
from contfish.continuation.curve import Curve, natural_sizes
from contfish.continuation.curves.augmented import Units
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.curves.problem import CurveProblem
from contfish.continuation.curves.units import units_along, units_at
from contfish.continuation.steady import SteadyProblem
from contfish.continuation.system import Event, Node, Place, Rejected
from contfish.errors import ComputationError
from contfish.records import End, PointRecord

_STILL = 1e-4  # a parameter that moves this little beside the other cannot lead the curve


@dataclass(frozen=True)
class Follower:
    follow: str
    """`fold` or `hopf`."""
    plane: ParameterPlane
    """Its p is the first parameter."""
    steady: Callable[[str], SteadyProblem]
    """Gives the steady states along a parameter."""
    pose: Callable[[SteadyProblem, ParameterPlane, Units], CurveProblem]

    def through(self, start: PointRecord, course: BranchPlan, observer: Observer) -> Traced:
        """Trace both ways. The start need only be close to the curve."""
        try:
            place = self._opened(self.plane, start)
            p, q = place.direction[-1] / self.plane.limits.width, place.direction[-2 - (self.follow == "hopf")]
            if abs(p) <= _STILL * abs(q):
                place = self._opened(replace(self.plane, p=self.plane.q), start)
        except Rejected:
            where = ", ".join(f"{name} = {start.parameters[name]:.8g}" for name in self.plane.ranges)
            raise ComputationError(
                f"no {self.follow} curve was found through {where}. The point may be degenerate, or belong "
                "to other parameters; trace the steady states at these, and start from their events."
            ) from None
        problem = place.problem
        assert isinstance(problem, CurveProblem)
        course = _course_in(problem.plane, course)
        return _named(problem, trace_through(problem, place.x, course, observer, place.direction, _sizes(problem)))

    def beyond(self, known: Sequence[PointRecord], course: BranchPlan, observer: Observer) -> Traced:
        """Go on from both ends of a piece of a curve."""
        p, q = (np.ptp([point.parameters[n] for point in known]) / r.width for n, r in self.plane.ranges.items())
        problem = self.along(known, self.plane.q if p <= _STILL * q else self.plane.p)
        return _named(problem, resume(problem, known, _course_in(problem.plane, course), observer))

    def along(self, points: Sequence[PointRecord], name: str) -> CurveProblem:
        """The Problem that these points solve, with the named parameter as its p."""
        plane, steady = replace(self.plane, p=name), self.steady(name)
        return self.pose(steady, plane, units_along(steady, plane, self.follow, points))

    def passes(self, points: Sequence[PointRecord], point: PointRecord, name: str, tolerance: float) -> bool:
        """Whether a curve holds the point, where it has the point's value of the named parameter."""
        problem, values = self.along(points, name), np.array([each.parameters[name] for each in points])
        here, x = problem.restore(point)
        with suppress(ComputationError):
            for crossing in solve_at(problem, points, values, point.parameters[name], problem.plane.limits):
                if np.abs(here.adopt(*problem.restore(crossing)) - x)[:-1].max() < tolerance:
                    return True
        return False

    def _opened(self, plane: ParameterPlane, start: PointRecord) -> Place:
        """The start, solved on a mesh that suits it, and the tangent there."""
        steady = self.steady(plane.p)
        units = units_at(steady, plane, self.follow, start)
        problem, x = self.pose(steady, plane, units).restore(start)
        problem, x = self.pose(steady, plane, _widened(problem, x)).restore(start)
        while True:
            node = self._solved(problem, x)
            finer = problem.refined(node, problem.record(node, problem.reading(node.x, node.jacobian), Event()))
            if finer is None:
                return Place(problem, node.x, node.tangent)
            problem, x = finer, finer.adopt(problem, node.x)

    def _solved(self, problem: CurveProblem, x: np.ndarray) -> Node:
        """Solve at the start's value of the second parameter, unless the curve runs along that value."""
        curve = Curve(problem, problem.plane.limits, _sizes(problem))
        tangent = curve.node(x, np.random.default_rng(0).standard_normal(len(x)) * curve.scale).tangent
        tangent = curve.node(x, tangent).tangent
        second = problem.states if problem.plane.p == self.plane.p else len(x) - 1
        if problem.plane.limits.low == x[-1] or x[-1] == problem.plane.limits.high:
            second = len(x) - 1
        if self.follow == "hopf" and x[-2] == 0:  # a Bogdanov-Takens point stays one
            second = len(x) - 2
        normal = np.where(np.arange(len(x)) == second, curve.scale, 0.0)
        held = abs(tangent[second]) > 1e-3 * curve.scale[second]
        return curve.node(curve.correct(x, normal if held else tangent), tangent)


def _sizes(problem: CurveProblem) -> np.ndarray:
    """The scale of each unknown. That of q is a third of its range, as it is for p."""
    return np.where(np.arange(len(problem.fields)) == problem.states, 1 / 3, 1.0)


def _widened(problem: CurveProblem, x: np.ndarray) -> Units:
    """The problem's units, raised to how far each unknown moves along the curve near x. Rounding raises none."""
    factors = np.ones(problem.fields.max() + 1)
    units, moves = problem.units, natural_sizes(problem, x, problem.plane.limits, unknown=0.0)
    factors[problem.fields] = np.exp2(np.floor(np.log2(np.maximum(moves, 1.0))))
    return Units(
        units.sizes * factors[: len(units.sizes)], units.rate and units.rate * np.sqrt(factors[-1]), units.speeds
    )


def _course_in(plane: ParameterPlane, course: BranchPlan) -> BranchPlan:
    return replace(course, limits=plane.limits, at=plane.at.get(plane.p, ()))


def _named(problem: CurveProblem, traced: Traced) -> Traced:
    """To the engine every margin is a state's bound."""
    tips = zip(traced.ends, (traced.points[0], traced.points[-1]), strict=True)
    first, last = (problem.bound_at(point) if end is End.STATE_BOUND else end for end, point in tips)
    return replace(traced, ends=(first, last))
