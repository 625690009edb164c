"""What the HDF5 file and the journals have in common: the version, the tables and the use of JSON."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from contfish.errors import InputError
from contfish.records import BranchRecord, PathRecord
from contfish.version import __version__

FORMAT_VERSION = 1

NUMBER_TABLES = ("parameters", "values", "measures")
POINT_TABLES = (*NUMBER_TABLES, "profiles", "arrays")
PATH_TABLES = ("parameters", "measures", "series", "profiles", "arrays")

Result: TypeAlias = BranchRecord | PathRecord
"""The two forms in which a record is stored."""


def refuse_newer(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: it has format version {version}, and contfish {__version__} reads versions up to "
            f"{FORMAT_VERSION}. Install a newer contfish."
        )


def digest(array: np.ndarray) -> str:
    """Return a name that two arrays share only if they have the same type, shape and bits."""
    hashed = hashlib.sha256(f"{array.dtype.str}{array.shape}".encode())
    hashed.update(array.reshape(-1).view(np.uint8).data if array.flags.c_contiguous else array.tobytes())
    return hashed.hexdigest()[:32]


def to_json(content: Any) -> str:
    return json.dumps(content, ensure_ascii=False, default=_plain)


def _plain(content: Any) -> Any:
    if isinstance(content, np.generic | np.ndarray):
        return content.tolist()
    if isinstance(content, Mapping):
        return dict(content)
    raise TypeError(f"JSON cannot hold a {type(content).__name__}")
