"""What a second core gains, by the clock: whole jobs in a process with one thread, and in one with two."""

import json
import statistics
import sys
import time
from collections.abc import Iterator

from states import bratu
from timing import Row, duration
from whole import JOBS, Job, apart, timed

import contfish as cf


def peaks(elements: int) -> list[float]:
    return [state["u.max"] for state in cf.steady_states(bratu(elements))]


ROUNDS = 3
SHARED = {name: JOBS[name] for name in ("coast-states", "coast-diagram", "coast-path")}
SHARED["bratu"] = Job("Steady states of `bratu` on 10,000 elements", lambda: peaks(10_000))


def rows(tiny: bool) -> Iterator[Row]:
    if tiny:
        yield Row(SHARED["coast-states"].title, duration(timed(SHARED["coast-states"], 0)["seconds"][0]))
        return
    for name, job in SHARED.items():
        one, two = (statistics.median(apart(__file__, name, threads=count)["seconds"]) for count in (1, 2))
        yield Row(job.title, duration(two), "one core", duration(one), f"{one / two:.2f}")


if __name__ == "__main__":
    print(json.dumps(timed(SHARED[sys.argv[1]], ROUNDS, time.perf_counter)))
