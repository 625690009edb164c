"""One step along a branch: the events and the wanted points within it, cut short where the branch ends."""

from collections import deque
from dataclasses import replace
from itertools import pairwise
from math import sqrt
from typing import NamedTuple

import numpy as np

from contfish.continuation.branches.arc import Arc
from contfish.continuation.branches.events import Detector
from contfish.continuation.branches.location import events_between
from contfish.continuation.branches.plan import BranchPlan, Stop
from contfish.continuation.branches.wanted import wanted_between
from contfish.continuation.stepping import Stalled, Step, StepControl, attempts, corners_after, leaves
from contfish.continuation.system import Batched, Event, MonitoredNode, Node, Place, Rejected
from contfish.records import End, PointRecord

ON_BOUND = 1e-8
"""The margin within which a point lies on a bound."""

SHORT = 1e-3
"""The length below which a step is in trouble, or too close to the last to be worth a point."""

# A solution that grows while its parameter all but stands still heads for an asymptote. Its steps may be longer.
_ESCAPING, _ESCAPE = 0.01, 0.6
_SWERVE = 0.03  # of a test in a long step. One that swerves twice as much is taken again, shorter
_REMEMBERED = 3  # records: those of a step's two ends, and of an event between


class Tip(NamedTuple):
    """How far a leg has come, and all that its next step depends on. A leg may go back to an earlier one."""

    detector: Detector
    here: MonitoredNode
    length: float
    """That of the next step, unless an event is near."""
    before: MonitoredNode | None = None
    """The point before, unless a corner or a change of the discretization lies between."""
    corners: int = 0

    @property
    def place(self) -> Place:
        return Place(self.detector.problem, self.here.node.x, self.here.node.tangent)


class Advance(NamedTuple):
    """A step that has been taken, with the points that it reports."""

    start: Tip
    step: Step
    points: list[MonitoredNode]
    reached: Tip
    end: End | None


class Stepper:
    """Takes the steps of one leg."""

    def __init__(self, plan: BranchPlan) -> None:
        self._plan, self._fences, self._control = plan, list(plan.fences), replace(plan.steps)
        self._recorded: deque[tuple[np.ndarray, PointRecord]] = deque(maxlen=_REMEMBERED)
        self._troubled = SHORT
        self.home: Place | None = None
        """The branch has closed if it gets here."""

    def advance(self, tip: Tip, longest: float, stop: Stop | None) -> Advance:
        """Take the longest step whose events can be located, up to where `stop` comes true. Raises Stalled."""
        detector, here, control = tip.detector.on(tip.detector.problem), tip.here, self._control
        curve, before, control.length = detector.curve, tip.before, tip.length
        limit = min(longest, detector.safe_length(before, here)) if before else longest
        guide = before.node if before and getattr(detector.problem, "extrapolates", False) else None
        for step in attempts(curve, here.node, control, limit, guide):
            if (self._is_troubled(control.length) or step.corner) and curve.disregard_rounding(here.node.x):
                break
            try:
                node, arrival = self._arrival(detector, here.node, step)
                there = detector.monitor(node)
                swerve = detector.swerve(before, here, there) if before and 4 * step.length > control.wary else 0.0
                if swerve > 2 * _SWERVE and step.length > 1.3 * control.wary:
                    continue
                if step.corner:
                    events = detector.at_corner(here, there)
                else:
                    events = events_between(detector, here, there, before)
                if detector.ends_on_pitchfork(here, there, events) and not arrival and not leaves(curve, node):
                    continue
                points, end = self._cut(detector, [here, *events, there], stop)
                start = Tip(tip.detector, here, control.length, before, tip.corners)
                reached = _reached(start, detector, control, step, points, swerve)
                return Advance(start, step, points, reached, end or arrival)
            except Rejected as rejected:
                control.failure = rejected.failure
        else:
            if not curve.disregard_rounding(here.node.x):
                raise Stalled(control.failure)
        here = replace(here, node=curve.node(here.node.x, here.node.tangent))  # in the metric that has changed
        return self.advance(Tip(detector, here, self._plan.steps.length), longest, stop)

    def record(self, detector: Detector, point: MonitoredNode) -> PointRecord:
        """A stop condition and a limit on the stride read the records of the last few points again."""
        for known, record in self._recorded:
            if known is point.node.x and record.kind == point.event.kind:
                return record
        self._recorded.append((point.node.x, record := detector.record(point)))
        return record

    def _is_troubled(self, length: float) -> bool:
        """Whether steps have just become short, or ten times as short again. Rounding may be the cause."""
        troubled = length < self._troubled
        self._troubled = length / 10 if troubled else min(SHORT, max(self._troubled, length / 10))
        return troubled

    def _arrival(self, detector: Detector, start: Node, step: Step) -> tuple[Node, End | None]:
        """Cut the step short where it passes through `home` or a fence, in their direction."""
        problem, curve, node = detector.problem, detector.curve, step.node
        self.home = self.home and self.home.on(problem)
        self._fences = [fence.on(problem) for fence in self._fences]
        for place in filter(None, (self.home, *self._fences)):
            if curve.length(place.x - start.x) > 3 * step.length + 1e-4:
                continue
            arc = Arc(curve, start, node)
            position = arc.position_of(place.x)
            if 1e-6 < position <= 1 and curve.length(arc.guess(position) - place.x) < 0.1 * arc.length + 1e-5:
                met = arc.node(position)
                if curve.length(met.x - place.x) < 1e-5 and curve.turn(met.tangent, place.direction) < 0.3:
                    return met, End.CLOSED if place is self.home else End.BRANCH_POINT
        return node, None

    def _cut(
        self, detector: Detector, points: list[MonitoredNode], stop: Stop | None
    ) -> tuple[list[MonitoredNode], End | None]:
        """Add the wanted values of the parameter, and drop what lies beyond a bound or the stop condition."""
        kept = list[MonitoredNode]()
        for a, b in pairwise(points):
            end = None
            if detector.margin(b.node.x) < -ON_BOUND:
                if detector.margin(a.node.x) < ON_BOUND:
                    return kept, End.STATE_BOUND
                b, end = detector.monitor(Arc(detector.curve, a.node, b.node).root(detector.margin)), End.STATE_BOUND
            if stop and stop(self.record(detector, b)) > 0:
                met = self._stop_between(detector, a, b, stop)
                b, end = b if met is b.node else detector.monitor(met), End.STOP
            kept += wanted_between(detector, a, b, self._plan.at)
            if end:
                return kept, end
        return kept, None

    def _stop_between(self, detector: Detector, a: MonitoredNode, b: MonitoredNode, stop: Stop) -> Node:
        """The node at which the stop condition comes true. If it reads only values, no whole record is made."""
        arc, problem, beyond = Arc(detector.curve, a.node, b.node), detector.problem, self.record(detector, b)
        if not arc.length:  # an event lies on the step's own end
            return b.node
        if isinstance(problem, Batched) and stop(problem.revalued(beyond, a.node.x)) < 0:
            return arc.first(lambda x: stop(problem.revalued(beyond, x)))
        return arc.first(lambda x: stop(problem.record(arc.node_at(x), b.indicators, Event())))


def _reached(
    start: Tip, detector: Detector, control: StepControl, step: Step, points: list[MonitoredNode], swerve: float
) -> Tip:
    """The tip after a step. It takes over the step's `detector`, and brings its metric up to date."""
    corners = corners_after(step, start.corners, control)
    if not points:
        return start
    curve, scale, node = detector.curve, detector.curve.scale, points[-1].node
    curve.grow(node.x)
    escaping = curve.scale is not scale and abs(node.tangent[-1]) < _ESCAPING * scale[-1]
    control.succeeded(step.length, step.turn, _ESCAPE if escaping else 0.0)
    if swerve > 0:
        control.length = min(control.length, max(control.wary, step.length * sqrt(_SWERVE / swerve)))
    curve.shrink(node)
    curve.focus(node.x, start.here.node.x)
    return Tip(detector, points[-1], control.length, None if step.corner else start.here, corners)
