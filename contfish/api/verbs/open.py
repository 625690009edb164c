"""Read stored results."""

import os
from collections.abc import Iterator
from typing import Any, Self

from contfish.api.results.branches import Branch
from contfish.api.results.classes import result_of
from contfish.api.results.paths import Ensemble, Path
from contfish.api.results.showing import Shown
from contfish.api.results.sweeps import Sweep
from contfish.records import BranchKind, BranchRecord, Record


class File(Shown):
    """The results in a file, by label: `b1` (a branch), `s1` (states), `p1` (a path), `w1` (a sweep), `b1/pt14`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        from contfish.store import Reader

        self._reader = Reader(path)

    @property
    def labels(self) -> list[str]:
        return list(self._reader.labels)

    @property
    def branches(self) -> list[Branch]:
        return [self[label] for label in self if label.startswith("b")]

    @property
    def paths(self) -> list[Path | Ensemble]:
        found = (self[label] for label in self if label.startswith("p"))
        return [result for result in found if isinstance(result, Path | Ensemble)]

    def __getitem__(self, label: str) -> Any:
        """What is returned stays usable after the file is closed."""
        whole, slash, _ = str(label).partition("/")
        record = self._reader.read(whole)
        if isinstance(record, BranchRecord) and record.kind == BranchKind.SWEEP and not slash:
            return Sweep(record, self._reader.path)
        if not slash:
            return result_of(record)
        wanted = self._reader.point(label).label
        return next(point for point in result_of(record) if point.label == wanted)

    def __iter__(self) -> Iterator[str]:
        return iter(self.labels)

    def __len__(self) -> int:
        return len(self.labels)

    def close(self) -> None:
        self._reader.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def _records(self) -> list[Record]:
        return [self._reader.read(label) for label in self]


def open(path: str | os.PathLike[str]) -> File:
    """Open a result file for reading. It carries its models and meshes, so it needs no other.

    Parameters
    ----------
    path
        An HDF5 file that a verb wrote.

    Returns
    -------
    File
        `file[label]` is a result, such as the branch `b1` or the path `p1`.

    Examples
    --------
    >>> import contfish as cf
    >>> _ = cf.trace(cf.load("logistic_quota", r=1, M=1), "u", (0, 0.3), file="quota.h5")
    >>> with cf.open("quota.h5") as results:
    ...     round(results["b1"].folds[0]["u"], 6)
    0.25
    """
    return File(path)
