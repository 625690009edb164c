"""One direction of a branch: steps, the events between them, finer meshes, and the reason to stop."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice, pairwise
from typing import cast

import numpy as np

from contfish.continuation.branches.arc import Arc
from contfish.continuation.branches.events import Detector, MonitoredNode
from contfish.continuation.branches.seams import Gap, Landing
from contfish.continuation.curve import Curve, Range, natural_sizes
from contfish.continuation.steady import SteadyProblem
from contfish.continuation.stepping import Stalled, Step, StepControl, attempts, corners_after, follow, leaves
from contfish.continuation.system import Event, Node, Piecewise, Place, Problem, Rejected
from contfish.records import End, PointRecord

_ON_BOUND = 1e-8
_CROWDED = 1e-3  # a regular point closer than this to the one before is not reported
_RETAKES = 8
_SLOWING = 0.02  # steps shorten before a seam, so longer ones need not look for it
_FINEST = 1e-6  # a value that changes too much over this length jumps


@dataclass(frozen=True)
class BranchPlan:
    """Where a branch may go, and what is wanted on the way."""

    limits: Range
    at: tuple[float, ...] = ()
    """Values of the parameter at which to solve as well."""
    stop: Callable[[PointRecord], float] | None = None
    """Positive where the branch is to end. It is solved for fastest if it passes smoothly through 0."""
    max_points: int = 2000
    fences: tuple[Place, ...] = ()
    """Places from which on another trace has covered the branch."""
    stride: Callable[[PointRecord, PointRecord], float] | None = None
    """How far apart two points are, in units of the most that neighbours may be."""
    steps: StepControl = field(default_factory=StepControl)
    """Each leg starts with a copy."""

    def stops_at(self, point: PointRecord) -> bool:
        return self.stop is not None and self.stop(point) > 0


def curve_on(problem: Problem, other: Curve) -> Curve:
    """The same curve and metric, on another discretization."""
    return Curve(problem, other.limits, other.sizes[problem.fields], other.accuracy)


class Leg:
    """Iterating yields the points after the start. It can be left off and taken up again."""

    def __init__(
        self,
        problem: Problem,
        curve: Curve,
        start: Node | MonitoredNode,
        course: BranchPlan,
        origin: np.ndarray | None = None,
    ) -> None:
        """`origin` is a branch point just before the start, from which on values of the parameter are wanted."""
        self.problem, self.curve, self.course = problem, curve_on(problem, curve), course
        self.end: End | None = None
        self.home: Place | None = None
        """The branch has closed if it gets here."""
        self._fences = list(course.fences)
        self._control = replace(course.steps)
        self._here = start if isinstance(start, MonitoredNode) else self._detector.sample(start)
        self._before: MonitoredNode | None = None
        self._unreported, self._longest = 0.0, np.inf
        self._recorded: tuple[MonitoredNode, PointRecord] | None = None
        self._growth = _Growth(self.curve, self._here.node)
        self._points = self._pieces(origin)

    def __iter__(self) -> Iterator[PointRecord]:
        return self._points

    @property
    def tip(self) -> Place:
        return Place(self.problem, self._here.node.x, self._here.node.tangent)

    @property
    def _detector(self) -> Detector:
        return Detector(self.problem, self.curve)

    def _pieces(self, origin: np.ndarray | None) -> Iterator[PointRecord]:
        """Walk on past each border at which the problem changes its equations."""
        while True:
            last = []
            for record in self._walk(origin):
                if self.end:  # it is held until that end is sure
                    last.append(record)
                else:
                    yield record
            problem, end, origin = self.problem, cast(End, self.end), None
            place = problem.beyond(self._here.node, self.curve.sizes, end) if isinstance(problem, Piecewise) else end
            self.end = place if isinstance(place, End) else None
            yield from last
            if isinstance(place, End):
                return
            border = self._detector, self._here
            if place.problem.fields.max() == problem.fields.max():
                self.curve = curve_on(place.problem, self.curve)
            else:
                limits = self.curve.limits
                self.curve = Curve(place.problem, limits, natural_sizes(place.problem, place.x, limits))
                self._growth = _Growth(self.curve, self._here.node)
            self.problem = place.problem
            self._here, self._before = self._detector.sample(self.curve.node(place.x, place.direction)), None
            self._control = replace(self.course.steps)
            yield from across_border(border, (self._detector, self._here), self.course.at)
            yield self._record(self._here)

    def _walk(self, origin: np.ndarray | None) -> Iterator[PointRecord]:
        if origin is not None:
            yield from self._opening(origin)
        corners, end = 0, End.RANGE if leaves(self.curve, self._here.node) else None
        while end is None:
            if self._control.length < _SLOWING and (leap := self._leap()):
                yield from leap[0][:-1]
                self.end = end = leap[1]
                yield leap[0][-1]
                continue
            try:
                step, samples, records, end = self._advance()
                corners = corners_after(step, corners)
            except Stalled:
                if self._unreported:
                    yield self._record(self._here)
                on_bound = self.problem.margin(self._here.node.x, self.curve.scale) < 1e-4
                end = End.STATE_BOUND if on_bound else End.STALLED
                break
            self._control.succeeded(step.length, step.turn)
            if samples:
                self._before, self._here = None if step.corner else self._here, samples[-1]
                self.curve.grow(self._here.node.x)
                self.curve.shrink(self._here.node)
                end = end or self._reason_to_end(records[-1])
            elif end and self._unreported:  # the leg ends on a point that was too close to the last to report
                records = [self._record(self._here)]
            self._unreported += step.length
            if end or len(records) > 1 or self._unreported > _CROWDED or self.course.stride:
                self._unreported = 0.0
                yield from records[:-1]
                self.end = end
                yield from records[-1:]
        self.end = end

    def _leap(self) -> tuple[list[PointRecord], End | None] | None:
        """Go over a seam that lies just ahead. Returns the points up to the landing, and any reason to end there."""
        here, course = self._here, self.course
        heading = here.node.tangent[-1] / self.curve.scale[-1]
        if not isinstance(self.problem, SteadyProblem) or abs(heading) < 0.01:
            return None
        gap = Gap(self.problem, self.curve, here.node.x, np.sign(heading))
        if not (last := gap.leap()):
            return None

        def margin(landing: Landing) -> float:
            return landing.problem.margin(landing.sample.node.x, landing.curve.scale)

        try:
            end = None
            if margin(last) < -_ON_BOUND:
                last, end = gap.root(margin, last), End.STATE_BOUND
            if (stop := course.stop) and course.stops_at(last.record):
                last, end = gap.root(lambda landing: stop(landing.record), last), End.STOP
            wanted = [
                gap.at(p, Event("at")) for p in set(course.at) if 0 < (p - here.node.p) / (last.p - here.node.p) <= 1
            ]
            points = [*gap.events(here, last), *wanted, *([] if last.p in course.at else [last])]
        except Rejected:
            return None
        self.problem, self.curve, self._here, self._before = last.problem, last.curve, last.sample, None
        self._control, self._unreported, self._growth = (
            replace(course.steps),
            0.0,
            _Growth(self.curve, last.sample.node),
        )
        records = [landing.record for landing in sorted(points, key=lambda landing: heading * landing.p)]
        return records, end or self._reason_to_end(last.record)

    def _opening(self, origin: np.ndarray) -> Iterator[PointRecord]:
        here, chord = self._here, self._here.node.x - origin
        first = replace(here, node=replace(here.node, x=origin, tangent=2 * self.curve.unit(chord) - here.node.tangent))
        with suppress(Rejected):
            yield from map(self._record, wanted_between(self._detector, first, here, self.course.at))

    def _advance(self) -> tuple[Step, list[MonitoredNode], list[PointRecord], End | None]:
        """Take a step; take it again on a finer discretization for as long as any of its points asks."""
        retaken = 0  # on no more unknowns: two of its points may ask for opposite things
        while True:
            last = self._record(self._here) if self.course.stride else None
            step, samples, end = self._step()
            records = [self._record(sample) for sample in samples]
            if last and self.course.stride and records and not step.corner:
                stride = self.course.stride(last, records[-1])
                self._longest = max(0.9 * step.length / stride, _FINEST) if stride > 0 else np.inf
                if stride > 1 and step.length > 2 * _FINEST:
                    continue
            finer = (self.problem.refined(s.node, record) for s, record in zip(samples, records, strict=True))
            problem = next(filter(None, finer), None)
            retaken += isinstance(problem, SteadyProblem) and len(problem.fields) == len(self.problem.fields)
            if problem is None or retaken > _RETAKES or not self._move_to(problem):
                return step, samples, records, end

    def _step(self) -> tuple[Step, list[MonitoredNode], End | None]:
        detector, here = self._detector, self._here
        limit = min(self._longest, detector.safe_length(self._before, here) if self._before else np.inf)
        # Extended systems renew their own equations as they go, so only steady states are extrapolated.
        # And along a pinned mode, nothing would correct the extrapolation.
        smooth = isinstance(self.problem, SteadyProblem) and not self.problem.neutral
        before = self._before.node if self._before and smooth else None
        for step in attempts(self.curve, here.node, self._control, limit, before):
            if self._control.length < _CROWDED and self.curve.disregard_rounding(here.node.x):
                return self._afresh()
            with suppress(Rejected):
                node, arrival = self._arrival(step.node)
                there = detector.sample(node)
                events = detector.at_corner(here, there) if step.corner else detector.between(here, there)
                if not arrival and not leaves(self.curve, node) and detector.ends_on_pitchfork(here, there, events):
                    continue
                samples, end = self._cut([here, *events, there])
                return step, samples, end or arrival
        if self.curve.disregard_rounding(here.node.x):
            return self._afresh()
        raise Stalled

    def _afresh(self) -> tuple[Step, list[MonitoredNode], End | None]:
        """Step again, in a metric that has changed."""
        node = self._here.node
        self._here = replace(self._here, node=self.curve.node(node.x, node.tangent))
        self._control, self._before, self._growth = replace(self.course.steps), None, _Growth(self.curve, node)
        return self._step()

    def _cut(self, samples: list[MonitoredNode]) -> tuple[list[MonitoredNode], End | None]:
        """Add the wanted values of the parameter, and drop what lies beyond a bound or the stop condition."""
        detector = self._detector
        kept: list[MonitoredNode] = []
        for a, b in pairwise(samples):
            end = None
            if self._margin(b.node.x) < -_ON_BOUND:
                if self._margin(a.node.x) < _ON_BOUND:
                    return kept, End.STATE_BOUND
                b, end = detector.sample(Arc(self.curve, a.node, b.node).root(self._margin)), End.STATE_BOUND
            if self.course.stop and self.course.stops_at(self._record(b)):
                met = self._stop_between(a, b, self.course.stop)
                b, end = b if met is b.node else detector.sample(met), End.STOP
            kept += wanted_between(detector, a, b, self.course.at)
            if end:
                return kept, end
        return kept, None

    def _stop_between(self, a: MonitoredNode, b: MonitoredNode, stop: Callable[[PointRecord], float]) -> Node:
        """A steady state's values cost far less than its record, and are all that most conditions read."""
        arc, problem, beyond = Arc(self.curve, a.node, b.node), self.problem, self._record(b)

        def by_record(x: np.ndarray) -> float:
            return stop(problem.record(arc.node_at(x), b.reading, Event()))

        def by_values(x: np.ndarray) -> float:
            assert isinstance(problem, SteadyProblem)
            u, p = x[:-1], float(x[-1])
            return stop(replace(beyond, parameters=problem.at(p).parameters, values=problem.values(u, p)))

        cheap = isinstance(problem, SteadyProblem) and by_values(a.node.x) < 0
        return arc.first(by_values if cheap else by_record)

    def _arrival(self, node: Node) -> tuple[Node, End | None]:
        """Cut the step to `node` short where it passes through `home` or a fence, in their direction."""
        self.home = self.home and self.home.on(self.problem)
        self._fences = [fence.on(self.problem) for fence in self._fences]
        for place in filter(None, (self.home, *self._fences)):
            arc = Arc(self.curve, self._here.node, node)
            share = arc.share_of(place.x)
            if 1e-6 < share <= 1 and self.curve.length(arc.guess(share) - place.x) < 0.1 * arc.length + 1e-5:
                met = arc.node(share)
                if self.curve.length(met.x - place.x) < 1e-5 and self.curve.turn(met.tangent, place.direction) < 0.3:
                    return met, End.CLOSED if place is self.home else End.BRANCH_POINT
        return node, None

    def _reason_to_end(self, record: PointRecord) -> End | None:
        node = self._here.node
        if leaves(self.curve, node):
            return End.RANGE
        return End.UNBOUNDED if self._growth.endless(self.curve, node) else self.problem.end(node, record)

    def _move_to(self, problem: Problem) -> bool:
        curve, tip = curve_on(problem, self.curve), self.tip.on(problem)
        try:
            node = curve.solved(tip.x, tip.direction)
        except Rejected:
            return False
        self.problem, self.curve = problem, curve
        self._here, self._before = self._detector.sample(node), None
        return True

    def _margin(self, x: np.ndarray) -> float:
        return self.problem.margin(x, self.curve.scale)

    def _record(self, sample: MonitoredNode) -> PointRecord:
        if self._recorded is None or self._recorded[0] is not sample:
            self._recorded = sample, self.problem.record(sample.node, sample.reading, sample.event)
        return self._recorded[1]


def wanted_between(
    detector: Detector, a: MonitoredNode, b: MonitoredNode, values: tuple[float, ...]
) -> list[MonitoredNode]:
    """The points after a, up to b, at the given values of the parameter; then b, unless it is one of them."""
    low, high = sorted((a.node.p, b.node.p))
    inside = sorted({p for p in values if low < p < high}, reverse=b.node.p < a.node.p)
    arc = Arc(detector.curve, a.node, b.node) if inside else None
    wanted = [replace(detector.sample(arc.at_parameter(p)), event=Event("at")) for p in inside if arc]
    on_value = b.node.p in values and b.event.kind == "regular"
    return [*wanted, replace(b, event=Event("at")) if on_value else b]


def across_border(
    before: tuple[Detector, MonitoredNode], after: tuple[Detector, MonitoredNode], values: tuple[float, ...]
) -> Iterator[PointRecord]:
    """The points within the short hop over a border: a fold if the parameter turns there, and the wanted ones."""
    (old, a), (_, b) = before, after
    if a.node.tangent[-1] * b.node.tangent[-1] < 0:
        yield old.problem.record(a.node, a.reading, Event("fold"))
    for p in sorted((p for p in values if (p - a.node.p) * (p - b.node.p) < 0), reverse=b.node.p < a.node.p):
        for detector, near in (before, after):
            if node := walked(detector.problem, detector.curve, near.node.x, p):
                yield detector.problem.record(node, detector.sample(node).reading, Event("at"))
                break


def walked(problem: Problem, curve: Curve, x: np.ndarray, p: float) -> Node | None:
    """The valid solution at p, by steps from one that is not far off; None if they do not reach it."""
    with suppress(Rejected, Stalled):
        start = curve.node(x, np.sign(p - x[-1]) * curve.along_parameter())
        for a, b in pairwise(chain([start], islice(follow(curve, start, StepControl()), 100))):
            if (a.p - p) * (b.p - p) <= 0:
                node = Arc(curve, a, b).at_parameter(p)
                return node if problem.margin(node.x, curve.scale) > -10 * _ON_BOUND else None
    return None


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
