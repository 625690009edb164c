"""Locks between processes that end with their holder and leave no file behind."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import filelock

PATIENCE_SECONDS = 600.0


def file_lock(file: Path) -> AbstractContextManager[None]:
    """The right to claim labels, to create and delete journals, and to replace `file`."""
    return _holding(file.with_name(f".{file.name}.lock"), PATIENCE_SECONDS)


def run_lock(file: Path, run: str) -> AbstractContextManager[None]:
    """The sign that a run is alive. It raises TimeoutError at once if another holds it."""
    return _holding(file.with_name(f".{file.name}.{run}.lock"), 0)


@contextmanager
def _holding(path: Path, timeout: float) -> Iterator[None]:
    with filelock.FileLock(path, timeout, thread_local=False):
        try:
            yield
        finally:
            # Delete it while it is held: filelock tries again when it has locked a deleted file.
            with suppress(OSError):
                path.unlink()
