"""Storing a run's results as they are computed."""

import errno
import itertools
import operator
import os
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import filelock

from contfish.errors import ComputationError, InputError
from contfish.records import BranchRecord, PointRecord, Record
from contfish.records.grid import as_stored
from contfish.store.archive import Archive
from contfish.store.entries import Encoder, Json
from contfish.store.journal import Journal, JournalEntry
from contfish.store.labels import next_label, split_label
from contfish.store.locks import file_lock, run_lock
from contfish.store.merge import claimed_labels, deferring_interrupts, merge
from contfish.store.replay import replay

_DISK_FULL = {errno.ENOSPC, errno.EDQUOT}


@dataclass
class _OpenBranch:
    header: BranchRecord
    added: dict[int, PointRecord] = field(default_factory=dict)


class Writer:
    """A context in which results go to a journal. However it is left, they are then added to the file.

    A result claims its label when the first of it is stored, so that readers and other writers agree on it.
    One thread at a time may use a writer.
    """

    labels: dict[int, str]
    """The label of each result, by its key. A branch that was dropped for want of points has none."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.labels = {}
        self._file = Path(os.path.realpath(path))
        self._keys = itertools.count()
        self._open: dict[int, _OpenBranch] = {}
        self._digests: set[str] = set()
        self._latest: dict[str, str] = {}
        """For each letter, the last label that this run knows to be taken, by itself or in the file."""
        self._version: tuple[int, ...] | None = None
        """What tells the file whose labels it has read from one that has replaced it."""

    def __enter__(self) -> Self:
        self._run = secrets.token_hex(8)
        try:
            self._check_destination()
            self._start_journal()
        except OSError as error:
            fault = ComputationError if error.errno in _DISK_FULL else InputError
            raise fault(f"{self.path}: cannot write there: {_cause(error)}. Nothing was changed.") from error
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            with self._running, file_lock(self._file), deferring_interrupts():
                final = merge(self._file, self.path, self._run, replay(self._journal.frames()))
                self.labels = {key: final[label] for key, label in self.labels.items() if label in final}
                self._running.close()
                self._journal.path.unlink(missing_ok=True)
        except (OSError, InputError) as error:
            raise ComputationError(
                f"{self.path}: this run could not be added to the file: {_cause(error)}. What the file held "
                f"is unharmed. What this run stored ({self._stored()}) is kept in {self._journal.path.name}: "
                "it is read along with the file, and the next run that writes to the file moves it in."
            ) from error

    def begin(self, header: BranchRecord) -> int:
        """Start a branch whose points are yet to come, and return its key."""
        key = next(self._keys)
        self._open[key] = _OpenBranch(header)
        return key

    def add(self, key: int, position: int, point: PointRecord) -> None:
        """Store a point of a branch. Points are ordered by position, and replace one at the same position."""
        branch = self._open[key]
        if not branch.added:
            encoder = Encoder(self._digests)
            self._store(key, branch.header.prefix, {"begin": encoder.result(branch.header, {})}, encoder)
        encoder = Encoder(self._digests)
        position = operator.index(position)
        self._store(key, branch.header.prefix, {"add": encoder.point(point), "position": position}, encoder)
        branch.added[position] = point

    def finish(self, key: int, record: BranchRecord) -> None:
        """Store the complete branch, which supersedes the points that were added."""
        encoder = Encoder(self._digests)
        self._store(key, record.prefix, {"finish": encoder.result(record, self._open[key].added)}, encoder)
        del self._open[key]

    def put(self, record: Record, provisional: bool = False) -> int:
        """Store a complete result, and return its key.

        A `provisional` one counts only once a point is added after it. So a case's results are kept together with
        its row in the sweep's table, or not at all.
        """
        key, encoder = next(self._keys), Encoder(self._digests)
        content = {"finish": encoder.result(as_stored(record), {}), "provisional": provisional}
        self._store(key, record.prefix, content, encoder)
        return key

    def _check_destination(self) -> None:
        if not self._file.parent.is_dir():
            raise InputError(f"{self.path}: the folder {self._file.parent} does not exist.")
        with closing(Archive(self._file, self.path)) as archive:
            if archive.exists and not os.access(self._file, os.W_OK):
                raise InputError(f"{self.path}: the file is not writable.")
        claimed_labels(self._file, but=self._run)  # refuses a journal of a newer format

    def _start_journal(self) -> None:
        with file_lock(self._file), ExitStack() as running:
            self._journal = running.enter_context(closing(Journal(self._file, self._run)))
            try:
                running.enter_context(run_lock(self._file, self._run))
            except OSError:
                running.close()
                self._journal.path.unlink()
                raise
            self._running = running.pop_all()

    def _store(self, key: int, prefix: str, content: Json, encoder: Encoder) -> None:
        try:
            with self._label(key, prefix) as label:
                self._journal.append(JournalEntry(label, content, encoder.data))
            self._digests |= encoder.digests
        except OSError as error:
            raise ComputationError(
                f"{self.path}: no more can be stored: {_cause(error)}. What the file held is unharmed, and "
                f"what this run stored until now ({self._stored()}) is kept."
            ) from error

    @contextmanager
    def _label(self, key: int, prefix: str) -> Iterator[str]:
        """Yield the result's label. A new one is claimed by appending a frame with it, under the lock."""
        if key in self.labels:
            yield self.labels[key]
            return
        with file_lock(self._file):
            self._read_labels()
            label = next_label(prefix, {*self._latest.values(), *claimed_labels(self._file, but=self._run)})
            yield label
            self.labels[key] = self._latest[prefix] = label

    def _read_labels(self) -> None:
        """Read the labels if the file has changed, so that a label costs the same however many there are."""
        status = self._file.stat() if self._file.exists() else None
        if (version := status and (status.st_ino, status.st_size, status.st_mtime_ns)) != self._version:
            with closing(Archive(self._file, self.path)) as archive:
                known = sorted({*archive.labels, *self._latest.values()}, key=split_label)
            self._latest, self._version = {split_label(label)[0]: label for label in known}, version

    def _stored(self) -> str:
        return ", ".join(self.labels.values()) or "nothing"


def _cause(error: Exception) -> str:
    if isinstance(error, filelock.Timeout):
        return f"another run holds {error.lock_file} (delete that if no run is at work)"
    if isinstance(error, OSError) and error.errno in _DISK_FULL:
        return "the disk is full"
    return getattr(error, "strerror", None) or str(error).rstrip(".")
