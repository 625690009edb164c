"""The class in which users get each kind of record."""

from typing import Any

from contfish.api.results.branches import Branch, States
from contfish.api.results.paths import Path
from contfish.api.results.policies import RESULTS
from contfish.api.verbs.reachable import Reachable
from contfish.records import PathRecord, Record


def result_of(record: Record) -> Any:
    if isinstance(record, PathRecord):
        return RESULTS.get(record.kind, Path)(record)
    return {"reachable": Reachable, "states": States}.get(record.kind, Branch)(record)
