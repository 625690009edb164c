"""Write a file that is derived from results, and never in the place of a result or a model."""

import os
from pathlib import Path

from contfish.errors import InputError
from contfish.files import replacing

_HDF5 = b"\x89HDF\r\n\x1a\n"


def check(path: str | os.PathLike[str], what: str, advice: str) -> None:
    """Refuse a file that `what` cannot or must not be written to, before any work is done."""
    file = Path(path)
    try:
        if {extension(file), extension(os.path.realpath(file))} & {"h5", "hdf5", "toml"} or _holds_results(file):
            raise InputError(f"{file}: that is the name of a result or a model. Use one in {advice}.")
        if file.is_dir():
            raise InputError(f"{file}: this is a folder. Name a file for the {what}.")
        if not file.parent.is_dir():
            raise InputError(f"{file}: there is no folder '{file.parent}'.")
        if not os.access(file if file.exists() else file.parent, os.W_OK):
            raise InputError(f"{file}: there is no permission to write it.")
    except OSError as error:
        raise _unwritable(file, what, error) from error


def write(path: str | os.PathLike[str], content: bytes, what: str) -> None:
    """Write a file. If it fails, an earlier file of that name stays whole."""
    file = Path(os.path.realpath(path))
    try:
        if Path(path).exists() and not (file.is_file() and os.access(file.parent, os.W_OK)):
            Path(path).write_bytes(content)  # a pipe, or a file that can be written but not replaced
        else:
            with replacing(file) as stream:
                stream.write(content)
    except OSError as error:
        raise _unwritable(Path(path), what, error) from error


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise _unwritable(folder, "folder", error) from error


def extension(path: str | os.PathLike[str]) -> str:
    return Path(path).suffix[1:].lower()


def _holds_results(file: Path) -> bool:
    if not file.is_file() or not os.access(file, os.R_OK):
        return False
    with file.open("rb") as stream:
        return stream.read(len(_HDF5)) == _HDF5


def _unwritable(file: Path, what: str, error: OSError) -> InputError:
    return InputError(f"{file}: cannot write the {what}: {error.strerror or error}.")
