"""Time several contenders in turn, so that a busy machine slows them alike."""

import statistics
import time
from collections.abc import Callable, Mapping

from threadpoolctl import threadpool_limits


def race(job: str, contenders: Mapping[str, Callable[[], float]], rounds: int = 7) -> None:
    """Each contender returns its error. Print its median time, and its time relative to the first one's."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    with threadpool_limits(1):
        errors = {name: run() for name, run in contenders.items()}  # this also fills every cache
        for _ in range(rounds):
            for name, run in contenders.items():
                start = time.process_time()
                run()
                times[name].append(time.process_time() - start)
    print(f"\n{job}\n  {'':34} {'seconds':>8} {'error':>8}   ratio (least to greatest)")
    for name, seconds in times.items():
        ratios = [own / first for own, first in zip(seconds, next(iter(times.values())), strict=True)]
        spread = f"{statistics.median(ratios):5.1f} ({min(ratios):.1f} to {max(ratios):.1f})"
        print(f"  {name:34} {statistics.median(seconds):8.3f} {errors[name]:8.1e}   {spread}")
