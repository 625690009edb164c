"""Follow a bifurcation through the plane of two parameters, whatever the kind of its solutions."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Protocol, cast

import numpy as np

from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import Observer, Traced, resume, solve_at, trace_through
from contfish.continuation.curve import Curve
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.system import Node, Place, Problem, Rejected
from contfish.errors import ComputationError
from contfish.records import End, PointRecord

_ACROSS = 1e-3  # an unknown can be kept while the start is solved if it makes up this much of the tangent
_STILL = 1e-4  # a parameter that moves this little beside the other cannot lead the curve


class PlaneProblem(Problem, Protocol):
    """A Problem in which the second parameter, q, is an unknown. Its `margin` includes the range of q."""

    plane: ParameterPlane

    @property
    def position(self) -> int:
        """The index of the unknown `plane.position(q)`."""

    @property
    def scales(self) -> np.ndarray:
        """The scale of each unknown. That of the position is 1/3, as p is measured by a third of its range."""

    def bound_at(self, record: PointRecord) -> End:
        """Which margin has run out at the last point of a leg."""


@dataclass(frozen=True)
class Follower(ABC):
    """Traces the curves of one kind of bifurcation. A subclass poses their Problem."""

    follow: str
    """The kind, as users name it."""
    plane: ParameterPlane
    """Its p is the first parameter."""

    @abstractmethod
    def opened(self, plane: ParameterPlane, start: PointRecord) -> Place:
        """The start, solved as a PlaneProblem on meshes that suit it, and the tangent there. Raises Rejected."""

    @abstractmethod
    def along(self, points: Sequence[PointRecord], name: str) -> PlaneProblem:
        """The Problem that these points solve, with the named parameter as its p."""

    def solved_near(self, problem: PlaneProblem, x: np.ndarray, kept: int | None = None) -> Node:
        """Solve at x's value of the second parameter, or of the unknown `kept`, unless the curve runs along it."""
        curve, limits = Curve(problem, problem.plane.limits, problem.scales), problem.plane.limits
        tangent = curve.node(x, np.random.default_rng(0).standard_normal(len(x)) * curve.scale).tangent
        tangent = curve.node(x, tangent).tangent  # a random border may be nearly orthogonal to it
        if kept is None:
            kept = (
                problem.position if problem.plane.p == self.plane.p and limits.low < x[-1] < limits.high else len(x) - 1
            )
        normal = np.where(np.arange(len(x)) == kept, curve.scale, 0.0)
        across = abs(tangent[kept]) > _ACROSS * curve.scale[kept]
        return curve.node(curve.correct(x, normal if across else tangent), tangent)

    def through(self, start: PointRecord, plan: BranchPlan, observer: Observer) -> Traced:
        """Trace both ways. The start need only be close to the curve."""
        try:
            place = self.opened(self.plane, start)
            p, q = place.direction[[-1, cast(PlaneProblem, place.problem).position]]
            if abs(p) / self.plane.limits.width <= _STILL * abs(q):
                place = self.opened(replace(self.plane, p=self.plane.q), start)
        except Rejected as rejected:
            where = ", ".join(f"{name} = {start.parameters[name]:.8g}" for name in self.plane.ranges)
            raise ComputationError(
                f"no {self.follow} curve was found through {where}: {rejected.failure}. The point may be degenerate, "
                "lie on a kink, or belong to other parameters. If so, trace its branch at these, and start from there."
            ) from None
        problem = cast(PlaneProblem, place.problem)
        plan = _plan_in(problem.plane, plan)
        return _named(problem, trace_through(problem, place.x, plan, observer, place.direction, problem.scales))

    def beyond(self, known: Sequence[PointRecord], plan: BranchPlan, observer: Observer) -> Traced:
        """Go on from both ends of a piece of a curve."""
        p, q = (np.ptp([point.parameters[n] for point in known]) / r.width for n, r in self.plane.ranges.items())
        problem = self.along(known, self.plane.q if p <= _STILL * q else self.plane.p)
        return _named(problem, resume(problem, known, _plan_in(problem.plane, plan), observer))

    def passes(self, points: Sequence[PointRecord], point: PointRecord, name: str, tolerance: float) -> bool:
        """Whether a curve holds the point, where it has the point's value of the named parameter."""
        problem, values = self.along(points, name), np.array([each.parameters[name] for each in points])
        here, x = problem.restore(point)
        with suppress(ComputationError):
            for crossing in solve_at(problem, points, values, point.parameters[name], problem.plane.limits):
                if np.abs((here.adopt(*problem.restore(crossing)) - x)[:-1] / here.scales).max() < tolerance:
                    return True
        return False


def _plan_in(plane: ParameterPlane, plan: BranchPlan) -> BranchPlan:
    return replace(plan, limits=plane.limits, at=plane.at.get(plane.p, ()))


def _named(problem: PlaneProblem, traced: Traced) -> Traced:
    """Name the ends of a curve at which a margin ran out. To the engine every margin is a state's bound."""
    tips = zip(traced.ends, (traced.points[0], traced.points[-1]), strict=True)
    first, last = (problem.bound_at(point) if end is End.STATE_BOUND else end for end, point in tips)
    return replace(traced, ends=(first, last))
