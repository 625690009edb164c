"""A function of the states on a grid: a value function with its feedback policy, or a stationary density."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from contfish.records.branch import BranchRecord
from contfish.records.kinds import GridKind, PathKind
from contfish.records.measures import Measure, Measured, MeasureGroup
from contfish.records.origin import Origin
from contfish.records.path import PathRecord


@dataclass(frozen=True, eq=False)
class GridRecord(Measured):
    """docs/policies/noise.md lists the measures and the arrays of each kind."""

    kind: GridKind
    origin: Origin
    parameters: Mapping[str, float]
    reason: str
    """What it is, in a sentence."""
    measures: Mapping[str, float]
    arrays: Mapping[str, np.ndarray]
    """The nodes of each state, under its name, and the functions on them."""
    warnings: tuple[str, ...] = ()
    label: str = ""

    prefix = "p"
    """The letter that its label starts with."""
    horizon = Measure(math.inf)
    survives = Measure(1)
    """Of a density: 0 if the state dies out, and then there are no arrays."""
    checks = MeasureGroup("check")

    @property
    def start(self) -> dict[str, float]:
        """The states for which a policy's `value` and `error` are given, in the order of the grid's axes."""
        starts = (name for name in self.arrays if name.endswith(".start"))
        return {name.removesuffix(".start"): float(self.arrays[name][0]) for name in starts}

    @property
    def switching_stocks(self) -> list[tuple[float, float]]:
        """Where a policy's control goes from one bound to the other: rising, each with its relative error."""
        if "switch.stocks" in self.arrays:
            return list(zip(self.arrays["switch.stocks"].tolist(), self.arrays["switch.errors"].tolist(), strict=True))
        return [(self.measures["switch"], self.measures["switch_error"])] if "switch" in self.measures else []

    def labelled(self, label: str) -> Self:
        return replace(self, label=label)

    def as_path(self) -> PathRecord:
        """The record as files, documents and tables list it: a path that was reached and has no samples."""
        shared = {name: getattr(self, name) for name in _SHARED}
        return PathRecord(PathKind(self.kind), target=None, reached=True, **shared)


Record = BranchRecord | PathRecord | GridRecord
"""A result with a label of its own."""

_SHARED = ("origin", "parameters", "reason", "measures", "arrays", "warnings", "label")


def as_stored(record: Record) -> BranchRecord | PathRecord:
    """The record in one of the two forms that the file format has."""
    return record.as_path() if isinstance(record, GridRecord) else record


def from_stored(record: BranchRecord | PathRecord) -> Record:
    if isinstance(record, PathRecord) and record.kind in tuple(GridKind):
        return GridRecord(GridKind(record.kind), **{name: getattr(record, name) for name in _SHARED})
    return record
