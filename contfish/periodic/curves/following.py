"""Follow a fold of cycles, a period doubling or a torus point through the plane of two parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import Observer, Traced, solve_at
from contfish.continuation.curve import Curve
from contfish.continuation.curves.following import Follower
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.failures import Failure
from contfish.continuation.system import Event, Node, Place, Rejected
from contfish.errors import InputError
from contfish.periodic.curves.augmented import FOLD
from contfish.periodic.curves.origins import BIRTHPLACES, Birthplaces, as_cycle, birth_at
from contfish.periodic.curves.problem import TOUCHED, CycleCurve, resonance_at
from contfish.periodic.families.offshoots import DOUBLING, halves
from contfish.periodic.families.tracing import STEPS
from contfish.periodic.flow import LARGEST_DENSE, VectorField
from contfish.periodic.problem import CycleProblem
from contfish.records import End, PointKind, PointRecord

_AMPLITUDES = (1.0, 0.25, 0.06)  # fractions of that at which the equations begin to bend
_VALID = 1e-7  # a start may lie this far beyond a bound
_SAME = 1e-6  # a wanted value within this fraction of its range from a birthplace is that point's own


@dataclass(frozen=True)
class CycleFollower(Follower):
    """The Follower of a `cycle-fold`, a `period-doubling` or a `torus`."""

    cycles: Callable[[str], CycleProblem]
    """Gives the cycles along a parameter."""
    hopf: Follower
    """That of the Hopf curves in the same plane."""

    def opened(self, plane: ParameterPlane, start: PointRecord) -> Place:
        """Solve for the start, which may also be a birthplace, as a steady state or as a cycle."""
        cycles = self.cycles(plane.p)
        check_dense(cycles.flow.restored(start))
        if "orbit" not in start.arrays:
            start = as_cycle(birth_at(cycles, plane, start), start)
        if self._is_birthplace(start):
            problem, node = self._born(cycles, plane, start)
        else:
            problem, x = CycleCurve.through(cycles, plane, self._birthplaces, start)
            node = self.solved_near(problem, x)
        if problem.margin(node.x, problem.scales) < -_VALID:
            raise Rejected(Failure.INVALID)
        while finer := problem.refined(node, problem.record(node, problem.indicators(node.x, node.jacobian), Event())):
            place = Place(problem, node.x, node.tangent).on(finer)
            if self._is_birthplace(start):
                problem, node = finer, _curve(finer).solved(place.x, place.direction)
            else:
                problem, node = finer, self.solved_near(finer, place.x)
        return Place(problem, node.x, node.tangent)

    def along(self, points: Sequence[PointRecord], name: str) -> CycleCurve:
        plane = replace(self.plane, p=name)
        return CycleCurve.through(self.cycles(name), plane, self._birthplaces, points[len(points) // 2])[0]

    def through(self, start: PointRecord, plan: BranchPlan, observer: Observer) -> Traced:
        watch = _Retracing(self.cycles(self.plane.p), observer)
        return self._finished(watch.named(super().through(start, watch.within(plan), watch.observe)))

    def beyond(self, known: Sequence[PointRecord], plan: BranchPlan, observer: Observer) -> Traced:
        """Resume a curve. A birthplace, or a point where the period halves, is singular, and so is found again."""
        watch = _Retracing(self.cycles(self.plane.p), observer)
        singular = (*BIRTHPLACES.get(self.follow, ()), PointKind.GENERALIZED_FLIP, DOUBLING)
        regular = [point for i, point in enumerate(known) if 0 < i < len(known) - 1 or point.kind not in singular]
        return self._finished(watch.named(super().beyond(regular, watch.within(plan), watch.observe)))

    @cached_property
    def _birthplaces(self) -> Birthplaces:
        return Birthplaces(self.follow, self.hopf)

    def _is_birthplace(self, point: PointRecord) -> bool:
        return point.kind in BIRTHPLACES.get(self.follow, ())

    def _born(self, cycles: CycleProblem, plane: ParameterPlane, start: PointRecord) -> tuple[CycleCurve, Node]:
        """A small cycle of the curve that leaves a birthplace, at the first of a few amplitudes that converges."""
        for fraction in _AMPLITUDES:
            smaller = replace(start, arrays={**start.arrays, "mode": fraction * start.arrays["mode"]})
            problem, x = CycleCurve.through(cycles, plane, self._birthplaces, smaller)
            try:
                return problem, _curve(problem).solved(problem.reference, problem.reference - x)
            except Rejected as rejected:
                failure = rejected.failure
        raise Rejected(failure)

    def _finished(self, traced: Traced) -> Traced:
        points = self._completed(self._completed(traced.points, traced.ends[1])[::-1], traced.ends[0])[::-1]
        first, last = (End.BAUTIN if end is End.HOPF and self.follow == FOLD else end for end in traced.ends)
        return Traced(points, (first, last))

    def _completed(self, points: tuple[PointRecord, ...], end: End) -> tuple[PointRecord, ...]:
        """Add the birthplace that the points lead to, and the wanted ones that lie just before it."""
        if end is not End.HOPF or not (steady := self._birthplaces.beside(points[-1].parameters)):
            return points
        last = as_cycle(birth_at(self.cycles(self.plane.p), self.plane, steady), steady)
        # Its own count would depend on the rounding of the critical multipliers.
        counts = {name: points[-1].measures[name] for name in ("unstable", "defect") if name in last.measures}
        pair = points[-1], replace(last, measures={**last.measures, **counts})
        between: list[tuple[float, PointRecord]] = []
        for name, values in self.plane.at.items():
            ends, limits = np.array([point.parameters[name] for point in pair]), self.plane.ranges[name]
            for value in values:
                if ends.min() < value < ends.max() and abs(value - ends[1]) > _SAME * limits.width:
                    found = solve_at(self.along(pair[:1], name), pair, ends, value, limits)
                    between += [((value - ends[0]) / (ends[1] - ends[0]), point) for point in found]
        return (*points, *(point for _, point in sorted(between, key=lambda each: each[0])), pair[1])


def check_dense(flow: VectorField) -> None:
    """Refuse a flow that is too large for a curve, whose blocks are dense."""
    if (size := len(flow.fields)) > LARGEST_DENSE:
        raise InputError(
            f"curve: the cycles have {size:,} unknowns at one time, and those of a curve may have at most "
            f"{LARGEST_DENSE}. Fix a coarser mesh with domain.elements, or trace the cycles at several values of the "
            "second parameter."
        )


class _Retracing:
    """Ends a curve where it would turn back on itself: where its period halves, or it only touches a resonance."""

    def __init__(self, cycles: CycleProblem, observer: Observer) -> None:
        self._cycles, self._observer = cycles, observer
        self._ordinary: PointRecord | None = None

    def within(self, plan: BranchPlan) -> BranchPlan:
        stop = plan.stop or (lambda point: -1.0)

        def either(point: PointRecord) -> float:
            turns = point.kind in (PointKind.BRANCH, PointKind.CUSP) and (_touches(point) or self._halves(point))
            return 1.0 if turns else stop(point)

        return replace(plan, stop=either, steps=STEPS)

    def observe(self, position: int, point: PointRecord) -> None:
        self._ordinary = self._ordinary or point
        self._observer(position, point)

    def named(self, traced: Traced) -> Traced:
        points, ends = list(traced.points), list(traced.ends)
        for side in (0, -1):
            point, angle = points[side], points[side].angle
            if ends[side] in (End.STOP, End.STALLED, End.RESONANCE) and self._halves(point):
                kind = PointKind.GENERALIZED_FLIP if np.isnan(angle) else DOUBLING
                points[side], ends[side] = replace(point, kind=kind), End.BRANCH_POINT
            elif ends[side] in (End.STOP, End.RESONANCE) and _touches(point):
                points[side], ends[side] = replace(point, kind=resonance_at(angle)), End.RESONANCE
        return Traced(tuple(points), (ends[0], ends[1]))

    def _halves(self, point: PointRecord) -> bool:
        return self._ordinary is not None and halves(self._cycles, point, self._ordinary)


def _touches(point: PointRecord) -> bool:
    return bool(1 - abs(np.cos(point.angle)) < TOUCHED)


def _curve(problem: CycleCurve) -> Curve:
    return Curve(problem, problem.plane.limits, problem.scales)
