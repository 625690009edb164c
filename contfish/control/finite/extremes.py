"""The set of end states that the controls can reach, as a record: each state's extremes, and the outline of a pair."""

from dataclasses import replace

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.control.finite.reach import Reach
from contfish.control.finite.steering import Steering
from contfish.control.paths.horizon import time_anchors
from contfish.errors import missed
from contfish.model.specification import Specification
from contfish.progress import Listener
from contfish.records import BranchKind, BranchRecord, Origin, PointKind, PointRecord
from contfish.space.discretization import Galerkin

_CELLS = 48  # of constant controls at first; the search divides them until the ends settle


def reachable_record(
    spec: Specification,
    parameters: dict[str, float],
    galerkin: Galerkin,
    start: np.ndarray,
    origin: Origin,
    say: Listener,
) -> BranchRecord:
    """`galerkin` is that of the open loop. The origin's settings have the `tolerance`, and the names of any `pair`."""
    names, tolerance, pair = list(spec.states), origin.settings["tolerance"], origin.settings["pair"]

    def point(kind: PointKind, end: np.ndarray, **measures: float) -> PointRecord:
        return PointRecord(kind, parameters, dict(zip(names, end.tolist(), strict=True)), measures)

    anchors = time_anchors(spec, parameters)
    cells = TimeMesh(anchors).divided(np.ceil(_CELLS * np.diff(anchors) / anchors[-1]).astype(int))
    search, points = Reach(Steering(galerkin, start, cells), len(spec.controls), tolerance, say), []
    for i, name in enumerate(names):
        say(f"seeking the range of {name}")
        ends = {PointKind.MIN: search.extreme(i, -1), PointKind.MAX: search.extreme(i, 1)}
        points += [point(kind, found.end, error=found.error) for kind, found in ends.items()]
    record = BranchRecord(BranchKind.REACHABLE, origin, points=tuple(points))
    if pair:
        spans = np.array([np.ptp(record.column(name)) for name in pair])
        points += [point(PointKind.REGULAR, each.end) for each in search.outline([*map(names.index, pair)], spans)]
    notes = missed("a point", float(np.nanmax(record.measure("error"))), tolerance)
    return replace(record, points=tuple(points), warnings=notes)
