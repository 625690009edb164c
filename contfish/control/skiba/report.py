"""Starts on the line as points, which can be stored, drawn and used as starts again."""

from collections.abc import Iterator, Mapping

import numpy as np

from contfish.control.skiba.family import PathFamily
from contfish.control.skiba.indifference import Change
from contfish.records import PathRecord, PointKind, PointRecord
from contfish.space.error import resolution
from contfish.space.outputs.quantities import Quantities


def value_point(family: PathFamily, position: float, path: PathRecord) -> PointRecord:
    measures = {"share": position, "value": path.value, "error": path.error}
    return _start(PointKind.REGULAR, family, path, measures)


def change_point(change: Change) -> PointRecord:
    """The start at which a change lies, as a point. Its `error` is that of its position."""
    path = change.families[0].solved(change.starts[0], change.tolerance)
    assert path is not None
    measures = {"share": change.position, "value": change.value, "error": change.error}
    return _start(change.kind, change.families[0], path, measures)


def reservations(change: Change) -> Iterator[str]:
    family = change.families[0]
    if change.error > family.line.resolution(change.position, family.task.tolerance):
        yield (
            f"the change at share {change.position:.7g} misses the tolerance {family.task.tolerance:g}, "
            f"with an estimated error of {change.error:.1e} in its share."
        )
    if change.kind == PointKind.JUMP:
        yield (
            f"the best value found jumps at share {change.position:.7g}, where the better paths end. Unless they end "
            "on a state's bound, a better path from beside it was missed, perhaps one that leads to no steady state."
        )


@np.errstate(all="ignore")
def _start(kind: PointKind, family: PathFamily, path: PathRecord, measures: Mapping[str, float]) -> PointRecord:
    """The states alone, on the mesh of a path from there."""
    space = family.task.space.on(resolution.stored_mesh(path.arrays))
    galerkin, states = space.at({}), space.spec.states
    start = Quantities(galerkin, family.line.at(measures["share"]).unknowns(galerkin)[None])
    values = {name: float(each[0]) for name, each in start.values().items() if name.partition(".")[0] in states}
    axes = ("x", "y", "z")[: space.spec.dimension]
    profiles = {name: np.ravel(rows) for name, rows in start.profiles().items() if name in (*axes, *states)}
    arrays = {"solution": start.nodal[0, :, : space.states], **galerkin.frame.arrays}
    return PointRecord(kind, path.parameters, values, measures, profiles, arrays)
