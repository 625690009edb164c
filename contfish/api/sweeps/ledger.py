"""Keep each case as it ends: in a file's journal, or else in memory."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from contfish.api.sweeps.working import CaseOutcome
from contfish.records import BranchRecord, PathRecord, Record
from contfish.records.cases import Case
from contfish.store import Writer

_LABEL = re.compile(r"\b[bsp][0-9]+(?=/pt|: |$)")
_REFERRING = ("target", "targets", "paths")
"""The settings that hold labels."""


class Ledger:
    """The cases of a sweep that have ended, and their results."""

    def __init__(self, header: BranchRecord, writer: Writer | None) -> None:
        self._header, self._writer = header, writer
        self._key = writer.begin(header) if writer else 0
        self._counts = Counter[str]()
        self.cases: dict[int, Case] = {}
        self.records: dict[str, Record] = {}
        """What the cases computed, if there is no file."""

    def carry(self, case: Case) -> None:
        """Enter a case whose results are kept already."""
        self.cases[case.number] = case
        if self._writer:
            self._writer.add(self._key, case.number, case.point())

    def enter(self, case: Case, outcome: CaseOutcome) -> None:
        """Keep a case that has ended. Its results get labels of the sweep's, and so do their references."""
        renamed: dict[str, str] = {}
        labels = []
        for record in outcome.records:
            labels.append(self._put(_adopted(record, case.number, renamed)))
            renamed[record.label] = labels[-1]
        message = _relabelled(outcome.message, renamed)
        tolerance = max((record.origin.settings.get("tolerance") or 0.0 for record in outcome.records), default=0.0)
        ended = replace(case, status=outcome.status, values=outcome.values, message=message)
        self.carry(replace(ended, results=tuple(labels), tolerance=tolerance))

    def close(self, warnings: tuple[str, ...]) -> BranchRecord:
        points = tuple(self.cases[number].point() for number in sorted(self.cases))
        record = replace(self._header, points=points, warnings=warnings)
        if self._writer:
            self._writer.finish(self._key, record)
        return record.labelled(self._writer.labels[self._key] if self._writer else "w1")

    def _put(self, record: Record) -> str:
        if self._writer:
            key = self._writer.put(record, provisional=True)
            return self._writer.labels[key]
        self._counts[record.prefix] += 1
        label = f"{record.prefix}{self._counts[record.prefix]}"
        self.records[label] = record.labelled(label)
        return label


def _adopted(record: Record, number: int, renamed: Mapping[str, str]) -> Record:
    settings = {n: _relabelled(s, renamed) if n in _REFERRING else s for n, s in record.origin.settings.items()}
    record = replace(record, origin=replace(record.origin, settings={**settings, "case": number}))
    if isinstance(record, PathRecord) and record.target:
        return replace(record, target=replace(record.target, label=_relabelled(record.target.label, renamed)))
    return record


def _relabelled(entry: Any, renamed: Mapping[str, str]) -> Any:
    match entry:
        case str():
            return _LABEL.sub(lambda found: renamed.get(found[0], found[0]), entry)
        case {"label": label}:
            return {**entry, "label": _relabelled(label, renamed)}
        case list():
            return [_relabelled(each, renamed) for each in entry]
    return entry
