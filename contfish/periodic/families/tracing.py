"""Trace a family of cycles, with the Hopf points at its ends."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from contfish.continuation.branches import tracing
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.switching import Junction
from contfish.continuation.branches.tracing import Observer, Traced
from contfish.continuation.scales import field_sizes
from contfish.continuation.stepping import StepControl
from contfish.continuation.system import Node, Place
from contfish.errors import ComputationError
from contfish.periodic.endings import hopf_near
from contfish.periodic.families.births import Birth
from contfish.periodic.families.offshoots import DOUBLING, doubles, halves
from contfish.periodic.flow import VectorField
from contfish.periodic.problem import CycleProblem
from contfish.records import End, PointKind, PointRecord

_REPRIEVES = 8  # so often a family goes on where the engine has taken it for unbounded
STEPS = StepControl(length=2e-2, longest=0.3, turn=0.3, growth=4.0, excess=1.8, sag=0.05, misfit=0.12)


def from_birth(birth: Birth, first: Place, plan: BranchPlan, observer: Observer) -> Traced:
    """Trace the family of a Hopf point, from its first cycle."""
    family = _CycleFamily(birth.problem, plan, observer)
    return family.finished(tracing.trace_from(first, family.plan, family.observe, birth.record(), End.HOPF))


def from_junction(junction: Junction, node: Node, plan: BranchPlan, observer: Observer) -> Traced:
    """Trace both ways through a branch point, or one way from a period doubling, whose halves are the same cycles."""
    problem = cast(CycleProblem, junction.problem)
    family = _CycleFamily(problem, plan, observer)
    if junction.record.kind != DOUBLING:
        return family.finished(tracing.trace_across(junction, node, family.plan, family.observe))
    first = Place(problem, node.x, node.tangent)
    return family.finished(tracing.trace_from(first, family.plan, family.observe, junction.record, End.BRANCH_POINT))


def through(problem: CycleProblem, x: np.ndarray, plan: BranchPlan, observer: Observer) -> Traced:
    family = _CycleFamily(problem, plan, observer)
    return family.finished(tracing.trace_through(problem, x, family.plan, family.observe))


def resumed(problem: CycleProblem, known: Traced, plan: BranchPlan, observer: Observer) -> Traced:
    """Go on from each end that is not a Hopf point or an end of the range."""
    family = _CycleFamily(problem, replace(plan, max_points=len(known.points) + plan.max_points), observer)
    first, last = (family.final(known.points[side], known.ends[side]) for side in (0, -1))
    if not (first or last):
        return family.finished(tracing.resume(problem, known.points, family.within(plan), family.observe))
    for position, point in enumerate(known.points):
        family.observe(position, point)
    traced = Traced(known.points, (first or End.INTERRUPTED, last or End.INTERRUPTED))
    return family.finished(traced if first and last else family.extended(traced, forward=not last))


def solutions_at(problem: CycleProblem, points: Sequence[PointRecord], p: float) -> list[PointRecord]:
    parameters = np.array([point.parameters[problem.settings.parameter] for point in points])
    return list(tracing.solve_at(problem, points, parameters, p, problem.settings.limits))


def ends_at(birth: Birth, points: Sequence[PointRecord]) -> bool:
    """Whether these points end at its Hopf point, which they may have found on another mesh."""
    hopf, last, limits = birth.hopf, points[-1], birth.settings.limits
    if last.kind != PointKind.HOPF or len(points) == 1:
        return False
    slack, gap = 1e-6 + 10 * last.error, abs(last.parameters[birth.settings.parameter] - hopf.p)
    if gap > slack * limits.typical(hopf.p) or abs(last.period / birth.period - 1) > 100 * slack:
        return False
    rest, cycle = (birth.flow.carried(*_stored(birth.flow, point)) for point in (last, points[-2]))
    sizes = field_sizes(np.abs([hopf.u, *cycle]).max(axis=0), birth.flow.fields)
    return bool((np.abs(rest[0] - hopf.u) <= 1e-2 * sizes).all())


def _stored(flow: VectorField, point: PointRecord) -> tuple[np.ndarray, VectorField]:
    """A cycle's first state in each element, and the flow on its mesh."""
    return point.arrays["orbit"][:, 0], flow.restored(point)


class _CycleFamily:
    """Finishes a branch of cycles at the ends that the engine cannot know: Hopf points, and halved periods."""

    def __init__(self, problem: CycleProblem, plan: BranchPlan, observer: Observer) -> None:
        self.problem, self.name = problem, problem.settings.parameter
        self.plan, self._observer, self._first = self.within(plan), observer, 0
        self._ordinary: PointRecord | None = None

    def within(self, plan: BranchPlan) -> BranchPlan:
        """The plan for a family, which stops where its period halves, as beyond that it would retrace itself."""
        stop = plan.stop or (lambda point: -1.0)
        return replace(plan, stop=lambda point: 1.0 if self._halves(point) else stop(point), steps=STEPS)

    def observe(self, position: int, point: PointRecord) -> None:
        self._first = min(self._first, position)
        self._ordinary = self._ordinary if point.is_event else point
        self._observer(position, point)

    def final(self, point: PointRecord, end: End) -> End | None:
        if point.kind == PointKind.HOPF:
            return End.HOPF
        if point.kind == DOUBLING and not doubles(point):
            return End.BRANCH_POINT
        on_limit = point.parameters[self.name] in (self.plan.limits.low, self.plan.limits.high)
        return end if end is End.RANGE and on_limit else None

    def finished(self, traced: Traced) -> Traced:
        """Complete the ends. The engine takes a canard, or a growing period, for an asymptote: so that must last."""
        for forward in (True, False):
            for _ in range(_REPRIEVES):
                if traced.ends[forward] is End.UNBOUNDED:
                    with suppress(ComputationError):
                        traced = self.extended(traced, forward)
        for side in (0, -1):
            if traced.ends[side] is End.STOP and self._halves(traced.points[side]):
                known, ends = list(traced.points), list(traced.ends)
                known[side], ends[side] = replace(known[side], kind=DOUBLING), End.BRANCH_POINT
                traced = Traced(tuple(known), (ends[0], ends[1]))
        points = self._completed(self._with_single_folds(traced.points), traced.ends[1])
        return Traced(self._completed(points[::-1], traced.ends[0])[::-1], traced.ends)

    def extended(self, traced: Traced, forward: bool) -> Traced:
        """Go on from one end. An event at the tip is found again, from the point before it."""
        sense = 1 if forward else -1
        known = traced.points[::sense]
        tip = max((i for i, point in enumerate(known) if i and not point.is_critical), default=len(known) - 1)
        position = self._first + (tip if forward else len(known) - 1 - tip)

        def observe(count: int, point: PointRecord) -> None:
            if position + sense * count not in seen:
                self.observe(position + sense * count, point)

        seen = range(self._first, self._first + len(known))
        here, x = self.problem.restore(known[tip])
        start = Place(here, x, x - here.adopt(*here.restore(known[tip - 1])))
        plan = replace(self.plan, max_points=self.plan.max_points - tip)
        more = tracing.trace_from(start, plan, observe, known[tip], traced.ends[not forward])
        return Traced((*known[:tip], *more.points)[::sense], more.ends if forward else more.ends[::-1])

    def _halves(self, point: PointRecord) -> bool:
        ordinary = self._ordinary
        return point.kind == PointKind.BRANCH and ordinary is not None and halves(self.problem, point, ordinary)

    def _with_single_folds(self, points: tuple[PointRecord, ...]) -> tuple[PointRecord, ...]:
        """Merge the events of one fold, which shows as several where a kink passes the nodes, and jags the branch."""
        runs: list[list[int]] = []
        for i in (i for i, point in enumerate(points[1:-1], 1) if point.is_event):
            if runs and self._alike(points[runs[-1][0]], points[i]):
                runs[-1].append(i)
            else:
                runs.append([i])
        for run in reversed(runs):
            folds = [points[i] for i in run if points[i].kind == PointKind.FOLD]
            before, after = points[: run[0]], points[run[-1] + 1 :]
            counts = [p.instability for p in (before[-1], after[0])]
            if len(folds) % 2 and abs(counts[0] - counts[1]) == 1:
                points = (*before, folds[len(folds) // 2], *after)
        return points

    def _alike(self, a: PointRecord, b: PointRecord) -> bool:
        """Whether two turns or crossings cannot be told apart within their errors, which a fold takes the root of."""
        p, slack = a.parameters[self.name], 10 * max(a.error, b.error)
        return (
            {a.kind, b.kind} <= {PointKind.FOLD, PointKind.BRANCH}
            and abs(b.parameters[self.name] - p) < slack * self.plan.limits.typical(p)
            and abs(b.period / a.period - 1) < 3 * slack**0.5
        )

    def _completed(self, points: tuple[PointRecord, ...], end: End) -> tuple[PointRecord, ...]:
        """Add the Hopf point that the points lead to, and the wanted ones that lie just before it."""
        if end is not End.HOPF or len(points) == 1:
            return points
        if points[-1].kind != PointKind.HOPF:
            here, x = self.problem.restore(points[-1])
            orbit = here.orbit(x[:-1], float(x[-1]))
            hopf = hopf_near(orbit.flow.steady, orbit.mean, orbit.flow.p, 2 * np.pi / orbit.period, self.plan.limits)
            assert hopf is not None
            points = (*points, Birth(orbit.flow, hopf, here.settings).record())
        before, at_hopf = (point.parameters[self.name] for point in points[-2:])
        wanted = sorted({p for p in self.plan.at if (p - before) * (p - at_hopf) < 0}, reverse=at_hopf < before)
        between = (point for p in wanted for point in solutions_at(self.problem, points[-2:], p))
        return (*points[:-1], *between, points[-1])
