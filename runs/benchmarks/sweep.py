"""A sweep on two local workers beside the same sweep on one, by the clock.

Each side starts its workers, finds the best path of the logistic coastal model at each price, and writes a new file.
"""

import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from timing import Row, duration, spread

import contfish as cf

CASES, ROUNDS = 24, 3


def seconds(workers: int, cases: int) -> float:
    model, prices = cf.load("coastal_logistic"), np.linspace(0.8, 1.2, cases)
    with tempfile.TemporaryDirectory() as folder:
        start, options = time.perf_counter(), {"workers": workers, "file": Path(folder, "sweep.h5")}
        found = cf.sweep(cf.optimal_path, model, {"v": 1}, over={"p": prices * model.parameters["p"]}, **options)
        elapsed = time.perf_counter() - start
    if not (np.diff(found["value"]) > 0).all():
        raise RuntimeError("a higher price must be worth more")
    return elapsed


def rows(tiny: bool) -> Iterator[Row]:
    job, warming = "A sweep of {} best paths, two workers", seconds(0, 2)
    if tiny:
        yield Row(job.format(2), duration(warming))
        return
    laps = [(seconds(2, CASES), seconds(1, CASES)) for _ in range(ROUNDS)]
    two, one = (duration(statistics.median(side)) for side in zip(*laps, strict=True))
    yield Row(job.format(CASES), two, "one worker", one, spread([one / two for two, one in laps]))
