"""The records behind whatever names results: FILE.h5[:LABEL], an open file, a result, or a list of these."""

import os
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from contfish.errors import InputError, ResultWarning
from contfish.records import BranchKind, PathRecord, Record
from contfish.records.cases import cases as cases_of

if TYPE_CHECKING:
    from contfish.store import Reader

_LABELLED = re.compile(r"(.+\.(?:h5|hdf5)):(.*)|(.{2,}):([a-z]+[0-9]+(?:/pt[0-9]+)?)", re.IGNORECASE)


@dataclass(frozen=True)
class Reference:
    """A result file, or one result in it."""

    file: str
    label: str
    """Empty for the file as a whole."""

    @classmethod
    def parse(cls, text: str) -> Self:
        match = None if os.path.exists(text) else _LABELLED.fullmatch(text)
        file, label = (match[1] or match[3], match[2] or match[4] or "") if match else (text, "")
        return cls(os.path.expanduser(file), label)

    @property
    def is_result(self) -> bool:
        """Whether it looks like a stored result, and not like a model."""
        return bool(self.label) or self.file.lower().endswith((".h5", ".hdf5"))

    @property
    def is_point(self) -> bool:
        return "/" in self.label

    def read(self, arrays: bool = True, cases: bool = True, partly: bool = False) -> list[Record]:
        """Read all of file's results, or one. A point comes as its branch with no other point, and no ends.

        Without `cases`, what the cases of a file's sweeps stored is left out. With `partly`, so is each damaged result,
        with a warning, if any other can be read.
        """
        from contfish.store import Reader

        whole = self.label.partition("/")[0]
        with Reader(self.file) as reader:
            if self.is_point:
                point = reader.point(self.label)
                branch: Any = reader.read(whole, arrays=False)
                return [replace(branch, points=(point,), ends=())]
            if whole:
                return [_read(reader, whole, arrays)]
            return _read_all(reader, arrays, cases, partly)


def _read_all(reader: "Reader", arrays: bool, with_cases: bool, partly: bool) -> list[Record]:
    records: dict[str, Any] = {}
    skipped: set[str] = set()
    faults = []
    for label in sorted(reader.labels, key=lambda label: not label.startswith("w")):  # sweeps first
        if label in skipped:
            continue
        try:
            records[label] = _read(reader, label, arrays)
        except InputError as fault:
            if not partly:
                raise
            faults.append(fault)
            continue
        if records[label].kind == BranchKind.SWEEP and not with_cases:
            skipped.update(result for case in cases_of(records[label]) for result in case.results)
    if faults and not records:
        raise faults[0]
    for each in faults:
        warnings.warn(f"{each} It is left out.", ResultWarning, stacklevel=3)
    return [records[label] for label in reader.labels if label in records]


def _read(reader: "Reader", label: str, arrays: bool) -> Record:
    """Even without `arrays`, those are read that are small and that summaries need: of sweeps, and of ODEs' paths."""
    record = reader.read(label, arrays or label.startswith("w"))
    is_small_path = not arrays and isinstance(record, PathRecord) and record.is_optimized and not record.profiles
    return reader.read(label) if is_small_path else record


def records_of(results: Any, verb: str, arrays: bool = True, cases: bool = True) -> list[Record]:
    if isinstance(results, str | os.PathLike):
        return Reference.parse(os.fspath(results)).read(arrays, cases)
    if hasattr(results, "_records"):
        return list(results._records)
    if isinstance(results, Iterable) and not isinstance(results, bytes):
        return [record for each in results for record in records_of(each, verb, arrays, cases)]
    raise InputError(f"{verb}: expected a result or the name of a result file, not {type(results).__name__}.")
