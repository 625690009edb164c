"""Whole jobs, beside the same jobs of the first release. Each side has a process of its own, and warm caches.

The release is taken from this checkout's history into `runs/output/`, and runs on the libraries that are installed.
The error is the difference from the release's results. `python runs/benchmarks/whole.py JOB` does one job.
"""

import json
import os
import statistics
import subprocess
import sys
import tarfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from timing import Row, duration, spread

import contfish as cf

RELEASE = "bcb4f30"
CHECKOUT = Path(__file__).resolve().parents[2]
ROUNDS = 1


class Job(NamedTuple):
    title: str
    run: Callable[[], list[float]]
    """It returns the numbers on which both sides must agree."""


def states(name: str) -> list[float]:
    return [state.value for state in cf.steady_states(cf.load(name))]


def folds(name: str, parameter: str, ends: tuple[float, float], whole: bool = False) -> list[float]:
    traced = cf.trace(cf.load(name), parameter, ends, all=whole)
    return sorted(fold[parameter] for branch in (traced if whole else [traced]) for fold in branch.folds)


def best(name: str, **start: float) -> list[float]:
    return [cf.optimal_path(cf.load(name), start).value]


COAST, LAKE = ("coastal_bistable", "rho", (0.001, 0.2)), ("shallow_lake", "b", (0.5, 0.8))
JOBS = {
    "coast-states": Job("`coastal_bistable`: steady states", lambda: states(COAST[0])),
    "coast-branch": Job("`coastal_bistable`: the branch in ρ", lambda: folds(*COAST)),
    "coast-diagram": Job("`coastal_bistable`: the whole diagram", lambda: folds(*COAST, whole=True)),
    "coast-path": Job("`coastal_bistable`: the best path from v = 0.7", lambda: best(COAST[0], v=0.7)),
    "lake-states": Job("`shallow_lake`: steady states", lambda: states(LAKE[0])),
    "lake-diagram": Job("`shallow_lake`: the whole diagram in b", lambda: folds(*LAKE, whole=True)),
    "lake-path": Job("`shallow_lake`: the best path from P = 0.9", lambda: best(LAKE[0], P=0.9)),
}


def timed(job: Job, rounds: int, clock: Callable[[], float] = time.process_time) -> dict[str, list[float]]:
    """A first run, which fills every cache, is not timed. With no further `rounds`, it is."""
    seconds = []
    with warnings.catch_warnings(action="ignore", category=cf.ResultWarning):
        for _ in range(rounds + 1):
            start, results = clock(), job.run()
            seconds.append(clock() - start)
    return {"seconds": seconds[1:] or seconds, "results": results}


def released() -> Path:
    folder = CHECKOUT / "runs" / "output" / RELEASE
    if not folder.is_dir():
        command = ["git", "-C", CHECKOUT, "archive", RELEASE, "contfish", "problems"]
        with (
            subprocess.Popen(command, stdout=subprocess.PIPE) as git,
            tarfile.open(fileobj=git.stdout, mode="r|") as tar,
        ):
            tar.extractall(folder, filter="data")
    return folder


def apart(script: str, name: str, package: Path = CHECKOUT, threads: int = 1) -> dict[str, list[float]]:
    """What a script prints of the job, in a process that has this package and so many threads for compiled loops."""
    own = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "NUMBA_NUM_THREADS": str(threads)}
    environment = os.environ | own | {"PYTHONPATH": str(package)}
    return json.loads(subprocess.check_output([sys.executable, script, name], env=environment))


def rows(tiny: bool) -> Iterator[Row]:
    if tiny:
        yield Row(JOBS["lake-states"].title, duration(timed(JOBS["lake-states"], 0)["seconds"][0]))
        return
    for name, job in JOBS.items():
        ours, theirs = apart(__file__, name), apart(__file__, name, released())
        alike = len(ours["results"]) == len(theirs["results"])
        error = np.abs(np.divide(ours["results"], theirs["results"]) - 1).max(initial=0) if alike else np.inf
        mine, old = (duration(statistics.median(side["seconds"])) for side in (ours, theirs))
        ratio = spread(np.divide(theirs["seconds"], ours["seconds"]).tolist())
        yield Row(job.title, f"{mine}, error {error:.0e}", RELEASE, old, ratio)


if __name__ == "__main__":
    print(json.dumps(timed(JOBS[sys.argv[1]], ROUNDS)))
