"""Compile the generic loops, which numba caches beside their source or else in its own folder for the user."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiler(**options: Any) -> Callable[[F], F]:
    """Arithmetic gives NaN and infinity instead of raising.

    Numba refuses a function that it has nowhere to cache. Then `CONTFISH_CACHE` is tried, and at last no cache.
    """
    options["error_model"] = "numpy"

    def compiled(function: F) -> F:
        own = numba.config.CACHE_DIR
        for folder in (own, os.environ.get("CONTFISH_CACHE", "")):
            numba.config.CACHE_DIR = folder
            try:
                with suppress(RuntimeError):
                    return cast(F, numba.njit(cache=True, **options)(function))
            finally:
                numba.config.CACHE_DIR = own
        return cast(F, numba.njit(**options)(function))

    return compiled
