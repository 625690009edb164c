"""Creating and replacing files so that a crash leaves either the old or the new."""

import io
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def create_like(path: Path, like: Path) -> io.FileIO:
    """Create `path`, unbuffered, with the permissions and owner of `like` if that exists."""
    try:
        status = like.stat()
    except FileNotFoundError:
        return io.FileIO(path, "x+")
    mode = stat.S_IMODE(status.st_mode)
    stream = io.FileIO(path, "x+", opener=lambda name, flags: os.open(name, flags, mode))
    # Only root may give a file away, and some file systems know neither owners nor modes.
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(path, -1, status.st_gid)
            os.chown(path, status.st_uid, -1)
    with suppress(OSError):
        path.chmod(mode)
    return stream


def sync_folder(folder: Path) -> None:
    """Put a folder's list of names on the disk, where the system allows that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def replacing(file: Path, draft: Path | None = None) -> Iterator[BinaryIO]:
    """Yield a stream whose content takes the place of `file` if all goes well, with its permissions and its owner.

    It is written beside the file under a name of its own or, by a caller who holds a lock, as `draft`.
    """
    draft = draft or file.with_name(f".contfish-{secrets.token_hex(8)}")
    draft.unlink(missing_ok=True)
    try:
        with io.BufferedWriter(create_like(draft, file)) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, file)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(file.parent)
