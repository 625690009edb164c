"""A result file as it grows: a branch is stored point by point, as a trace stores it, and then read whole."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import cycle, islice
from pathlib import Path

from timing import Row, apart, growth

import contfish as cf
from contfish.records import BranchRecord
from contfish.store import Reader, Writer


@cache
def traced() -> BranchRecord:
    return cf.trace(cf.load("bratu"), "lambda", (0, 4), max_points=20)._record


def stored(count: int) -> int:
    """Returns the number of points that were read back."""
    branch = replace(traced(), points=tuple(islice(cycle(traced().points), count)))
    with tempfile.TemporaryDirectory() as folder:
        with Writer(file := Path(folder, "branch.h5")) as writer:
            key = writer.begin(replace(branch, points=()))
            for position, point in enumerate(branch.points):
                writer.add(key, position, point)
            writer.finish(key, branch)
        with Reader(file) as reader:
            return len(reader.read("b1").points)


def rows(tiny: bool) -> Iterator[Row]:
    if tiny:
        yield Row("A file", f"{stored(30)} points")
        return
    small, large = (apart(stored, count, warming=(30,)) for count in (2000, 20_000))
    yield growth(f"A file of {large.result:,} points, written and read", small, large)
