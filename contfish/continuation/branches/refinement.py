"""Solve a point again on ever finer discretizations, until one meets the tolerance."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from contfish.continuation.branches.events import Detector
from contfish.continuation.curve import Curve
from contfish.continuation.system import Event, MonitoredNode, Node, Place
from contfish.records import PointRecord


@dataclass(frozen=True)
class ResolvedPoint:
    """A point and its record, with the discretization that they belong to."""

    detector: Detector
    point: MonitoredNode
    record: PointRecord

    @property
    def p(self) -> float:
        return self.point.node.p


def resolved(
    detector: Detector, node: Node, solve: Callable[[Curve, Place], Node], event: Event | None = None
) -> ResolvedPoint:
    """Refine for as long as the node's record asks. `solve` finds the node near a place that was carried over."""
    while True:
        point = replace(detector.monitor(node), event=event or Event())
        record = detector.record(point)
        if not (finer := detector.problem.refined(node, record)):
            return ResolvedPoint(detector, point, record)
        place, detector = Place(detector.problem, node.x, node.tangent).on(finer), detector.on(finer)
        node = solve(detector.curve, place)
