"""A curve of Skiba points in one parameter, as a Problem for the engine, so that it can pass a fold.

The equation is V₂(s, p) − V₁(s, p) = 0, for the values of two paths from the position s on the line of starts. Each
path and its target are eliminated by solving for them, in a `ValueGap`. That may be coarse: each point is brought to
the tolerance when it is recorded. Time may be continuous or discrete.
"""

from copy import copy
from dataclasses import dataclass, field, replace
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import trace_through
from contfish.continuation.parameter import Range
from contfish.continuation.stepping import StepControl
from contfish.continuation.system import Event, EventTests, Node, Rejected, Residual
from contfish.control.skiba.family import Unreached
from contfish.errors import ComputationError
from contfish.linear.matrices import Dense
from contfish.records import BranchKind, BranchRecord, End, Origin, PointKind, PointRecord

# Lengths are fractions of the line and of the range.
_STEPS = StepControl(length=0.05, longest=0.25, turn=0.28, excess=1.8, sag=0.03)
_ACCURACY = 1e-6  # of the corrector, which an optimizer's values can meet
_NUDGE = np.array([1e-5, 1e-4])  # the steps of the differences, in position and in parameter
_DRIFT = 1e-4  # the coarse values are renewed once their curve is this far from the true one
_EDGE = np.array([2e-3, 1e-4])  # a curve ends where it has failed this close, in position and in parameter
_REACH = 0.5  # no path is sought further than this from a point of the curve
_STEEP = 10.0  # a point at which the position moves this much faster than the parameter is solved for the parameter
_MOST_POINTS = 300


class Indifference(Protocol):
    """A Skiba point that is known to the tolerance."""

    @property
    def place(self) -> np.ndarray:
        """Its position and its parameter."""

    @property
    def record(self) -> PointRecord: ...

    def gap(self) -> "ValueGap[Self]":
        """Its two paths, as they are to be followed. Raises Unreached."""


K = TypeVar("K", bound=Indifference)


class ValueGap(Protocol[K]):
    """Two paths from one start, whose values are smooth in the position and in the parameter."""

    @property
    def gain(self) -> float:
        """By how much the second is better than the first."""

    @property
    def slope(self) -> float:
        """The derivative of the gain in the position, if the costates give it exactly. Otherwise NaN."""

    @property
    def outgrown(self) -> bool:
        """Whether a path needs new meshes."""

    def moved(self, x: np.ndarray) -> Self:
        """The paths at a nearby position and parameter. Raises Unreached."""

    def closed(self, x: np.ndarray, free: int, slope: float, neighbour: K) -> K:
        """The Skiba point that differs from x only in x[free], in which the gain has this slope. Raises Unreached."""


def skiba_curve(start: K, parameter: str, limits: Range, tolerance: float, origin: Origin) -> BranchRecord:
    """The curve through a Skiba point, both ways. If none leaves it, it has stalled there, and is that point alone."""
    findings = _Findings(parameter, limits, [(start.place, start)])
    plan = BranchPlan(limits, max_points=_MOST_POINTS, steps=_STEPS, accuracy=_ACCURACY)
    points: tuple[PointRecord, ...] = (replace(start.record, kind=PointKind.REGULAR),)
    ends, cause = (End.STALLED, End.STALLED), "no Skiba point was found beside its last."
    try:
        problem = SkibaProblem(start, findings)
        traced = trace_through(problem, start.place, plan, lambda *_: None, sizes=np.ones(1))
        points, ends = tuple(point for point in traced.points if np.isfinite(point.error)), traced.ends
    except Unreached:
        cause = "one of its two paths could not be solved on the coarse meshes on which they are followed."
    except ComputationError as error:  # the Skiba point itself must not be lost with it
        cause = str(error)
    notes = [f"it has stalled: {cause}"] if End.STALLED in ends else []
    if missed := sum(point.error > tolerance for point in points):
        notes.append(f"the shares of {missed} of its {len(points)} points miss the tolerance {tolerance:g}.")
    return BranchRecord(BranchKind.SKIBA, origin, (parameter,), points, ends, tuple(notes))


@dataclass
class _Findings(Generic[K]):
    """What is known of a curve, on whichever meshes it was found."""

    parameter: str
    limits: Range
    points: list[tuple[np.ndarray, K]]
    """Each accurate point, after the place of the coarse one that led to it."""
    losses: list[tuple[np.ndarray, End]] = field(default_factory=list)
    """The places at which a path or a target was lost."""
    reach: float = _REACH
    """How far from the nearest point paths are sought. It shrinks after a loss."""

    @property
    def units(self) -> np.ndarray:
        """The length of the line, which is 1, and the width of the range."""
        return np.array([1.0, self.limits.width])

    def distance(self, x: np.ndarray, y: np.ndarray) -> float:
        return float(np.abs((x - y) / self.units).max())

    def nearest(self, x: np.ndarray) -> tuple[float, K]:
        """The distance to the nearest point, and that point."""
        return min(((self.distance(x, place), point) for place, point in self.points), key=lambda pair: pair[0])


class SkibaProblem(Generic[K]):
    """Equal values, with the position as the unknown. The coarse ones are shifted to be equal at a known point."""

    fields = np.zeros(1, int)

    def __init__(self, known: K, findings: _Findings[K]) -> None:
        self._findings, self._limits, gap = findings, findings.limits, known.gap()
        self._shift, self._solved = gap.gain, [(known.place, gap)]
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
        distance, point = findings.nearest(node.x)
        try:
            if distance:
                findings.points.append((node.x, point := self._accurate(node.x, point)))
        except Unreached as loss:
            findings.losses.append((node.x, loss.end))
            return replace(point.record, kind=event.kind).with_measures(error=np.inf)
        return replace(point.record, kind=event.kind)

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        """After a point that does not bear refining, the step is taken again and kept short of it."""
        distance, last = self._findings.nearest(node.x)
        gap = np.abs(node.x - last.place) / self._findings.units
        if np.isfinite(record.error) or (gap < 2 * _EDGE).all():
            return None
        self._findings.reach = distance / 2
        return copy(self)

    def renewed(self, node: Node, record: PointRecord) -> Self | None:
        """New meshes about the last point, if a path has outgrown its own or the coarse curve has drifted."""
        findings, gap = self._findings, self._nearest(node.x)[1]
        findings.reach, point = min(2 * findings.reach, _REACH), findings.nearest(node.x)[1]
        if findings.distance(node.x, point.place) < _DRIFT and not gap.outgrown:
            return None
        try:
            return type(self)(point, findings)
        except Unreached:  # the old meshes have served so far
            return None

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        return x

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        x = np.array([record.share, record.parameters[self._findings.parameter]])
        return type(self)(self._findings.nearest(x)[1], self._findings), x

    def end(self, node: Node, record: PointRecord) -> End | None:
        near = _EDGE * self._findings.units
        return next((end for x, end in self._findings.losses[::-1] if (np.abs(x - node.x) < near).all()), None)

    def beyond(self, node: Node, sizes: np.ndarray, end: End) -> End:
        """The name of an end: the only bounds are those of the line, and nothing lies beyond any end."""
        self._findings.reach = _REACH  # for the other direction
        if end is End.STALLED:
            return self.end(node, self._findings.nearest(node.x)[1].record) or end
        return End.STARTS if end is End.STATE_BOUND else end

    def _nearest(self, x: np.ndarray) -> tuple[np.ndarray, ValueGap[K]]:
        return min(self._solved, key=lambda known: self._findings.distance(known[0], x))

    def _gain(self, x: np.ndarray) -> float:
        """By how much the second path is better than the first. NaN where one is not found."""
        findings, (place, gap) = self._findings, self._nearest(x)
        if not findings.nearest(x)[0] <= findings.reach + _NUDGE.max() or any(
            (x == lost).all() for lost, _ in findings.losses
        ):
            return np.nan
        if (place != x).any():
            try:
                gap = gap.moved(x)
            except Unreached as loss:
                findings.losses.append((x, loss.end))
                return np.nan
            self._solved.append((x, gap))
        return gap.gain - self._shift

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        """The gradient of the gain, in the position and in the parameter. Raises Rejected."""
        if self._findings.distance(x, place := self._nearest(x)[0]) < 10 * _ACCURACY:
            x = place
        if (known := next((gradient for place, gradient in self._gradients if place is x), None)) is not None:
            return known
        if np.isnan(gain := self._gain(x)):
            raise Rejected
        x, gap = self._nearest(x)
        if np.isnan(along := gap.slope):
            along = self._difference(x, gain, _NUDGE * [1.0, 0.0])
        across = self._difference(x, gain, _NUDGE * [0.0, self._limits.typical(x[1])])
        self._gradients.append((x, gradient := np.array([along, across])))
        return gradient

    def _difference(self, x: np.ndarray, gain: float, nudge: np.ndarray) -> float:
        """The slope of the gain, to whichever side has paths and lies within the range."""
        for step in (nudge, -nudge):
            if self._limits.clip(p := x[1] + step[1]) == p and not np.isnan(beside := self._gain(x + step)):
                return float((beside - gain) / step.sum())
        raise Rejected

    def _accurate(self, x: np.ndarray, neighbour: K) -> K:
        """The Skiba point near a coarse one: at its parameter or, where the curve is steep or ends, at its position."""
        (position, p), limits, gap = x.tolist(), self._limits, self._nearest(x)[1]
        along, across = gradient = self._gradient(x)
        steep = _STEEP * abs(along) < abs(across) * limits.width
        free = int(limits.low < p < limits.high and (steep or min(position, 1 - position) < _ACCURACY))
        return gap.closed(x, free, float(gradient[free]), neighbour)
