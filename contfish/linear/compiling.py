"""Compile with numba, and cache the code beside its source or else in numba's own folder for the user.

Numba trusts its cache: an emptied file fails every later run, and a changed byte would be run as machine code.
So each file gets a checksum here, and one that is damaged counts as absent, and is written anew.
"""

import hashlib
import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])

# An option that is not set is inherited from whichever caller is compiled first, and without `_nrt` nothing allocates.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, "_nrt": True}
_SEAL = b"\ncontfish sha256 "


def compiler(**options: Any) -> Callable[[F], F]:
    """Return a decorator for the generic loops. They give NaN instead of raising, and let other threads run."""

    def compiled(function: F) -> F:
        return cast(F, _with_cache(numba.njit(**_OPTIONS | options)(function), function))

    return compiled


def _with_cache(compiled: Any, function: Callable[..., Any]) -> Any:
    """Numba refuses a function that it has nowhere to cache. Then `CONTFISH_CACHE` is tried, and at last no cache."""
    own = numba.config.CACHE_DIR
    for folder in (own, os.environ.get("CONTFISH_CACHE", "")):
        numba.config.CACHE_DIR = folder
        try:
            with suppress(RuntimeError):
                compiled._cache = _Cache(function)
                break
        finally:
            numba.config.CACHE_DIR = own
    return compiled


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _SealedFiles(
            self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp()
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own first imports its whole compiler, which takes longer than a small job. Code needs the runtime."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)


class _SealedFiles(caching.IndexDataCacheFile):
    """A function's index and code. Each is a pickle, so a checksum may follow it and numba still reads it."""

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        yield (draft := io.BytesIO())
        with super()._open_for_write(filepath) as file:
            file.write(draft.getvalue() + _SEAL + hashlib.sha256(draft.getvalue()).digest())

    def _load_index(self) -> dict[Any, str]:
        return _if_sound(self._index_path, super()._load_index) or {}

    def _load_data(self, name: str) -> Any:
        load = super()._load_data
        return _if_sound(self._data_path(name), lambda: load(name))


def _if_sound(path: str, load: Callable[[], Any]) -> Any:
    """Return what `load` gives, or None for a damaged file."""
    with suppress(Exception):
        content, _, checksum = Path(path).read_bytes().rpartition(_SEAL)
        if checksum == hashlib.sha256(content).digest():
            return load()
    return None
