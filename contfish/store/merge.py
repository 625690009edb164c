"""Moving results from journals into the HDF5 file. The caller holds the file's lock throughout."""

import signal
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from contfish.files import replacing
from contfish.store.archive import Archive
from contfish.store.journal import journal_path, journaled_runs, read_labels
from contfish.store.locks import run_lock
from contfish.store.replay import Run, pending, read_run


def claimed_labels(file: Path, but: str) -> set[str]:
    """Return the labels in the journals of all runs `but` one."""
    others = (run for run in journaled_runs(file) if run != but)
    return {label for run in others for label in read_labels(journal_path(file, run))}


def merge(file: Path, name: Path, run: str, results: Run) -> dict[str, str]:
    """Add the results of `run` and of all dead runs to the file, and delete the dead runs' journals.

    Return the label that each of `results` got, by the one that it claimed.
    """
    dead = [other for other in journaled_runs(file) if other != run and not _is_alive(file, other)]
    runs = {other: read_run(file, other) for other in dead} | {run: results}
    with closing(Archive(file, name)) as archive:
        new = pending(archive, runs, reserved=claimed_labels(file, but=run))
        if new:
            with replacing(file, file.with_name(f".{file.name}.new")) as target:
                archive.copy_with(((item.run, item.result) for item in new), target)
                archive.close()  # Windows does not replace an open file
    for other in dead:
        journal_path(file, other).unlink(missing_ok=True)
    return {item.claimed: item.result.label for item in new if item.run == run}


def _is_alive(file: Path, run: str) -> bool:
    try:
        with run_lock(file, run):
            return False
    except (TimeoutError, PermissionError):  # another user's run is left for that user to merge
        return True


@contextmanager
def deferring_interrupts() -> Iterator[None]:
    """Let Ctrl-C take effect at the end of the block, and not within it."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or handler is None:
        yield
        return
    received: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _frame: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if received:
        signal.raise_signal(signal.SIGINT)
