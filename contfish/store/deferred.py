"""Tables whose large arrays stay in the file until they are asked for."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from functools import cache, partial
from typing import Any, TypeAlias

import h5py
import numpy as np

from contfish.store.datasets import read_numbers, unescape

BLOCK_BYTES = 4 << 20
"""A dataset up to this size is read at once. A larger one is read when it is needed, and a column in blocks."""

Reopen: TypeAlias = Callable[[], AbstractContextManager[h5py.Group]]
"""Gives the result's group again, at any later time."""
Entry: TypeAlias = np.ndarray | Callable[[], np.ndarray]


class _Table(Mapping[str, np.ndarray]):
    def __init__(self, entries: Mapping[str, Entry]) -> None:
        self._entries = entries

    def __getitem__(self, name: str) -> np.ndarray:
        entry = self._entries[name]
        return entry() if callable(entry) else entry

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, or what another process gets, holds the arrays themselves."""
        return dict, (dict(self),)


def as_table(entries: Mapping[str, Any]) -> Mapping[str, np.ndarray]:
    """Return a table of arrays. An entry that is a function is called whenever its array is asked for."""
    return _Table(entries) if any(map(callable, entries.values())) else entries


def read_arrays(group: h5py.Group, reopen: Reopen) -> Mapping[str, np.ndarray]:
    def later(place: str) -> np.ndarray:
        with reopen() as result:
            return read_numbers(result[place])

    return as_table(
        {
            unescape(name): cache(partial(later, member.name)) if member.nbytes > BLOCK_BYTES else read_numbers(member)
            for name, member in ((name, group[name]) for name in group)
        }
    )
