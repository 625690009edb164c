"""A file's next version, with the changes in memory.

HDF5 may crash when a write fails, or lose the error while it closes a dataset. So it writes to a draft,
which cannot fail, and plain Python puts the draft on the disk.
"""

import io
import os
from collections.abc import Iterator
from typing import Any, BinaryIO

_PAGE = 1 << 16


class Draft(io.RawIOBase):
    """A stream that starts as `original` and copies a page when it is first written to."""

    def __init__(self, original: BinaryIO) -> None:
        self._original = original
        self._changed: dict[int, bytearray] = {}
        self._size = original.seek(0, os.SEEK_END)
        self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        start = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        self._position = start + offset
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        count = max(0, min(len(target), self._size - self._position))
        for number, in_page, in_buffer in self._advance(count):
            target[in_buffer] = self._page(number)[in_page]
        return count

    def write(self, buffer: Any) -> int:
        source = memoryview(buffer).cast("B")
        for number, in_page, in_buffer in self._advance(len(source)):
            page = self._changed[number] = self._page(number)
            page[in_page] = source[in_buffer]
        self._size = max(self._size, self._position)
        return len(source)

    def _advance(self, count: int) -> Iterator[tuple[int, slice, slice]]:
        """Move on by `count` bytes. Yield each page passed, with the part of it and of the `count` bytes."""
        done = 0
        while done < count:
            number, start = divmod(self._position, _PAGE)
            length = min(_PAGE - start, count - done)
            yield number, slice(start, start + length), slice(done, done + length)
            done += length
            self._position += length

    def _page(self, number: int) -> bytearray:
        if number in self._changed:
            return self._changed[number]
        self._original.seek(number * _PAGE)
        return bytearray(self._original.read(_PAGE).ljust(_PAGE, b"\0"))
