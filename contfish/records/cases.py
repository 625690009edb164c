"""The table of a sweep, as a record of the kind `sweep` with a point for each case that has ended.

The setting `cases` lists what every case was given. A point has its inputs that are numbers as `parameters`, and its
row of the table as `values`. Its texts are arrays of UTF-8 bytes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from contfish.records.branch import BranchRecord
from contfish.records.kinds import PointKind
from contfish.records.point import PointRecord

Inputs = Mapping[str, float | str]


@dataclass(frozen=True)
class Case:
    """One run of a sweep: its inputs and its outcome."""

    number: int
    """Counted from 1."""
    name: str
    inputs: Inputs
    status: str = "pending"
    """`done`, `failed`, `lost` (for a cause outside the case, so that it is worth trying again) or `pending`."""
    values: Mapping[str, float] = field(default_factory=dict)
    results: tuple[str, ...] = ()
    """The labels of what it stored."""
    message: str = ""
    """Why it failed, or its warnings."""
    key: str = field(default="", repr=False)
    """A hash of all that decides its outcome."""
    tolerance: float = field(default=0.0, repr=False)
    """The loosest of its results', or 0 if they have none."""

    def point(self) -> PointRecord:
        texts = {"results": " ".join(self.results), "message": self.message, "key": self.key}
        return PointRecord(
            PointKind.REGULAR if self.status == "done" else PointKind(self.status),
            {name: value for name, value in self.inputs.items() if not isinstance(value, str)},
            self.values,
            {"case": self.number, "tolerance": self.tolerance},
            arrays={
                name: np.frombuffer(text.encode(errors="replace"), np.uint8) for name, text in texts.items() if text
            },
        )


def cases(record: BranchRecord) -> list[Case]:
    """All of a sweep's cases in their order, with those that it did not get to."""
    ended = {int(point.measures["case"]): point for point in record.points}
    found = []
    for number, planned in enumerate(record.origin.settings["cases"], 1):
        given = number, planned["name"], planned["inputs"]
        if (point := ended.get(number)) is None:
            found.append(Case(*given))
            continue
        status = str(point.kind) if point.is_event else "done"
        results, message, key = (_text(point, name) for name in ("results", "message", "key"))
        tolerance = point.measures["tolerance"]
        found.append(Case(*given, status, point.values, tuple(results.split()), message, key, tolerance))
    return found


def _text(point: PointRecord, name: str) -> str:
    return np.asarray(point.arrays.get(name, ()), np.uint8).tobytes().decode(errors="replace")
