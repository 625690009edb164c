"""Settings that Python and BLAS keep for a whole process, changed so that threads do not undo each other's."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
_IGNORED: ContextVar[tuple[type[Warning], ...]] = ContextVar("ignored", default=())
_blas_limit = ExitStack()
_blas_users: set[object] = set()


class _ByThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _IGNORED.get())


class _Ignored(Warning, metaclass=_ByThread):
    """In a filter, it matches the categories that the current thread ignores."""


@contextmanager
def ignoring_warnings(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore warnings in this thread alone.

    `warnings.catch_warnings` would silence every thread, and two that overlap would leave the process silent for good.
    """
    with _LOCK:
        if not warnings.filters or warnings.filters[0][2] is not _Ignored:
            warnings.simplefilter("ignore", _Ignored)
    token = _IGNORED.set((*_IGNORED.get(), category))
    try:
        yield
    finally:
        _IGNORED.reset(token)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, from the first block that enters until the last one leaves."""
    with _LOCK:
        if not _blas_users:
            _blas_limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        _blas_users.add(user := object())
    try:
        yield
    finally:
        with _LOCK:
            _blas_users.remove(user)
            if not _blas_users:
                _blas_limit.close()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
