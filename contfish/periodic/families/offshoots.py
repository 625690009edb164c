"""The families that leave a branch point of cycles. A period doubling is one, if each cycle is run twice."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from contfish.continuation.branches.switching import Junction
from contfish.continuation.scales import by_field
from contfish.continuation.system import Event, Node
from contfish.periodic.problem import CycleProblem
from contfish.records import PointKind, PointRecord

DOUBLING = PointKind.PERIOD_DOUBLING


def twice(point: PointRecord) -> PointRecord:
    """The record of a cycle that is run twice, as far as restoring it goes."""
    arrays, vertices = dict(point.arrays), point.arrays["time_vertices"]
    arrays["orbit"] = np.concatenate([arrays["orbit"]] * 2)
    arrays["time_vertices"] = np.append(vertices[:-1], vertices + 1) / 2
    if "time_anchors" in arrays:
        arrays["time_anchors"] = np.append(arrays["time_anchors"], arrays["time_anchors"] + 1) / 2
    return replace(point, arrays=arrays).with_measures(period=2 * point.period)


def doubled(problem: CycleProblem, points: Sequence[PointRecord], index: int) -> tuple[list[PointRecord], int]:
    """The cycles about a period doubling, run twice, and its index among them. It alone is reported anew."""
    kept = [i for i, point in enumerate(points) if abs(i - index) < 8 and point.kind != PointKind.HOPF]
    around, index = [twice(points[i]) for i in kept], kept.index(index)
    here, x = problem.restore(around[index])
    node = here.isolated(x)
    indicators, count = here.indicators(x, node.jacobian), around[index].multiplicity
    critical = tuple(np.argsort(np.abs(indicators.spectrum))[:count].tolist())
    around[index] = here.record(node, indicators, Event(DOUBLING, critical, {"multiplicity": count}))
    return around, index


def doubles(point: PointRecord) -> bool:
    """Whether it is a period doubling of its own cycle, and not the end of a family that is doubled already."""
    return point.kind == DOUBLING and bool(np.abs(point.arrays["multipliers"] + 1).min() < 0.1)


def halves(problem: CycleProblem, point: PointRecord, ordinary: PointRecord) -> bool:
    """Whether the second half of a cycle repeats the first, as that of an `ordinary` one of its family does not."""
    orbits = [here.orbit(x[:-1], float(x[-1])) for here, x in map(problem.restore, (point, ordinary))]
    odd = [by_field(np.abs(o(o.mesh.times + 0.5) - o.u).max(axis=0), o.flow.fields) for o in orbits]
    own, usual = (odd / by_field(orbits[1].sizes, orbits[1].flow.fields)).max(axis=1)
    return bool(usual > 1e-4 and own < 0.05 * usual)


def ways_out(junction: Junction) -> Iterator[Node]:
    """A valid cycle on each other family through the point."""
    curve, taken = junction.curve, [junction.tangent]
    for node in junction.ways_out():
        chord = node.x - junction.x
        known = any(min(curve.turn(chord, other), curve.turn(chord, -other)) < 0.05 for other in taken)
        if not known and junction.problem.margin(node.x, curve.scale) > -1e-7 and junction.is_isolated(node):
            taken.append(chord)
            yield node
            if junction.record.multiplicity == 1:
                return
