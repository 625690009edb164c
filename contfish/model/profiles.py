"""Measured functions of x or of t, as rows of (x, value): from a CSV file or from an array."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from contfish.errors import InputError
from contfish.tables import headings
from contfish.tables.delimited import Lines
from contfish.tables.gaps import no_data_marks
from contfish.tables.rasters import is_raster
from contfish.tables.sheets import Sheet, measured_sheet

ROUNDING = 1e-6
"""The fraction of the domain's length by which data may stop short, since files round their coordinates."""
_UNEVENNESS = 0.02
"""The fraction of a step by which rounding may make an even grid uneven."""


def read_profile(
    path: str | os.PathLike[str],
    place: str,
    column: str | None = None,
    span: Sequence[float] | np.ndarray = (-np.inf, np.inf),
    axis: str = "x",
) -> np.ndarray:
    """Return a CSV file's rows of (x, value), with x strictly increasing.

    Two columns are x and the value. Of more, those headed `x` and `column` are taken. A file in which x
    decreases throughout is turned round. Values may be missing beyond the rows that cover `span`.
    """
    lines = Lines.read(Path(os.path.expanduser(path)), place)
    if is_raster(lines):
        raise InputError(f"{lines.place}: this is a raster in x and y, where rows of {axis} and the value are needed.")
    sheet = measured_sheet(lines, column)
    columns = _columns(sheet, column, axis)
    rows, numbers = sheet.numbers(columns), np.array(list(sheet.rows))
    marks = no_data_marks(rows[:, 1])
    if (gaps := marks | np.isnan(rows[:, 1])).any():
        x = rows[:, 0]
        first, last = x[x <= span[0]].max(initial=-np.inf), x[x >= span[1]].min(initial=np.inf)
        if (needed := np.flatnonzero(gaps & (first <= x) & (x <= last))).size:
            line = int(numbers[needed[0]])
            raise _no_data(sheet, line, columns[1]) if marks[needed[0]] else sheet.no_number(line, columns[1])
        kept = (x[gaps & (x < first)].max(initial=-np.inf) < x) & (x < x[gaps & (x > last)].min(initial=np.inf))
        rows, numbers = rows[kept], numbers[kept]
    return _ordered(rows, sheet.place, [f"line {line}" for line in numbers], axis)


def as_profile(data: object, place: str, axis: str = "x") -> np.ndarray:
    """Return a checked copy of an array of rows (x, value)."""
    expected = f"expected the path of a CSV file, or rows of ({axis}, value)"
    try:
        rows = np.array(data, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{place}: {expected} that are all numbers.") from None
    if rows.ndim != 2 or rows.shape[1] != 2:
        found = f"an array of shape {rows.shape}" if rows.ndim else "one value"
        raise InputError(f"{place}: {expected}, not {found}.")
    return _ordered(rows, place, [f"row {index + 1}" for index in range(len(rows))], axis)


def check_covers(rows: np.ndarray, start: float, end: float, place: str) -> None:
    """Refuse a profile that would have to be extrapolated to cover the interval.

    Even rows that stop short of both ends are the centres of cells, which reach half a step farther.
    """
    first, last = rows[0, 0], rows[-1, 0]
    slack = ROUNDING * (end - start)
    if len(rows) > 2 and first > start + slack and last < end - slack:
        slack += even_step(rows[:, 0]) / 2
    if first > start + slack or last < end - slack:
        raise InputError(
            f"{place}: the data run from x = {first:.9g} to {last:.9g}, "
            f"which does not cover the domain, from {start:.9g} to {end:.9g}."
        )


def even_step(ticks: np.ndarray) -> float:
    """Return the step between increasing coordinates, or 0 if they are not evenly spaced."""
    steps = np.diff(ticks)
    return float(steps.max()) if len(steps) and np.ptp(steps) <= _UNEVENNESS * steps.max() else 0.0


def _no_data(sheet: Sheet, line: int, column: int) -> InputError:
    return InputError(
        f"{sheet.place}, line {line}: '{sheet.rows[line][column]}' is likely a mark for missing data. Correct the row "
        "or delete it."
    )


def _columns(sheet: Sheet, wanted: str | None, axis: str) -> tuple[int, int]:
    """Return the positions of the coordinate and of the value."""
    # pandas and R write row numbers in a first column that has no heading.
    named = [index for index, heading in enumerate(sheet.header) if heading]
    value = None if wanted is None else headings.find(wanted, sheet.header)
    alike = [index for index in named if index != value and headings.names_axis(sheet.header[index], axis)]
    x = alike[0] if len(alike) == 1 else headings.find(axis, sheet.header)
    if len(named) == 2:
        first, second = named
        return (second, first) if x == second or (x is None and value == first) else (first, second)
    if sheet.width == 2:
        return 0, 1
    if not named:
        raise InputError(
            f"{sheet.place}: there are {sheet.width} columns and no header to name them. Keep two, {axis} and the "
            "value, or give each a heading. With decimal commas, separate the columns by ';'."
        )
    if wanted is None:
        raise InputError(f"{sheet.place}: there are {sheet.width} columns. Keep two, {axis} and the value.")
    if x is None or value is None:
        raise headings.missing(axis if x is None else wanted, sheet.header, sheet.place)
    return x, value


def _ordered(rows: np.ndarray, place: str, labels: Sequence[str], axis: str) -> np.ndarray:
    if len(rows) < 2:
        raise InputError(f"{place}: a profile needs at least two rows of ({axis}, value).")
    if (bad := np.flatnonzero(~np.isfinite(rows).all(axis=1))).size:
        raise InputError(f"{place}, {labels[bad[0]]}: a number is not finite.")
    x = rows[:, 0]
    if (x[1:] < x[:-1]).all():
        return rows[::-1].copy()
    if (bad := np.flatnonzero(x[1:] <= x[:-1])).size:
        row = bad[0] + 1
        raise InputError(
            f"{place}, {labels[row]}: {axis} must increase from row to row, but {x[row]:g} follows {x[row - 1]:g}."
        )
    return rows
