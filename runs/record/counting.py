"""Count the work of a job through the protocol `System`, whatever classes do it."""

import functools
import importlib
import pkgutil
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import contfish

COUNTED = ("residual", "jacobian")
"""Each Newton step takes a residual, and each factorization a Jacobian."""


@contextmanager
def counting() -> Iterator[Counter[str]]:
    """The calls of each method in `COUNTED`, on all threads. One that another of them makes is not counted again.

    What compiled loops and IPOPT do on their own is not seen.
    """
    calls, depth, lock = Counter[str](), threading.local(), threading.Lock()

    def counted(method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def call(*arguments: Any, **options: Any) -> Any:
            if getattr(depth, "inside", False):
                return method(*arguments, **options)
            with lock:
                calls[method.__name__] += 1
            depth.inside = True
            try:
                return method(*arguments, **options)
            finally:
                depth.inside = False

        return call

    with ExitStack() as patches:
        for kind in _systems():
            for name in COUNTED:
                if callable(method := vars(kind).get(name)):
                    patches.enter_context(patch.object(kind, name, counted(method)))
        yield calls


@functools.cache
def _systems() -> set[type]:
    skipped = ("contfish.__main__", "contfish.cli", "contfish.views")
    names = [found.name for found in pkgutil.walk_packages(contfish.__path__, "contfish.")]
    modules = [importlib.import_module(name) for name in names if not name.startswith(skipped)]
    return {
        kind
        for module in modules
        for kind in vars(module).values()
        if isinstance(kind, type) and kind.__module__ == module.__name__
    }
