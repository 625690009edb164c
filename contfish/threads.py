"""Independent work on threads, and the settings of a whole process, changed so that threads keep them apart."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_LOCK = threading.Lock()
_ABANDONED: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)
_IGNORED: ContextVar[tuple[type[Warning], ...]] = ContextVar("ignored", default=())
_blas_limit = ExitStack()
_blas_users: set[object] = set()


def cores() -> int:
    """The threads that work may use here: the process's cores or `NUMBA_NUM_THREADS`, and one in a worker of `each`."""
    import numba

    return 1 if in_worker() else int(numba.config.NUMBA_NUM_THREADS)


def in_worker() -> bool:
    """Whether this is a thread that `each` has started."""
    return _ABANDONED.get() is not None


def is_abandoned() -> bool:
    """Whether this is a worker whose result is no longer wanted, after Ctrl-C or an error. Long work should ask."""
    return (abandoned := _ABANDONED.get()) is not None and abandoned.is_set()


def each(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`[function(item) for item in items]`, on all cores. Of several errors, that of the first item is raised.

    The calling thread takes the first item, and then any that no worker has begun. No worker outlives the call.
    Only compiled code, LAPACK and CasADi's solvers run at the same time. Each call sees the caller's context, and with
    it NumPy's handling of errors. BLAS keeps to one thread, so that rounding does not depend on the number of cores.
    """

    def work(item: Item) -> Result:
        _ABANDONED.set(abandoned)
        return function(item)

    items, abandoned, own = list(items), threading.Event(), dict[int, Result]()
    with serial_blas():
        if (threads := min(cores(), len(items))) < 2:
            return [function(item) for item in items]
        pool = ThreadPoolExecutor(threads - 1)
        try:
            futures = [Future[Result](), *(pool.submit(copy_context().run, work, item) for item in items[1:])]
            try:
                for i in (i for i, future in enumerate(futures) if future.cancel()):
                    own[i] = function(items[i])
            except Exception:
                for earlier in (future for future in futures[:i] if not future.cancelled()):
                    earlier.result()
                raise
            return [own[i] if i in own else future.result() for i, future in enumerate(futures)]
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)


class _ByThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _IGNORED.get())


class _Ignored(Warning, metaclass=_ByThread):
    """A warning category that, in a filter, matches the categories that the current thread ignores."""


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
