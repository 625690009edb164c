"""Follow a homoclinic or a heteroclinic orbit through the plane of two parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from contfish.connections.meshing import Resolution
from contfish.connections.orbit import Connection
from contfish.connections.problem import ConnectionProblem, stored_orbit
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import Observer, Traced
from contfish.continuation.curve import Curve
from contfish.continuation.curves.following import Follower
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.stepping import StepControl
from contfish.continuation.system import Event, Node, Place, Rejected
from contfish.records import End, PointRecord
from contfish.steady.base import SteadyProblem
from contfish.steady.curves.follower import SteadyFollower

_STEPS = StepControl(length=1e-2, longest=0.15, turn=0.12)
_SWELLING = np.log(1.6)  # the most that an orbit may grow or shrink in one step, since its duration stays
_COARSE = 1e-3  # the tolerance of the first mesh of a guess
_VALID = 1e-8  # an orbit may lie this far beyond a margin
INVALID = {
    End.RANGE: "the orbit lies beyond the ranges",
    End.SADDLE: "the steady state at its end is no saddle",
    End.STATE_BOUND: "the orbit leaves the bounds of the states",
}


class NoConnection(Exception):
    """A guess led to no valid orbit. The text is a clause that tells the user why."""


@dataclass(frozen=True)
class ConnectionFollower(Follower):
    """The Follower of a `homoclinic` or a `heteroclinic` orbit."""

    steady: Callable[[str], SteadyProblem]
    """Gives the steady states along a parameter."""
    hopf: SteadyFollower
    """It solves for Bogdanov-Takens points."""
    tolerance: float

    @np.errstate(all="ignore")
    def solved(self, guess: Connection, normal: np.ndarray | None = None) -> PointRecord:
        """The orbit near a guess, at its value of q or across the `normal` in (q, p). Raises NoConnection."""
        if not all(saddle.hyperbolicity > 0 for saddle in guess.saddles):
            raise NoConnection(INVALID[End.SADDLE])
        reference = guess.on(Resolution(guess, _COARSE).mesh(afresh=True))
        problem = ConnectionProblem(guess.dynamics.steady, self.plane, reference, self.tolerance)
        try:
            problem, node = _resolved(problem, np.array([1.0, 0.0]) if normal is None else normal)
            indicators = problem.indicators(node.x, node.jacobian)
        except Rejected as rejected:
            raise NoConnection(rejected.failure) from None
        for end, margin in problem.margins(problem.orbit(node.u, node.p)).items():
            if not margin > -_VALID:
                raise NoConnection(INVALID[end])
        return problem.record(node, indicators, Event())

    def opened(self, plane: ParameterPlane, start: PointRecord) -> Place:
        problem = self._posed(plane, start)
        curve, x = Curve(problem, plane.limits, problem.scales), problem.point(problem.reference)
        tangent = curve.node(x, np.append(np.zeros(len(x) - 2), curve.scale[-2:] * [1, np.pi])).tangent
        moves = np.abs(tangent / curve.scale)[-2:]
        # The start keeps its value of the second parameter, unless the curve runs along that value.
        held = int(plane.p != self.plane.p or x[-1] in (plane.limits.low, plane.limits.high))
        problem, node = _resolved(problem, np.eye(2)[held if moves[held] > 1e-3 * moves.max() else 1 - held])
        return Place(problem, node.x, node.tangent)

    def along(self, points: Sequence[PointRecord], name: str) -> ConnectionProblem:
        orbits = _with_orbits(points)
        return self._posed(replace(self.plane, p=name), orbits[len(orbits) // 2])

    def through(self, start: PointRecord, plan: BranchPlan, observer: Observer) -> Traced:
        return self._completed(super().through(start, _paced(plan), observer))

    def beyond(self, known: Sequence[PointRecord], plan: BranchPlan, observer: Observer) -> Traced:
        return self._completed(super().beyond(_with_orbits(known), _paced(plan), observer))

    def passes(self, points: Sequence[PointRecord], point: PointRecord, name: str, tolerance: float) -> bool:
        return super().passes(_with_orbits(points), point, name, max(tolerance, _COARSE))

    def _posed(self, plane: ParameterPlane, point: PointRecord) -> ConnectionProblem:
        orbit = stored_orbit(self.steady(plane.p), plane, point)
        return ConnectionProblem(orbit.dynamics.steady, plane, orbit, self.tolerance)

    def _completed(self, traced: Traced) -> Traced:
        """Add each Bogdanov-Takens point that a curve ends in."""
        first, last = (
            self._bogdanov_takens(inward[:2]) if end is End.BOGDANOV_TAKENS and len(inward) > 1 else ()
            for end, inward in zip(traced.ends, (traced.points, traced.points[::-1]), strict=True)
        )
        return replace(traced, points=(*first, *traced.points, *last))

    def _bogdanov_takens(self, tip: Sequence[PointRecord]) -> tuple[PointRecord, ...]:
        """The Bogdanov-Takens point that two small orbits lead to, unless it is degenerate or beyond the ranges.

        The saddle and the parameters are about linear in the square of its slowest rate, which is 0 there.
        """
        near, far = tip
        squares = [np.abs(point.arrays["eigenvalues"]).min() ** 2 for point in tip]
        ahead = squares[0] / (squares[1] - squares[0])
        parameters = {name: value + ahead * (value - far.parameters[name]) for name, value in near.parameters.items()}
        solution = near.arrays["solution"] + ahead * (near.arrays["solution"] - far.arrays["solution"])
        guess = replace(near, parameters=parameters, arrays={**near.arrays, "solution": solution})
        try:
            place = self.hopf.opened(self.plane, guess)
        except Rejected:
            return ()
        problem = place.problem
        node = Curve(problem, self.plane.limits, np.ones(len(place.x) - 1)).node(place.x, place.direction)
        point = problem.record(node, problem.indicators(node.x, node.jacobian), Event())
        if point.kind != End.BOGDANOV_TAKENS or problem.margin(node.x, np.ones(len(node.x))) < -1e-8:
            return ()
        values = {name: point.values.get(name, point.values[name.partition(".")[0]]) for name in near.values}
        return (replace(point, values=values, measures={**point.measures, "saddle_quantity": 0.0}),)


def _resolved(problem: ConnectionProblem, normal: np.ndarray) -> tuple[ConnectionProblem, Node]:
    """Solve from the problem's reference, across a normal in (q, p), on a mesh that meets the tolerance."""
    while True:
        curve, x = Curve(problem, problem.plane.limits, problem.scales), problem.point(problem.reference)
        node = curve.solved(x, np.append(np.zeros(len(x) - 2), normal * curve.scale[-2:]))
        if (finer := problem.refined(node)) is None:
            return problem, node
        problem = finer


def _with_orbits(points: Sequence[PointRecord]) -> list[PointRecord]:
    return [point for point in points if "orbit" in point.arrays]


def _paced(plan: BranchPlan) -> BranchPlan:
    return replace(plan, steps=_STEPS, stride=_stride)


def _stride(a: PointRecord, b: PointRecord) -> float:
    before, after = (np.ptp(point.arrays["orbit"], axis=0) for point in (a, b))
    moving = (before > 0) & (after > 0)
    return float(np.abs(np.log(after[moving] / before[moving])).min() / _SWELLING)
