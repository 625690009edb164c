"""A posterior's draws of a one-stock model's steady optimum, in units of a process that only imports the libraries.

It is the CPU time of a whole `contfish sweep states` process, which reads the draws and writes a new result file.
"""

import csv
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from startup import UNIT, seconds
from timing import Row, duration

import contfish as cf

MODEL = """
[parameters]
r = 0.4
K = 1000
c = 300
rho = 0.05
[states.B]
rate = "r * B * (1 - B / K) - h"
min = 0
[controls.h]
min = 0
[objective]
discount = "rho"
profit = "(2 - c / B) * h - 0.002 * h^2"
"""


def swept(count: int) -> tuple[float, float]:
    """The time, and the most by which a best state misses the golden rule."""
    r, size = np.array([[0.4], [1000]]) * np.exp(0.2 * np.random.default_rng(0).normal(size=(2, count)))
    with tempfile.TemporaryDirectory() as folder:
        model, table, file = (Path(folder, name) for name in ("stock.toml", "draws.csv", "draws.h5"))
        model.write_text(MODEL)
        with table.open("w", newline="") as rows:
            csv.writer(rows).writerows([("r", "K"), *zip(r.tolist(), size.tolist(), strict=True)])
        command = ["sweep", "states", model, "--cases", table, "--workers", 0, "-o", file]
        time = seconds(["-m", "contfish", *map(str, command)])
        with cf.open(file) as stored:
            stock, catch = stored["w1"]["B"], stored["w1"]["h"]
    returns = r * (1 - 2 * stock / size) + 300 * catch / stock**2 / (2 - 300 / stock - 0.004 * catch)
    return time, float(np.abs(returns / 0.05 - 1).max())


def rows(tiny: bool) -> Iterator[Row]:
    job, (warming, _) = "`contfish sweep states` over {:,} draws, the whole process", swept(2)
    if tiny:
        yield Row(job.format(2), duration(warming))
        return
    (time, error), unit = swept(1000), statistics.median(seconds(UNIT) for _ in range(3))
    ours = f"{duration(time)}, error {error:.0e}"
    yield Row(job.format(1000), ours, "importing the libraries", duration(unit), f"{time / unit:.0f} units")
