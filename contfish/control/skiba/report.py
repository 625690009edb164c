"""Starts of the family as points, which can be stored, drawn and used as starts again."""

from collections.abc import Iterator, Mapping

import numpy as np

from contfish.control.skiba.indifference import Change
from contfish.control.skiba.sheet import PathFamily
from contfish.records import PathRecord, PointRecord
from contfish.space.error import resolution
from contfish.space.quantities import Quantities


def value_point(sheet: PathFamily, share: float, path: PathRecord) -> PointRecord:
    measures = {"share": share, "value": path.measures["value"], "error": path.measures["error"]}
    return _start("regular", sheet, path, measures)


def change_point(change: Change) -> PointRecord:
    """Its `error` is that of its share."""
    path = change.sheets[0].solved(change.starts[0], change.tolerance)
    assert path is not None
    measures = {"share": change.share, "value": change.value, "error": change.error}
    return _start(change.kind, change.sheets[0], path, measures)


def reservations(change: Change) -> Iterator[str]:
    sheet = change.sheets[0]
    if change.error > sheet.line.resolution(change.share, sheet.journey.tolerance):
        yield (
            f"the change at share {change.share:.7g} misses the tolerance {sheet.journey.tolerance:g}, "
            f"with an estimated error of {change.error:.1e} in its share."
        )
    if change.kind == "jump":
        yield (
            f"the best value found jumps at share {change.share:.7g}, where the better paths end. Unless they end "
            "on a state's bound, a better path from beside it was missed, perhaps one that leads to no steady state."
        )


@np.errstate(all="ignore")
def _start(kind: str, sheet: PathFamily, path: PathRecord, measures: Mapping[str, float]) -> PointRecord:
    """The states alone, on the mesh of a path from there."""
    space = sheet.journey.space.on(resolution.stored_mesh(path.arrays))
    galerkin, states = space.at({}), space.spec.states
    start = Quantities(galerkin, sheet.line.at(measures["share"]).unknowns(galerkin)[None])
    values = {name: float(each[0]) for name, each in start.values().items() if name.partition(".")[0] in states}
    axes = ("x", "y", "z")[: space.spec.dimension]
    profiles = {name: np.ravel(rows) for name, rows in start.profiles().items() if name in (*axes, *states)}
    arrays = {"solution": start.nodal[0, :, : space.states], **galerkin.frame.arrays}
    return PointRecord(kind, path.parameters, values, measures, profiles, arrays)
