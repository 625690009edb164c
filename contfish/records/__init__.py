"""Results as plain data, with samples ready to plot."""

from contfish.records.branch import BranchRecord, End
from contfish.records.grid import GridRecord, Record
from contfish.records.kinds import BranchKind, GridKind, PathKind, PointKind
from contfish.records.origin import ModelRecord, Origin
from contfish.records.path import PathRecord
from contfish.records.point import PointRecord

__all__ = [
    "BranchKind",
    "BranchRecord",
    "End",
    "GridKind",
    "GridRecord",
    "ModelRecord",
    "Origin",
    "PathKind",
    "PathRecord",
    "PointKind",
    "PointRecord",
    "Record",
]
