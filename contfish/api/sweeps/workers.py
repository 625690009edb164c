"""The places where cases run: this process, other local ones, or a Dask cluster.

Each takes the pickled calls by their cases' numbers, and yields outcomes as they come. Closing it stops the work.
"""

import os
import signal
from collections import Counter, deque
from collections.abc import Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack
from typing import Any

from contfish.api.sweeps.working import CaseOutcome, work
from contfish.errors import ComputationError, InputError
from contfish.extras import extra
from contfish.version import __version__

Outcomes = Generator[tuple[int, CaseOutcome], None, None]

ATTEMPTS = 3
IDLE_SECONDS = 10
"""After these a local worker leaves, as it must if the sweep was killed."""
CONNECT_SECONDS = 15

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def here(calls: Mapping[int, bytes]) -> Outcomes:
    for number, call in calls.items():
        yield number, work(call, __version__)


def in_processes(calls: Mapping[int, bytes], count: int | None) -> Outcomes:
    """Run the calls in local processes. Each has a pool of its own, so that one that dies loses no other case."""
    from loky import ProcessPoolExecutor, cpu_count

    count = min(count or cpu_count(), len(calls))
    threads = {name: os.environ.get(name, str(max(cpu_count() // max(count, 1), 1))) for name in _THREADS}

    def new_pool() -> Any:
        deaf = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
        return ProcessPoolExecutor(1, timeout=IDLE_SECONDS, env=threads, **deaf)

    waiting, attempts, pools = deque(calls), Counter[int](), [new_pool() for _ in range(count)]
    running: dict[Future[CaseOutcome], tuple[int, int]] = {}

    def occupy(slot: int) -> None:
        if not waiting:
            return
        number = waiting.popleft()
        try:
            future = pools[slot].submit(work, calls[number], __version__)
        except BrokenExecutor:
            pools[slot] = new_pool()
            future = pools[slot].submit(work, calls[number], __version__)
        running[future] = slot, number
        attempts[number] += 1

    try:
        for slot in range(count):
            occupy(slot)
        while running:
            future = next(iter(wait(running, return_when=FIRST_COMPLETED).done))
            slot, number = running.pop(future)
            died = isinstance(future.exception(), BrokenExecutor)
            if again := died and attempts[number] < ATTEMPTS:
                waiting.append(number)
            occupy(slot)
            if not again:
                yield number, _lost(future.exception(), died) if future.exception() else future.result()
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=bool(running))


def on_dask(calls: Mapping[int, bytes], scheduler: Any) -> Outcomes:
    """Run the calls on a cluster, whose scheduler passes on a lost worker's cases as its `allowed-failures` says."""
    dask = extra("distributed", "dask")
    with ExitStack() as stack:
        client = scheduler if isinstance(scheduler, dask.Client) else stack.enter_context(_connect(dask, scheduler))
        futures = client.map(work, list(calls.values()), version=__version__, pure=False)
        numbers = dict(zip(futures, calls, strict=True))
        stack.callback(lambda: [future.release() for future in numbers])
        for future in dask.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                if future.cancelled() or client.status != "running":
                    raise ComputationError("sweep: the scheduler was lost, or it cancelled the cases.") from error
                outcome = _lost(error, isinstance(error, dask.KilledWorker))
            future.release()
            yield numbers.pop(future), outcome


def _connect(dask: Any, address: Any) -> Any:
    try:
        return dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"scheduler: {address!r} is no address, such as tcp://127.0.0.1:8786 ({error}).") from None
    except OSError as error:
        raise ComputationError(f"scheduler: none answers at {address}. Start one with 'dask scheduler'.") from error


def _lost(error: BaseException | None, died: bool) -> CaseOutcome:
    if died:
        return CaseOutcome("lost", "its worker died each time that it was tried, perhaps for want of memory.")
    return CaseOutcome("lost", f"its worker could not run it ({type(error).__name__}: {error}).")
