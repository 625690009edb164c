"""One direction of a branch: its steps and their records, finer meshes, and the reason to stop.

The steps run ahead, so that a stretch of points is recorded together. If a record then asks for a finer mesh, the leg
goes back to the step that made it.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from contfish.continuation.branches.advance import SHORT, Advance, Stepper, Tip
from contfish.continuation.branches.events import Detector
from contfish.continuation.branches.plan import BranchPlan, Stop
from contfish.continuation.branches.seams import Gap
from contfish.continuation.branches.wanted import walked, wanted_between
from contfish.continuation.curve import Curve
from contfish.continuation.failures import Failure
from contfish.continuation.scales import natural_sizes
from contfish.continuation.stepping import Stalled, leaves
from contfish.continuation.system import (
    Batched,
    Event,
    MonitoredNode,
    Node,
    Piecewise,
    Place,
    Problem,
    Rejected,
    Seamed,
)
from contfish.errors import ComputationError
from contfish.records import End, PointKind, PointRecord

_RETAKES = 8  # of one step, on no more unknowns: two of its points may ask for opposite things
_SLOWING = 0.02  # steps shorten before a seam, so longer ones need not look for it
_FINEST = 1e-6  # a value that changes too much over this length jumps
_NEAR_BOUND = 1e-4  # the margin within which a bound is why no step converges


class Leg:
    """An iterator over the points after the start. It can be left off and taken up again."""

    def __init__(
        self, detector: Detector, start: Node | MonitoredNode, plan: BranchPlan, origin: np.ndarray | None = None
    ) -> None:
        """`origin` is a branch point just before the start, from which on values of the parameter are wanted."""
        self._plan, self._origin = plan, origin
        self._found: deque[tuple[PointRecord, Place]] = deque()
        self._end: End | None = None
        self._stepper = Stepper(plan)
        self._longest, self._retaken, self._stop = np.inf, 0, _StopForecast(None if plan.stride else plan.stop)
        self._restart(detector, start if isinstance(start, MonitoredNode) else detector.monitor(start))
        self._reported = self._tip.place
        self.failure: Failure | None = None
        """Why no step converged, if the leg has stalled."""

    def __iter__(self) -> Iterator[PointRecord]:
        return self

    def __next__(self) -> PointRecord:
        while not self._found and not self._end:
            if (end := self._extend()) and not self._passes_border(end):
                self._end = end
        if not self._found:
            raise StopIteration
        record, self._reported = self._found.popleft()
        return record

    @property
    def end(self) -> End | None:
        """Why the leg has ended, once its last point has been taken."""
        return None if self._found else self._end

    @property
    def tip(self) -> Place:
        """The place at which the step of the last point that was taken ends."""
        return self._reported

    def close_at(self, home: Place | None) -> None:
        """The branch is closed if the leg gets to this place."""
        self._stepper.home = home

    def _restart(self, detector: Detector, here: MonitoredNode) -> None:
        self._tip, self._growth = Tip(detector, here, self._plan.steps.length), _Growth(detector.curve, here.node)
        self._unreported = 0.0

    def _report(self, records: Iterable[PointRecord]) -> None:
        self._found.extend((record, self._tip.place) for record in records)
        self._unreported = 0.0

    def _extend(self) -> End | None:
        """Find further points. Returns any reason to end at the last."""
        detector, here = self._tip.detector, self._tip.here
        if self._origin is not None:
            self._report(_after_origin(detector, self._origin, here, self._plan.at))
            self._origin = None
        if leaves(detector.curve, here.node):
            return End.RANGE
        heading = here.node.tangent[-1] / detector.curve.scale[-1]
        if self._tip.length < _SLOWING and abs(heading) > 0.01 and isinstance(detector.problem, Seamed):
            with suppress(Rejected):  # steps may yet get there, and else they tell why not
                if crossing := Gap(detector, here.node.x, np.sign(heading)).crossing(here, self._plan):
                    (*_, last), end = crossing
                    self._restart(last.detector, last.point)
                    self._report(landing.record for landing in crossing[0])
                    return end or self._reason_to_end(last.record)
        try:
            return self._confirm(*self._stretch())
        except Stalled as stalled:
            if self._unreported:
                self._report([self._stepper.record(detector, here)])
            if detector.margin(here.node.x) < _NEAR_BOUND:
                return End.STATE_BOUND
            self.failure = stalled.failure
            return End.STALLED

    def _stretch(self) -> tuple[list[Advance], Iterable[PointRecord]]:
        """Take a stretch of steps, and record their points together. It ends early where the branch gets difficult."""
        tip, problem, room = self._tip, self._tip.detector.problem, self._stop.distance
        # A limit on the stride needs each record before the next step, and so does a stop condition that is near.
        singly = self._plan.stride or self._retaken or room < 2 * tip.length
        if singly or not isinstance(problem, Batched) or problem.stretch == 1:
            advance = self._stepper.advance(tip, self._longest, self._plan.stop)
            return [advance], [self._stepper.record(tip.detector, point) for point in advance.points]
        advances = [last := self._stepper.advance(tip, np.inf, None)]
        # What fails beyond the first step may be the fault of a mesh that will not be kept. If not, it fails again.
        with suppress(Stalled, ComputationError):
            for _ in range(problem.stretch - 1):
                tip, room = last.reached, room - last.step.length
                ends = last.end or leaves(tip.detector.curve, tip.here.node)
                if ends or last.step.length < SHORT or room < tip.length:
                    break
                advances.append(last := self._stepper.advance(tip, np.inf, None))
        return advances, problem.records([point for advance in advances for point in advance.points])

    def _confirm(self, advances: list[Advance], recorded: Iterable[PointRecord]) -> End | None:
        """Keep the steps up to the first that must be taken again, or that ends the leg."""
        detector, made = self._tip.detector, iter(recorded)
        for advance in advances:
            records = list(islice(made, len(advance.points)))
            if self._stop.overrun(advance, records) or self._strides_too_far(advance, records):
                return None
            if self._refines(advance, records):
                return None
            self._tip, self._retaken = advance.reached, 0
            end = advance.end or (self._reason_to_end(records[-1]) if records else None)
            if not records and self._unreported:  # the leg ends on a point that was too close to the last to report
                records = [self._stepper.record(detector, self._tip.here)]
            self._unreported += advance.step.length
            if end or self._plan.stride or len(records) > 1 or self._unreported > SHORT:
                self._report(records)
            if end:
                return end
        if (renew := getattr(detector.problem, "renewed", None)) and (other := renew(self._tip.here.node, records[-1])):
            self._moves(self._tip, other)
        return None

    def _strides_too_far(self, advance: Advance, records: list[PointRecord]) -> bool:
        """Whether the step breaks the plan's limit on the stride. The next one is fitted to that limit."""
        if not (self._plan.stride and records) or advance.step.corner:
            return False
        last = self._stepper.record(advance.start.detector, advance.start.here)
        length, stride = advance.step.length, self._plan.stride(last, records[-1])
        self._longest = max(0.9 * length / stride, _FINEST) if stride > 0 else np.inf
        return stride > 1 and length > 2 * _FINEST

    def _refines(self, advance: Advance, records: list[PointRecord]) -> bool:
        """Go back to the start of the step on another discretization, if one of its points asks for that."""
        start, own = advance.start, advance.start.detector.problem
        asked = (own.refined(point.node, record) for point, record in zip(advance.points, records, strict=True))
        if (problem := next(filter(None, asked), None)) is None:
            return False
        self._retaken += len(problem.fields) <= len(own.fields) or not self._retaken
        # If the move fails, the step stands, and its records say that they miss the tolerance.
        return self._retaken <= _RETAKES and self._moves(start, problem)

    def _moves(self, tip: Tip, problem: Problem) -> bool:
        """Go on from this tip on another discretization, if the point can be solved there."""
        detector, place = tip.detector.on(problem), tip.place.on(problem)
        try:
            node = detector.curve.solved(place.x, place.direction)
        except Rejected:
            return False
        self._tip = Tip(detector, detector.monitor(node), tip.length, None, tip.corners)
        return True

    def _reason_to_end(self, record: PointRecord) -> End | None:
        detector, node = self._tip.detector, self._tip.here.node
        if leaves(detector.curve, node):
            return End.RANGE
        return End.UNBOUNDED if self._growth.endless(detector.curve, node) else detector.problem.end(node, record)

    def _passes_border(self, end: End) -> bool:
        """Go on beyond the end, if that is a border at which the problem changes its equations."""
        old, here = self._tip.detector, self._tip.here
        if not isinstance(old.problem, Piecewise):
            return False
        if isinstance(place := old.problem.beyond(here.node, old.curve.sizes, end), End):
            self._end = place
            return True
        detector = _beyond(old, place)
        self._restart(detector, detector.monitor(detector.curve.node(place.x, place.direction)))
        self._report(_across_border((old, here), (detector, self._tip.here), self._plan.at))
        self._report([self._stepper.record(detector, self._tip.here)])
        self.failure = None
        return True


def _beyond(detector: Detector, place: Place) -> Detector:
    """The Detector of the equations beyond a border. The metric is kept, unless they have other fields."""
    problem = place.problem
    if problem.fields.max() == detector.problem.fields.max():
        return detector.on(problem)
    limits = detector.curve.limits
    return Detector(problem, Curve(problem, limits, natural_sizes(problem, place.x, limits), detector.curve.accuracy))


def _after_origin(
    detector: Detector, origin: np.ndarray, here: MonitoredNode, values: tuple[float, ...]
) -> list[PointRecord]:
    """The points from a branch point up to the start of a leg. The tangent there is that of a parabola."""
    tangent = 2 * detector.curve.unit(here.node.x - origin) - here.node.tangent
    first = replace(here, node=replace(here.node, x=origin, tangent=tangent))
    try:
        points = wanted_between(detector, first, here, values)
    except Rejected:  # the parabola is too far from the branch, so steps go back along that
        inside = sorted(
            (p for p in values if (p - origin[-1]) * (p - here.node.p) < 0), key=lambda p: abs(p - origin[-1])
        )
        points = [*filter(None, (walked(detector, here.node.x, p) for p in inside)), here]
    return [detector.record(point) for point in points]


def _across_border(
    before: tuple[Detector, MonitoredNode], after: tuple[Detector, MonitoredNode], values: tuple[float, ...]
) -> Iterator[PointRecord]:
    """The points within the short hop over a border: a fold if the parameter turns there, and the wanted ones."""
    (old, a), (_, b) = before, after
    if a.node.tangent[-1] * b.node.tangent[-1] < 0:
        yield old.record(replace(a, event=Event(PointKind.FOLD)))
    for p in sorted((p for p in values if (p - a.node.p) * (p - b.node.p) < 0), reverse=b.node.p < a.node.p):
        for detector, near in (before, after):
            if point := walked(detector, near.node.x, p):
                yield detector.record(point)
                break


class _StopForecast:
    """Tells how far steps may run ahead of their records before a stop condition comes true."""

    def __init__(self, stop: Stop | None) -> None:
        self._stop, self._excess = stop, np.nan
        self.distance = 0.0 if stop else np.inf
        """By the secant through the last two points. Where it is 0, each step looks for the stop itself."""

    def overrun(self, advance: Advance, records: list[PointRecord]) -> bool:
        """Take note of a step. True if it ran past the stop without looking for it, and so must be taken again."""
        if not (self._stop and records) or advance.end is End.STOP:
            return False
        excesses = [self._stop(record) for record in records]
        if self.distance and max(excesses) > 0:
            self.distance = 0.0
            return True
        rise, self._excess = excesses[-1] - self._excess, excesses[-1]
        self.distance = -self._excess / rise * advance.step.length if rise > 0 else np.inf if rise <= 0 else 0.0
        return False


class _Growth:
    """Watches for an asymptote: the solution doubles again and again while the parameter converges."""

    def __init__(self, curve: Curve, start: Node) -> None:
        self._scale, self._sizes = curve.scale, curve.sizes
        self._parameters = [start.p]

    def endless(self, curve: Curve, node: Node) -> bool:
        if curve.scale is self._scale:
            return False
        self._scale, sizes = curve.scale, curve.sizes
        if not (sizes > 2 * self._sizes).any():
            return False
        self._sizes = sizes
        self._parameters.append(node.p)
        moves = np.abs(np.diff(self._parameters[-4:]))
        typical = curve.limits.typical(node.p)
        moves = np.where(moves > 1e-8 * typical, moves, 0.0)
        return bool(len(moves) == 3 and moves[0] >= moves[1] >= moves[2] and moves[2] < 1e-4 * typical)
