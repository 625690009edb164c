"""What the benchmarks share: timing in turn, so that a busy machine slows all alike, and the rows of the table.

A benchmark is a module here or in `peers/` with a function `rows(tiny: bool) -> Iterator[Row]`. With `tiny`, it runs
contfish's side alone, once, at a size that takes about a second; the tests do so for every benchmark.
"""

import importlib.util
import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits


class Row(NamedTuple):
    """A line of the table, as text."""

    job: str
    ours: str
    against: str = ""
    theirs: str = ""
    ratio: str = ""


class Timed(NamedTuple):
    """What a contender returns if it keeps its own time, as one in another process must."""

    seconds: float
    error: float


class Cost(NamedTuple):
    seconds: float
    peak: int
    """The most bytes that the process held, less those that it held before the job."""
    result: Any


Contender = Callable[[], float | Timed]


def installed(package: str) -> bool:
    """Whether a peer can be imported. One that cannot is named as skipped."""
    if importlib.util.find_spec(package):
        return True
    note(f"Skipped: {package}, which is not installed.")
    return False


def race(job: str, contenders: Mapping[str, Contender], rounds: int = 7) -> list[Row]:
    """A row for each contender but the first, which is contfish. Each returns its error.

    The ratio is how many times as fast contfish is.
    A first round, which fills every cache, is not timed. With no further `rounds`, it is.
    """
    with threadpool_limits(1):
        laps = [{name: _timed(run) for name, run in contenders.items()} for _ in range(rounds + 1)]
    laps = laps[1:] or laps

    def cell(name: str) -> str:
        return f"{duration(statistics.median(lap[name].seconds for lap in laps))}, error {laps[-1][name].error:.0e}"

    ours, *peers = contenders
    table = []
    for peer in peers:
        ratios = [lap[peer].seconds / lap[ours].seconds for lap in laps]
        table.append(Row(job, cell(ours), peer, cell(peer), spread(ratios)))
    return table or [Row(job, cell(ours))]


def apart(job: Callable[..., Any], *arguments: Any, warming: tuple[Any, ...] | None = None) -> Cost:
    """Run a function of a module in a new process, after a run with the arguments `warming`."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_cost, job, arguments, warming).result()


def of_process(run: Callable[[], object]) -> float:
    """The CPU time of the processes that a function starts and waits for."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def growth(job: str, small: Cost, large: Cost) -> Row:
    """The row that sets a job beside itself at a tenth of the size."""
    ours, theirs = (f"{duration(cost.seconds)}, {cost.peak / 1e6:,.0f} MB" for cost in (large, small))
    ratio = f"time ×{large.seconds / small.seconds:.1f}, memory ×{large.peak / max(small.peak, 1):.1f}"
    return Row(job, ours, "a tenth of the size", theirs, ratio)


def spread(ratios: list[float]) -> str:
    """The median, and the least to the greatest."""
    median, least, greatest = (_rounded(f(ratios)) for f in (statistics.median, min, max))
    return f"{median} ({least} to {greatest})" if len(ratios) > 1 else median


def duration(seconds: float) -> str:
    return f"{_rounded(seconds)} s" if seconds >= 1 else f"{_rounded(1e3 * seconds)} ms"


def note(text: str) -> None:
    """Say something beside the table."""
    print(text, file=sys.stderr, flush=True)


def _rounded(value: float) -> str:
    return f"{value:.0f}" if value >= 9.95 else f"{value:.1f}" if value >= 0.995 else f"{value:.2g}"


def _timed(run: Contender) -> Timed:
    start = time.process_time()
    result = run()
    return result if isinstance(result, Timed) else Timed(time.process_time() - start, result)


def _cost(job: Callable[..., Any], arguments: tuple[Any, ...], warming: tuple[Any, ...] | None) -> Cost:
    if warming is not None:
        job(*warming)
    with threadpool_limits(1):
        before, start = _peak(), time.process_time()
        result = job(*arguments)
        return Cost(time.process_time() - start, _peak() - before, result)


def _peak() -> int:
    """Linux hands a parent's `ru_maxrss` down to its children, and keeps each one's own in /proc."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with open("/proc/self/status") as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))
