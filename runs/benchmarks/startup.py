"""The first answer: a whole `contfish trace` process, in units of a process that only imports the libraries."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from timing import Row, duration, of_process, spread

import contfish as cf

UNIT = ["-c", "import numpy, scipy.sparse.linalg, numba, h5py"]
EDITED = 'extends = "coastal_bistable"\n[define]\nshown = "{} * v"\n'


def seconds(arguments: list[str], cache: str | None = None, loops: str | None = None) -> float:
    """`cache` is the folder for the models' kernels, and `loops` that for numba's."""
    folders = {"CONTFISH_CACHE": cache, "NUMBA_CACHE_DIR": loops}
    environment = os.environ | {name: folder for name, folder in folders.items() if folder}
    return of_process(
        lambda: subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    )


def trace(model: str) -> list[str]:
    return ["-m", "contfish", "trace", model, "--vary", "rho=0.001:0.2"]


def first_run(unit: float) -> Row:
    jobs = trace("coastal_bistable"), ["-m", "contfish", "path", "coastal_bistable", "--from", "v=0.7"]
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (sum(seconds(job, cache, cache) for job in jobs) for _ in range(2))
    name, added = "What empty caches add to the first coastal trace and best path", cold - warm
    return Row(name, duration(added), "importing the libraries", duration(unit), f"{added / unit:.0f} units")


def rows(tiny: bool) -> Iterator[Row]:
    job = "`contfish trace coastal_bistable`, the whole process"
    if tiny:
        yield Row(job, duration(seconds([*trace("coastal_bistable"), "--max-points", "2"])))
        return
    compileall.compile_dir(Path(cf.__file__).parent, quiet=1)
    laps = []
    with tempfile.TemporaryDirectory() as cache:
        for lap in range(6):
            (edited := Path(cache) / "edited.toml").write_text(EDITED.format(lap + 2))
            laps.append([seconds(each, cache) for each in (UNIT, trace("coastal_bistable"), trace(str(edited)))])
    units, warm, cold = zip(*laps[1:], strict=True)
    added = [after - before for before, after in zip(warm, cold, strict=True)]
    for name, times in ((job, warm), ("What a model that was just edited adds", added)):
        ratio = spread([time / unit for time, unit in zip(times, units, strict=True)])
        ours, theirs = (duration(statistics.median(each)) for each in (times, units))
        yield Row(name, ours, "importing the libraries", theirs, f"{ratio} units")
    yield first_run(statistics.median(units))
