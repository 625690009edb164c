"""The test functions along a branch, and what they tell of the next step.

An event shows as a test function that changes sign, or as a turn of the parameter.
"""

from dataclasses import replace

import numpy as np

from contfish.continuation.curve import Curve
from contfish.continuation.system import EventTests, MonitoredNode, Node, Problem
from contfish.linear.vectors import max_norm
from contfish.records import PointKind, PointRecord

NARROW = 3e-4
"""The length of a piece on which the cubic between its ends is as good as a solution."""

_CROSSING = 4e-3  # an event is approached until it is this near, and then stepped over
_AIMED = 0.06  # or this near, if no other test could cancel it
_NEIGHBOURS = 2.0  # eigenvalues within this many gaps of the axis tell how fast those next to it may move
_SWAP = 3.0  # two eigenvalues, each half as fast again as the fastest that was seen
_FLAT = 1e-9  # a tangent whose parameter moves less than this has no sense in it
_VERTICAL = 1e-11  # and with less than this it stands still


class Detector:
    """A Problem and its Curve, which together tell what happens at a point."""

    def __init__(self, problem: Problem, curve: Curve) -> None:
        self.problem, self.curve = problem, curve

    def on(self, problem: Problem) -> "Detector":
        """The Detector of another discretization, in the same metric."""
        return Detector(problem, self.curve.on(problem))

    def record(self, point: MonitoredNode) -> PointRecord:
        return self.problem.record(point.node, point.indicators, point.event)

    def margin(self, x: np.ndarray) -> float:
        return self.problem.margin(x, self.curve.scale)

    def monitor(self, node: Node, indicators: EventTests | None = None) -> MonitoredNode:
        """The node with its test functions, which are computed unless they are given."""
        indicators = indicators or self.problem.indicators(node.x, node.jacobian)
        vertical = abs(node.tangent[-1]) < _VERTICAL * self.curve.scale[-1]
        if vertical and len(indicators.tests) and len(indicators.spectrum):
            # All along a vertical branch one eigenvalue is 0, and the sign of its error must make no events.
            level = np.maximum(np.abs(indicators.threshold), 1e-7 * np.sort(np.abs(indicators.tests))[:3].max())
            indicators = replace(indicators, threshold=np.copysign(level, indicators.threshold))
        return MonitoredNode(node, indicators)

    def ends_on_pitchfork(self, a: MonitoredNode, b: MonitoredNode, events: list[MonitoredNode]) -> bool:
        """Whether a step ends just past a branch point at which it turns, so that the next might find that again."""
        if not events or events[-1].event.kind != PointKind.BRANCH or not _FLAT < abs(self.heading(b)) < 0.02:
            return False
        whole, beyond = (self.curve.length(b.node.x - each.node.x) for each in (a, events[-1]))
        return beyond < NARROW / 5 and whole > NARROW / 2

    def at_corner(self, a: MonitoredNode, b: MonitoredNode) -> list[MonitoredNode]:
        """A fold, if the parameter turns back at a kink between a and b."""
        event = self.problem.event(a.indicators, (), PointKind.FOLD) if self.turns(a, b) else None
        return [MonitoredNode(a.node, a.indicators, event)] if event else []

    def safe_length(self, before: MonitoredNode, here: MonitoredNode) -> float:
        """A length that will not leap over two events that cancel: tests that head for 0 are approached."""
        count = min(len(before.indicators.tests), len(here.indicators.tests))
        old, new, threshold = before.indicators.tests[:count], here.indicators.tests[:count], here.indicators.threshold
        noise = 10 * np.abs(threshold[:count] if isinstance(threshold, np.ndarray) else threshold)
        nearing = (new * (old - new) > 0) & (np.abs(new) > noise)
        earlier, heading = self.heading(before), self.heading(here)
        turning = abs(heading) > 10 * _FLAT and heading * (earlier - heading) > 0
        if not (turning or nearing.any()):
            return np.inf
        # The secants give the distance to each zero, and to the fold.
        stride, pairs = self.curve.length(here.node.x - before.node.x), zip(old[nearing], new[nearing], strict=True)
        zeros = sorted((float(stride * b / (a - b)), bool(b > 0)) for a, b in pairs)
        (first, sign), *others = zeros or [(np.inf, True)]
        opposed = next((distance for distance, other in others if other != sign), np.inf)
        nearest = min(first, fold := stride * heading / (earlier - heading) if turning else np.inf)
        aimed = nearest <= (_AIMED if opposed > 2 * nearest else _CROSSING)
        length = nearest + 0.6 * min(nearest, _CROSSING) if aimed else 0.7 * nearest
        if opposed > 1.02 * first:
            length = min(length, (first + opposed) / 2)
        elif opposed < np.inf and not turning:  # too close together to tell which comes first
            length = 0.7 * nearest
        if abs(heading) >= 0.02:
            return max(length, 1e-6)
        # The turn may be a pitchfork, where the corrector is singular. The step should end well to one side of it.
        length = max(length, NARROW)
        return fold + min(fold, NARROW) if abs(length - fold) < NARROW / 2 and fold > NARROW / 2 else length

    def swerve(self, before: MonitoredNode, here: MonitoredNode, there: MonitoredNode) -> float:
        """How much closer to 0 a test has come than its secant foretold, as a fraction of its size.

        That is all that shows of a narrow window of instability from outside. The two tests nearest to 0 count.
        """
        count = min(len(point.indicators.tests) for point in (before, here, there))
        old, now, new = (point.indicators.tests[:count].tolist() for point in (before, here, there))
        noise = 10 * (np.abs(here.indicators.threshold) + 0 * here.indicators.tests)[:count]
        clear = sorted((abs(now[i]), i) for i in np.flatnonzero(np.abs(now) > noise).tolist())
        ratio = self.curve.length(there.node.x - here.node.x) / (self.curve.length(here.node.x - before.node.x) or 1.0)
        return max(((now[i] + ratio * (now[i] - old[i]) - new[i]) / now[i] for _, i in clear[:2]), default=0.0)

    def speed(self, a: MonitoredNode, b: MonitoredNode) -> float:
        """How fast the eigenvalues on both sides of the axis move from a to b. 0 if they all lie on one side."""
        if not (gap := max(a.indicators.gap, b.indicators.gap)):
            return 0.0
        count = min(len(a.indicators.tests), len(b.indicators.tests))
        first, last = a.indicators.tests[:count], b.indicators.tests[:count]
        near = np.minimum(np.abs(first), np.abs(last)) < _NEIGHBOURS * gap
        return float(np.abs(last - first)[near].max(initial=0.0)) / (self.curve.length(b.node.x - a.node.x) or np.inf)

    def may_swap(self, a: MonitoredNode, b: MonitoredNode, speed: float) -> bool:
        """Whether two eigenvalues could have crossed the axis in opposite senses, which leaves their count as it was.

        Together they would have to travel the gap about the axis at a, and that at b. Tests are sorted, and so hide
        part of each move: the `speed` that was seen before counts too.
        """
        if not ((first := a.indicators.gap) and (last := b.indicators.gap)):
            return False
        return _SWAP * max(speed, self.speed(a, b)) * self.curve.length(b.node.x - a.node.x) > first + last

    def heading(self, point: MonitoredNode) -> float:
        """How fast the parameter changes along the branch, from −1 to 1."""
        relative = point.node.tangent / self.curve.scale
        return float(relative[-1]) / max_norm(relative)

    def turns(self, a: MonitoredNode, b: MonitoredNode) -> bool:
        """Whether the parameter turns back between two points."""
        opposed = (a.node.tangent[-1] > 0) != (b.node.tangent[-1] > 0)
        return bool(opposed) and max(abs(self.heading(a)), abs(self.heading(b))) > _FLAT

    def is_vertical(self, point: MonitoredNode) -> bool:
        """Whether the parameter stands still at the point, and not only there, as it does at a fold."""
        if abs(self.heading(point)) > _VERTICAL:
            return False
        node = point.node
        further = self.curve.node(np.append(node.u + _CROSSING * node.tangent[:-1], node.p), node.tangent)
        return abs(further.tangent[-1]) < _FLAT * self.curve.scale[-1]
