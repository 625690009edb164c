"""A run's journal: checksummed frames, appended to a file beside the results."""

import json
import os
import re
import struct
import threading
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from contfish.errors import InputError
from contfish.files import create_like, sync_folder
from contfish.store.format import FORMAT_VERSION, refuse_newer, to_json
from contfish.store.labels import LABEL

SYNC_SECONDS = 1.0

_FIRST_LINE = re.compile(rb"contfish journal ([0-9]+)\n")
_HEAD = struct.Struct("<16sQQI")  # label, size of the text, size of the data, checksum of both
_CHECKSUM = struct.Struct("<I")  # of the head


@dataclass(frozen=True)
class JournalEntry:
    """One entry about the result `label`."""

    label: str
    content: dict[str, Any]
    data: bytes | bytearray


def journal_path(file: Path, run: str) -> Path:
    return file.with_name(f"{file.name}.{run}.journal")


def journaled_runs(file: Path) -> list[str]:
    """Return the runs, live or dead, that have a journal beside `file`."""
    pattern = re.compile(re.escape(file.name) + r"\.([0-9a-f]{16})\.journal")
    with os.scandir(file.parent) as entries:
        matches = [(pattern.fullmatch(entry.name), entry) for entry in entries]
    return sorted(match[1] for match, entry in matches if match and entry.is_file())


class Journal:
    """A new journal. Frames reach the operating system at once, and the disk within `SYNC_SECONDS`."""

    def __init__(self, file: Path, run: str) -> None:
        self.path = journal_path(file, run)
        self._stream = create_like(self.path, file)
        self._size = 0
        self._unsynced = False
        self._sync_error: OSError | None = None
        try:
            self._write(b"contfish journal %d\n" % FORMAT_VERSION)
            sync_folder(file.parent)
        except BaseException:
            self._stream.close()
            self.path.unlink()
            raise
        self._closing = threading.Event()
        self._syncer = threading.Thread(target=self._keep_syncing, name="contfish journal", daemon=True)
        self._syncer.start()

    def append(self, frame: JournalEntry) -> None:
        if self._sync_error is not None:
            raise self._sync_error
        text = to_json(frame.content).encode(errors="surrogatepass")
        checksum = zlib.crc32(frame.data, zlib.crc32(text))
        head = _HEAD.pack(frame.label.encode(), len(text), len(frame.data), checksum)
        self._write(b"".join((head, _CHECKSUM.pack(zlib.crc32(head)), text, frame.data)))

    def frames(self) -> Iterator[JournalEntry]:
        """Read back what was appended, even if the journal has been deleted meanwhile."""
        with open(self._stream.fileno(), "rb", closefd=False) as stream:
            stream.seek(0)
            yield from _frames(stream, self.path)

    def close(self) -> None:
        self._closing.set()
        self._syncer.join()
        self._stream.close()

    def _write(self, content: bytes) -> None:
        # Write over whatever a failed write left, since nothing after a torn frame is read.
        self._stream.seek(self._size)
        rest = memoryview(content)
        while rest:
            rest = rest[self._stream.write(rest) :]
        self._size += len(content)
        self._unsynced = True

    def _keep_syncing(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(SYNC_SECONDS)
            if self._unsynced:
                self._unsynced = False
                try:
                    os.fsync(self._stream.fileno())
                except OSError as error:
                    self._sync_error = error


def read_frames(path: Path) -> Iterator[JournalEntry]:
    """Yield the frames before the first that is torn; none if the journal has just been merged."""
    try:
        with path.open("rb") as stream:
            yield from _frames(stream, path)
    except FileNotFoundError:
        return


def read_labels(path: Path) -> set[str]:
    """Return the labels that a journal has claimed, from the heads of its frames alone."""
    try:
        with path.open("rb") as stream:
            return {head.label for head in _heads(stream, path)}
    except FileNotFoundError:
        return set()


class _Head(NamedTuple):
    label: str
    text_size: int
    data_size: int
    checksum: int


def _frames(stream: BinaryIO, path: Path) -> Iterator[JournalEntry]:
    for head in _heads(stream, path):
        text, data = stream.read(head.text_size), stream.read(head.data_size)
        if zlib.crc32(data, zlib.crc32(text)) != head.checksum:
            return
        yield JournalEntry(head.label, json.loads(text), data)


def _heads(stream: BinaryIO, path: Path) -> Iterator[_Head]:
    """Yield the head of each frame of full length, with the stream at the frame's text."""
    size = os.fstat(stream.fileno()).st_size
    first_line = _FIRST_LINE.fullmatch(stream.readline(64))
    if first_line is None:
        return
    refuse_newer(int(first_line[1]), path)
    while True:
        packed = stream.read(_HEAD.size)
        if stream.read(_CHECKSUM.size) != _CHECKSUM.pack(zlib.crc32(packed)):
            return
        label, text_size, data_size, checksum = _HEAD.unpack(packed)
        end = stream.tell() + text_size + data_size
        if end > size:
            return
        label = label.rstrip(b"\0").decode(errors="replace")
        if not LABEL.fullmatch(label):
            raise InputError(f"{path}: the journal is damaged ({label!r} is no label). Move it away to go on.")
        yield _Head(label, text_size, data_size, checksum)
        stream.seek(end)
