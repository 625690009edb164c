"""The class in which users get each kind of record."""

from typing import Any

from contfish.api.results.branches import Branch, Reachable, States
from contfish.api.results.paths import in_time
from contfish.api.results.policies import Density, Policy
from contfish.records import BranchKind, BranchRecord, GridKind, GridRecord, PathRecord, Record


def result_of(record: Record) -> Any:
    match record:
        case PathRecord():
            return in_time(record)
        case GridRecord():
            return (Policy if record.kind == GridKind.HJB else Density)(record)
        case BranchRecord(kind=BranchKind.REACHABLE):
            return Reachable(record)
        case BranchRecord(kind=BranchKind.STATES):
            return States(record)
    return Branch(record)
