"""The points of a branch at given values of its parameter."""

from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice, pairwise

import numpy as np

from contfish.continuation.branches.arc import Arc
from contfish.continuation.branches.events import Detector
from contfish.continuation.stepping import Stalled, StepControl, follow
from contfish.continuation.system import Event, MonitoredNode, Node, Rejected
from contfish.records import PointKind

_WALK = 100  # steps, within which a value that is not far off is reached
_INSIDE = -1e-7  # the least margin of a valid point


def wanted_between(
    detector: Detector, a: MonitoredNode, b: MonitoredNode, values: tuple[float, ...]
) -> list[MonitoredNode]:
    """The points after a, up to b, at the given values of the parameter; then b, unless it is one of them."""
    if not values:
        return [b]
    low, high = sorted((a.node.p, b.node.p))
    inside = sorted({p for p in values if low < p < high}, reverse=b.node.p < a.node.p)
    arc = Arc(detector.curve, a.node, b.node)
    wanted = [as_wanted(detector, arc.at_parameter(p)) for p in inside]
    on_value = b.node.p in values and b.event.kind == PointKind.REGULAR
    return [*wanted, replace(b, event=Event(PointKind.AT)) if on_value else b]


def as_wanted(detector: Detector, node: Node) -> MonitoredNode:
    return replace(detector.monitor(node), event=Event(PointKind.AT))


def walked(detector: Detector, x: np.ndarray, p: float) -> MonitoredNode | None:
    """The valid solution at p, by steps from one that is not far off; None if they do not reach it."""
    curve = detector.curve
    with suppress(Rejected, Stalled):
        start = curve.node(x, np.sign(p - x[-1]) * curve.along_parameter())
        for a, b in pairwise(chain([start], islice(follow(curve, start, StepControl()), _WALK))):
            if (a.p - p) * (b.p - p) <= 0:
                node = Arc(curve, a, b).at_parameter(p)
                return as_wanted(detector, node) if detector.margin(node.x) > _INSIDE else None
    return None
