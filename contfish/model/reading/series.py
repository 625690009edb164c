"""Read the table `[series]`: quantities that were measured over time."""

import os
from collections.abc import Mapping

import numpy as np

from contfish.errors import InputError
from contfish.model.expressions.lookup import Lookup
from contfish.model.profiles import as_profile, read_profile
from contfish.model.reading.section import Section

MOST_ROWS = 20_000
"""Each row is a kink or a jump, on which every solver's steps must land."""


def read_series(series: Section, name: str) -> Lookup:
    """An entry is a file or rows, or a table with these as its `file`."""
    table, key, steps = series, name, False
    if isinstance(series[name], Mapping):
        table, key = series.table(name), "file"
        table.allow(("file", "steps"))
        table.require("file", "Give the file with the rows of t and the value.")
        steps = table.flag("steps")
    entry, place = table[key], table.place(key)
    in_file = isinstance(entry, str | os.PathLike)
    rows = read_profile(entry, place, name, (0.0, np.inf), "t") if in_file else as_profile(entry, place, "t")
    if len(rows) > MOST_ROWS:
        raise InputError(f"{place}: there are {len(rows):,} rows, and the limit is {MOST_ROWS:,}. Average them.")
    if rows[0, 0] > 0:
        raise InputError(
            f"{place}: the rows start at t = {rows[0, 0]:g}, but time starts at t = 0. "
            f"If that row is the start, subtract {rows[0, 0]:g} from each t."
        )
    return Lookup(rows, steps)
