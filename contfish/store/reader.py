"""Reading results, whether they are in the HDF5 file or still in a journal."""

import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Self

import h5py

from contfish.errors import InputError
from contfish.records import BranchRecord, PointRecord, Record
from contfish.records.grid import from_stored
from contfish.store.archive import Archive
from contfish.store.columns import count_points, read_points
from contfish.store.datasets import read_attribute
from contfish.store.format import Result
from contfish.store.groups import is_branch, read_result
from contfish.store.journal import journaled_runs
from contfish.store.labels import split_label
from contfish.store.replay import Run, pending, read_run

_POINT_LABEL = re.compile(r"(.+)/pt([0-9]{1,18})")
_MOST_LABELS_SHOWN = 12


class Reader:
    """The results in a file and its journals, as they were when it was opened. It writes nothing."""

    labels: tuple[str, ...]
    """Those of all results, sorted by letter and then by number."""
    format_version: int
    has_journals: bool
    """Whether a run, live or dead, has a journal beside the file."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._file = file = Path(os.path.realpath(path))
        try:
            # Journals first: one that is merged meanwhile is then found in the file.
            runs = _read_runs(file)
            self._archive = Archive(file, self.path)
        except OSError as error:
            raise InputError(f"{self.path}: the file cannot be read: {error.strerror}.") from error
        self._journaled = {item.result.label: item.result for item in pending(self._archive, runs)}
        if not self._archive.exists and not self._journaled:
            raise InputError(f"{self.path}: there is no such file.")
        self.labels = tuple(sorted({*self._archive.labels, *self._journaled}, key=split_label))
        self.format_version = self._archive.format_version
        self.has_journals = bool(runs)
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed = True
        self._archive.close()

    def read(self, label: str, arrays: bool = True) -> Record:
        """Return a result. Without `arrays`, the tables of that name are empty, but not the profiles.

        Large arrays and profiles are read when they are used, which may be after the reader is closed.
        """
        self._require(label)
        if label in self._journaled:
            return from_stored(self._journaled[label] if arrays else _without_arrays(self._journaled[label]))
        with self._archive.reading(label) as group:
            reopen = partial(_reopened, self._file, self.path, label, read_attribute(group, "run"))
            return from_stored(read_result(group, arrays, reopen).labelled(label))

    def point(self, label: str) -> PointRecord:
        """Return one point, such as b1/pt14, without reading the rest of its branch."""
        match = _POINT_LABEL.fullmatch(label)
        if match is None:
            raise InputError(f"{self.path}: '{label}' is not the label of a point, such as 'b1/pt14'.")
        owner, number = match[1], int(match[2])
        self._require(owner)
        if owner in self._journaled:
            result = self._journaled[owner]
            points = result.points if isinstance(result, BranchRecord) else ()
            self._require_point(owner, number, len(points))
            return points[number - 1]
        with self._archive.reading(owner) as group:
            self._require_point(owner, number, count_points(group) if is_branch(group) else 0)
            (point,) = read_points(group, slice(number - 1, number))
        return replace(point, label=f"{owner}/pt{number}")

    def _require(self, label: str) -> None:
        if self._closed:
            raise InputError(f"{self.path}: the file has been closed. Open it again to read '{label}'.")
        if label not in self.labels:
            shown = list(self.labels)
            if len(shown) > _MOST_LABELS_SHOWN:
                shown[_MOST_LABELS_SHOWN - 1 : -1] = ["…"]
            raise InputError(f"{self.path}: there is no result '{label}'. It holds {', '.join(shown) or 'nothing'}.")

    def _require_point(self, owner: str, number: int, count: int) -> None:
        if not 1 <= number <= count:
            points = f"the points pt1 to pt{count}" if count else "no points"
            raise InputError(f"{self.path}: there is no point '{owner}/pt{number}'; {owner} has {points}.")


@contextmanager
def _reopened(file: Path, name: Path, label: str, run: str) -> Iterator[h5py.Group]:
    """Yield a result's group from the file as it is now. A stored result never changes, and its run identifies it."""
    gone = f"{name}: the large arrays of {label} are read when they are needed, but"
    try:
        archive = Archive(file, name)
    except OSError as error:
        raise InputError(f"{gone} the file cannot be read: {error.strerror}.") from error
    with closing(archive):
        if label in archive.labels:
            with archive.reading(label) as group:
                if read_attribute(group, "run") == run:
                    yield group
                    return
    raise InputError(f"{gone} the file has been moved, deleted or replaced since it was opened.")


def _read_runs(file: Path) -> dict[str, Run]:
    try:
        runs = journaled_runs(file)
    except (FileNotFoundError, PermissionError):  # a file may be readable in a folder that cannot be listed
        return {}
    return {run: read_run(file, run) for run in runs}


def _without_arrays(result: Result) -> Result:
    if isinstance(result, BranchRecord):
        return replace(result, points=tuple(replace(point, arrays={}) for point in result.points))
    return replace(result, arrays={}, target=result.target and replace(result.target, arrays={}))
