"""Locks between processes that end with their holder and leave no file behind."""

import errno
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import filelock

PATIENCE_SECONDS = 600.0

_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP}


def file_lock(file: Path) -> AbstractContextManager[None]:
    """The right to claim labels, to create and delete journals, and to replace `file`."""
    return _holding(file.with_name(f".{file.name}.lock"), PATIENCE_SECONDS)


def run_lock(file: Path, run: str) -> AbstractContextManager[None]:
    """The sign that a run is alive. It raises TimeoutError at once if another holds it."""
    return _holding(file.with_name(f".{file.name}.{run}.lock"), 0)


@contextmanager
def _holding(path: Path, timeout: float) -> Iterator[None]:
    lock = _acquire(path, timeout)
    try:
        yield
    finally:
        # Delete it while it is held: filelock tries again when it has locked a deleted file.
        _delete(path)
        lock.release()


def _acquire(path: Path, timeout: float) -> filelock.BaseFileLock:
    lock: filelock.BaseFileLock = filelock.FileLock(path, thread_local=False, fallback_to_soft=False)
    try:
        lock.acquire(timeout)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        # A soft lock is held for as long as its file exists and names a living process.
        _delete(path)
        lock = filelock.SoftFileLock(path.with_suffix(".held"), thread_local=False)
        lock.acquire(timeout)
    return lock


def _delete(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
