"""A curve of Skiba points in one parameter, as a Problem for the engine, so that it can pass a fold.

The equation is V₂(s, p) − V₁(s, p) = 0, for the values of two paths from the position s on the line of starts. Each
path and its target are eliminated by solving for them on meshes that stay fixed, which makes the values smooth. The
meshes are coarse: each point is brought to the tolerance when it is recorded.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Self

import numpy as np

from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import Traced, trace_through
from contfish.continuation.parameter import Range
from contfish.continuation.stepping import StepControl
from contfish.continuation.system import Event, EventTests, Node, Rejected, Residual
from contfish.control.best.task import TargetTask
from contfish.control.skiba.family import Destination, LineAt, Pair, SmoothValue, Unreached
from contfish.control.skiba.indifference import Change, indifference
from contfish.control.skiba.line import StartLine
from contfish.control.skiba.report import change_point
from contfish.errors import ComputationError
from contfish.linear.matrices import Dense
from contfish.records import End, PointKind, PointRecord

Values = tuple[SmoothValue, SmoothValue]

# Lengths are fractions of the line and of the range.
_STEPS = StepControl(length=0.05, longest=0.25, turn=0.28, excess=1.8, sag=0.03)
_ACCURACY = 1e-6  # of the corrector, which an optimizer's values can meet
_NUDGE = np.array([1e-5, 1e-4])  # the steps of the differences, in position and in parameter
_DRIFT = 1e-4  # the coarse values are renewed once their curve is this far from the true one
_EDGE = np.array([2e-3, 1e-4])  # a curve ends where it has failed this close, in position and in parameter
_REACH = 0.5  # no path is sought further than this from a point of the curve
_STEEP = 10.0  # a point at which the position moves this much faster than the parameter is solved for the parameter
_MOST_POINTS = 300


@dataclass(frozen=True)
class SkibaVariation:
    """How a line of starts and its targets depend on one parameter. Its functions raise Unreached."""

    parameter: str
    limits: Range
    line_at: LineAt
    pose: Callable[[float, Sequence[Destination]], tuple[Sequence[TargetTask], StartLine]]
    """Gives the tasks to the saddle points near these destinations, and the line, at a value of the parameter."""

    def place(self, change: Change) -> np.ndarray:
        """The position and the parameter of a Skiba point."""
        return np.array([change.position, change.families[0].task.header.parameters[self.parameter]])


def skiba_curve(variation: SkibaVariation, change: Change) -> Traced:
    """The curve through a Skiba point, both ways. If none leaves it, it has stalled there, and is that point alone."""
    x = variation.place(change)
    findings = _Findings(np.array([1.0, variation.limits.width]), [(x, change)])
    plan = BranchPlan(variation.limits, max_points=_MOST_POINTS, steps=_STEPS, accuracy=_ACCURACY)
    try:
        traced = trace_through(SkibaProblem(variation, change, findings), x, plan, lambda *_: None, sizes=np.ones(1))
    except (Unreached, ComputationError):  # the points that were found must not be lost with it
        return Traced((replace(change_point(change), kind=PointKind.REGULAR),), (End.STALLED, End.STALLED))
    return replace(traced, points=tuple(point for point in traced.points if np.isfinite(point.error)))


@dataclass
class _Findings:
    """What is known of a curve, on whichever meshes it was found."""

    units: np.ndarray
    """The length of the line, which is 1, and the width of the range."""
    points: list[tuple[np.ndarray, Change]]
    """Each accurate point, after the place of the coarse one that led to it."""
    losses: list[tuple[np.ndarray, End]] = field(default_factory=list)
    """The places at which a path or a target was lost."""
    reach: float = _REACH
    """How far from the nearest point paths are sought. It shrinks after a loss."""

    def distance(self, x: np.ndarray, y: np.ndarray) -> float:
        return float(np.abs((x - y) / self.units).max())

    def nearest(self, x: np.ndarray) -> tuple[float, Change]:
        """The distance to the nearest point, and that point."""
        return min(((self.distance(x, place), change) for place, change in self.points), key=lambda pair: pair[0])


class SkibaProblem:
    """Equal values, with the position as the unknown. The coarse ones are shifted to be equal at a known point."""

    fields = np.zeros(1, int)

    def __init__(self, variation: SkibaVariation, change: Change, findings: _Findings) -> None:
        self._variation, self._findings, self._sign = variation, findings, change.families[0].sign
        first, second = (family.smooth(change.position) for family in change.families)
        self._shift = second.value - first.value
        self._solved = [(variation.place(change), (first, second))]
        self._gradients: list[tuple[np.ndarray, np.ndarray]] = []

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        return np.array([self._gain(np.append(u, p))])

    def jacobian(self, u: np.ndarray, p: float) -> Dense:
        return Dense(self._gradient(np.append(u, p))[None, :1])

    def residual_near(self, x: np.ndarray) -> Residual:
        slope = self._gradient(x)[1:]
        return lambda u, p: (p - x[-1]) * slope

    def indicators(self, x: np.ndarray, jacobian: object) -> EventTests:
        return EventTests()

    def event(self, indicators: EventTests, vanishing: tuple[int, ...], turn: PointKind | None) -> Event | None:
        return Event(PointKind.FOLD) if turn else None

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        return float(min(x[0], 1 - x[0]))

    def record(self, node: Node, indicators: EventTests, event: Event) -> PointRecord:
        """The accurate point. Where there is none, a neighbour stands in for it with an infinite error."""
        findings = self._findings
        distance, change = findings.nearest(node.x)
        try:
            if distance:
                findings.points.append((node.x, change := self._accurate(node.x, change)))
        except Unreached as loss:
            findings.losses.append((node.x, loss.end))
            change = replace(change, error=np.inf)
        return replace(change_point(change), kind=event.kind)

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        """After a point that does not bear refining, the step is taken again and kept short of it."""
        distance, last = self._findings.nearest(node.x)
        gap = np.abs(node.x - self._variation.place(last)) / self._findings.units
        if np.isfinite(record.error) or (gap < 2 * _EDGE).all():
            return None
        self._findings.reach = distance / 2
        return copy(self)

    def renewed(self, node: Node, record: PointRecord) -> Self | None:
        """New meshes about the last point, if a path has outgrown its own or the coarse curve has drifted."""
        findings, values = self._findings, self._nearest(node.x)[1]
        findings.reach, change = min(2 * findings.reach, _REACH), findings.nearest(node.x)[1]
        if findings.distance(node.x, self._variation.place(change)) < _DRIFT and not any(v.outgrown for v in values):
            return None
        try:
            return type(self)(self._variation, change, findings)
        except Unreached:  # the old meshes have served so far
            return None

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        return x

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        x = np.array([record.share, record.parameters[self._variation.parameter]])
        return type(self)(self._variation, self._findings.nearest(x)[1], self._findings), x

    def end(self, node: Node, record: PointRecord) -> End | None:
        near = _EDGE * self._findings.units
        return next((end for x, end in self._findings.losses[::-1] if (np.abs(x - node.x) < near).all()), None)

    def beyond(self, node: Node, sizes: np.ndarray, end: End) -> End:
        """The name of an end: the only bounds are those of the line, and nothing lies beyond any end."""
        self._findings.reach = _REACH  # for the other direction
        if end is End.STALLED:
            return self.end(node, change_point(self._findings.nearest(node.x)[1])) or end
        return End.STARTS if end is End.STATE_BOUND else end

    def _nearest(self, x: np.ndarray) -> tuple[np.ndarray, Values]:
        return min(self._solved, key=lambda known: self._findings.distance(known[0], x))

    def _gain(self, x: np.ndarray) -> float:
        """By how much the second path is better than the first. NaN where one is not found."""
        findings, (place, (first, second)), variation = self._findings, self._nearest(x), self._variation
        if not findings.nearest(x)[0] <= findings.reach + _NUDGE.max() or any(
            (x == lost).all() for lost, _ in findings.losses
        ):
            return np.nan
        if (place != x).any():
            changed = {variation.parameter: float(x[1])} if x[1] != place[1] else {}
            try:
                first, second = (each.moved(changed, variation.line_at, float(x[0])) for each in (first, second))
            except Unreached as loss:
                findings.losses.append((x, loss.end))
                return np.nan
            self._solved.append((x, (first, second)))
        return self._sign * (second.value - first.value - self._shift)

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        """The gradient of the gain, in the position and in the parameter. Raises Rejected."""
        if self._findings.distance(x, place := self._nearest(x)[0]) < 10 * _ACCURACY:
            x = place
        if (known := next((gradient for place, gradient in self._gradients if place is x), None)) is not None:
            return known
        if np.isnan(gain := self._gain(x)):
            raise Rejected
        x, (first, second) = self._nearest(x)
        along = self._sign * (second.slope - first.slope)
        if np.isnan(along):
            along = self._difference(x, gain, _NUDGE * [1.0, 0.0])
        across = self._difference(x, gain, _NUDGE * [0.0, self._variation.limits.typical(x[1])])
        self._gradients.append((x, gradient := np.array([along, across])))
        return gradient

    def _difference(self, x: np.ndarray, gain: float, nudge: np.ndarray) -> float:
        """The slope of the gain, to whichever side has paths and lies within the range."""
        for step in (nudge, -nudge):
            if self._variation.limits.clip(p := x[1] + step[1]) == p and not np.isnan(beside := self._gain(x + step)):
                return float((beside - gain) / step.sum())
        raise Rejected

    def _accurate(self, x: np.ndarray, neighbour: Change) -> Change:
        """The Skiba point near a coarse one: at its parameter or, where the curve is steep or ends, at its position."""
        (position, p), limits, values = x.tolist(), self._variation.limits, self._nearest(x)[1]
        along, across = self._gradient(x)

        @cache
        def families(p: float) -> Pair:
            tasks, line = self._variation.pose(p, [family.destination for family in neighbour.families])
            first, second = (each.family(task, line, position) for each, task in zip(values, tasks, strict=True))
            return first, second

        steep = _STEEP * abs(along) < abs(across) * limits.width
        if not limits.low < p < limits.high or not (steep or min(position, 1 - position) < _ACCURACY):
            aim = families(p)[0].line.resolution(position, families(p)[0].task.tolerance)
            return indifference(lambda s: (families(p), s), position, along, (position - 0.1, position + 0.1), aim)
        aim = neighbour.families[0].task.tolerance * limits.width
        change = indifference(lambda q: (families(q), position), p, across, (limits.low, limits.high), aim)
        return replace(change, error=change.error / limits.width)
