"""Read stored results."""

import os
from collections.abc import Iterator
from typing import Any, Self

from contfish.api.branches import Branch, States
from contfish.api.paths import Path
from contfish.api.policies import RESULTS
from contfish.api.reachable import Reachable
from contfish.records import PathRecord


class File:
    """The results in a file, by label: `b1` (a branch), `s1` (states), `p1` (a path), `b1/pt14` (a point)."""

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
    def paths(self) -> list[Path]:
        found = (self[label] for label in self if label.startswith("p"))
        return [result for result in found if isinstance(result, Path)]

    def __getitem__(self, label: str) -> Any:
        """What is returned stays usable after the file is closed."""
        whole, slash, _ = str(label).partition("/")
        record = self._reader.read(whole)
        if isinstance(record, PathRecord) and not slash:
            return RESULTS.get(record.kind, Path)(record)
        wanted = self._reader.point(label).label if slash else None
        assert not isinstance(record, PathRecord)
        if record.kind == "reachable" and not slash:
            return Reachable(record)
        points = States(record) if record.kind == "states" else Branch(record)
        return next(point for point in points if point.label == wanted) if wanted else points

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


def open(path: str | os.PathLike[str]) -> File:
    """Open a result file for reading. It carries its models and meshes, so it needs no other."""
    return File(path)
