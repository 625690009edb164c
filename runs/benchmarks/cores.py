"""What a second core gains, by the clock: whole jobs in a process with one thread, and in one with two."""

import json
import os
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator

from states import bratu
from timing import Row, duration
from whole import JOBS, Job

import contfish as cf


def peaks(elements: int) -> list[float]:
    return [state["u.max"] for state in cf.steady_states(bratu(elements))]


ROUNDS = 3
SHARED = {name: JOBS[name] for name in ("coast-states", "coast-diagram", "coast-path")}
SHARED["bratu"] = Job("Steady states of `bratu` on 10,000 elements", lambda: peaks(10_000), 0)
GOALS = {"coast-diagram": "≥ 1.5", "coast-path": "≥ 1.5"}


def timed(name: str, rounds: int) -> list[float]:
    """The seconds of each round. A first run, which fills every cache, is timed only if there are none."""
    seconds = []
    with warnings.catch_warnings(action="ignore", category=cf.ResultWarning):
        for _ in range(rounds + 1):
            start = time.perf_counter()
            SHARED[name].run()
            seconds.append(time.perf_counter() - start)
    return seconds[1:] or seconds


def with_threads(name: str, threads: int) -> float:
    environment = os.environ | {"NUMBA_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1"}
    return statistics.median(json.loads(subprocess.check_output([sys.executable, __file__, name], env=environment)))


def rows(tiny: bool) -> Iterator[Row]:
    if tiny:
        yield Row(SHARED["coast-states"].title, duration(timed("coast-states", 0)[0]))
        return
    for name, job in SHARED.items():
        one, two = with_threads(name, 1), with_threads(name, 2)
        yield Row(job.title, duration(two), "one core", duration(one), f"{one / two:.2f}", GOALS.get(name, ""))


if __name__ == "__main__":
    print(json.dumps(timed(sys.argv[1], ROUNDS)))
