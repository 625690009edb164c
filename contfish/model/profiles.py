"""Measured functions of x, as rows of (x, value): from a CSV file or from an array."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from contfish.errors import InputError
from contfish.model.sheets import Sheet, read_sheet

ROUNDING = 1e-6
"""The share of the domain's length by which data may stop short, since files round their coordinates."""


def read_profile(path: str | os.PathLike[str], place: str, column: str | None = None) -> np.ndarray:
    """Return a CSV file's rows of (x, value), with x strictly increasing.

    Two columns are x and the value. Of more, those headed `x` and `column` are taken. A file in which x
    decreases throughout is turned round.
    """
    sheet = read_sheet(Path(os.path.expanduser(path)), place)
    rows = sheet.numbers(_columns(sheet, column))
    return _ordered(rows, sheet.place, [f"line {line}" for line in sheet.rows])


def as_profile(data: object, place: str) -> np.ndarray:
    """Return a checked copy of an array of rows (x, value)."""
    expected = "expected the path of a CSV file, or rows of (x, value)"
    try:
        rows = np.array(data, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{place}: {expected} that are all numbers.") from None
    if rows.ndim != 2 or rows.shape[1] != 2:
        found = f"an array of shape {rows.shape}" if rows.ndim else "one value"
        raise InputError(f"{place}: {expected}, not {found}.")
    return _ordered(rows, place, [f"row {index + 1}" for index in range(len(rows))])


def check_covers(rows: np.ndarray, start: float, end: float, place: str) -> None:
    """Refuse a profile that would have to be extrapolated to cover the interval."""
    first, last = rows[0, 0], rows[-1, 0]
    slack = ROUNDING * (end - start)
    if first > start + slack or last < end - slack:
        raise InputError(
            f"{place}: the data run from x = {first:.9g} to {last:.9g}, "
            f"which does not cover the domain, from {start:.9g} to {end:.9g}."
        )


def headings(sheet: Sheet) -> list[str]:
    """Each without the unit that may follow it in brackets."""
    return [re.sub(r"\s*[(\[].*", "", heading) for heading in sheet.header]


def headed(name: str, sheet: Sheet) -> int:
    """Return the position of the column with this heading. Letter case counts only where two differ in it alone."""
    for alike in (str, str.casefold):
        if len(found := [i for i, heading in enumerate(headings(sheet)) if alike(heading) == alike(name)]) == 1:
            return found[0]
    raise InputError(
        f"{sheet.place}: of several columns ({', '.join(filter(None, sheet.header))}), exactly one must "
        f"be headed '{name}'."
    )


def _columns(sheet: Sheet, wanted: str | None) -> tuple[int, int]:
    """Return the positions of the coordinate and of the value."""
    # pandas and R write row numbers in a first column that has no heading.
    named = {index: name.casefold() for index, name in enumerate(headings(sheet)) if sheet.header[index]}
    if len(named) == 2:
        first, second = named
        swapped = named[first] == (wanted or "").casefold() or named[second] == "x"
        return (second, first) if swapped and named[first] != "x" else (first, second)
    if sheet.width == 2:
        return 0, 1
    if not named:
        raise InputError(
            f"{sheet.place}: there are {sheet.width} columns and no header to name them. Keep two, x and the "
            "value, or add a header. With decimal commas, separate the columns by ';'."
        )
    if wanted is None:
        raise InputError(f"{sheet.place}: there are {sheet.width} columns. Keep two, x and the value.")
    return headed("x", sheet), headed(wanted, sheet)


def _ordered(rows: np.ndarray, place: str, labels: Sequence[str]) -> np.ndarray:
    if len(rows) < 2:
        raise InputError(f"{place}: a profile needs at least two rows of (x, value).")
    if (bad := np.flatnonzero(~np.isfinite(rows).all(axis=1))).size:
        raise InputError(f"{place}, {labels[bad[0]]}: a number is not finite.")
    x = rows[:, 0]
    if (x[1:] < x[:-1]).all():
        return rows[::-1].copy()
    if (bad := np.flatnonzero(x[1:] <= x[:-1])).size:
        row = bad[0] + 1
        raise InputError(
            f"{place}, {labels[row]}: x must increase from row to row, but {x[row]:g} follows {x[row - 1]:g}."
        )
    return rows
