"""Read a text file, however an editor or a spreadsheet saved it."""

import os
import re
from pathlib import Path

import chardet

from contfish.errors import InputError, suggestion

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_OFFICE = ("a workbook, a document or an archive", "Save a table as CSV, and a model as plain text.")
_TIFF = ("a TIFF image", "Save a raster as an Esri ASCII grid (.asc), as gdal_translate -of AAIGrid does.")
_NETCDF = ("a NetCDF file", "Save its values as CSV, with a column for each coordinate.")
_OTHER_FORMATS = {
    b"PK\x03\x04": _OFFICE,
    b"\xd0\xcf\x11\xe0": _OFFICE,
    b"{\\rtf": ("rich text", "Save it as plain text."),
    b"II*\0": _TIFF,
    b"MM\0*": _TIFF,
    b"CDF\x01": _NETCDF,
    b"CDF\x02": _NETCDF,
    b"\x89HDF": ("an HDF5 file", "Name a result file *.h5, and a result in it as in results.h5:b1."),
}
_BINARY = re.compile(r"[\x00-\x08\x0e-\x1f]")
_DOS_END_OF_FILE = "\x1a"


def read_text(path: Path, place: str, most_bytes: int) -> str:
    """Return the file's text, with no byte order mark and with plain line ends."""
    try:
        with path.open("rb") as stream:
            data = stream.read(most_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{place}: there is no file '{path}'.{_similar_file(path)}") from None
    except OSError as error:
        raise InputError(f"{place}: cannot read '{path}': {error.strerror}.") from None
    except ValueError:
        raise InputError(f"{place}: {str(path)!r} cannot be the name of a file.") from None
    for start, (kind, advice) in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{place}: '{path}' is not a text file, but {kind}. {advice}")
    if len(data) > most_bytes:
        raise InputError(f"{place}: '{path}' is too large: the limit is {most_bytes / 1e6:g} MB.")
    encoding = chardet.detect(
        data.rstrip(_DOS_END_OF_FILE.encode()), include_encodings=_ENCODINGS, max_bytes=most_bytes
    )["encoding"]
    if not encoding or _BINARY.search(text := data.decode(encoding, errors="replace").rstrip(_DOS_END_OF_FILE)):
        raise InputError(f"{place}: '{path}' is not a text file. Save it as plain text, in UTF-8.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _similar_file(path: Path) -> str:
    if _BINARY.search(str(path)) or re.search(r"[\t\n\r\f]", str(path)):
        return " In a path, write '/' in place of '\\'."
    try:
        return suggestion(path.name, os.listdir(path.parent))
    except OSError:
        return ""
