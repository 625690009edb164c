"""Measured functions on a region, as rows of the coordinates and the value: from a CSV file or from an array."""

import os
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from contfish.errors import InputError
from contfish.model.profiles import ROUNDING, headed, headings
from contfish.model.sheets import Sheet, read_sheet


def read_map(path: str | os.PathLike[str], place: str, column: str, axes: Sequence[str]) -> np.ndarray:
    """With a header, the coordinates go by their names. Without one, they come first."""
    sheet = read_sheet(Path(os.path.expanduser(path)), place)
    return as_map(sheet.numbers(_columns(sheet, column, axes)), sheet.place, axes)


def as_map(data: object, place: str, axes: Sequence[str]) -> np.ndarray:
    """Return a checked copy, with each place once."""
    expected = f"expected the path of a CSV file, or rows of ({', '.join(axes)}, value)"
    try:
        rows = np.array(data, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{place}: {expected} that are all numbers.") from None
    if rows.ndim != 2 or rows.shape[1] != len(axes) + 1:
        raise InputError(f"{place}: {expected}, not an array of shape {rows.shape}.")
    if not np.isfinite(rows).all():
        raise InputError(f"{place}, row {np.isfinite(rows).all(axis=1).argmin() + 1}: a number is not finite.")
    rows = np.unique(rows, axis=0)
    if (twice := (rows[1:, :-1] == rows[:-1, :-1]).all(axis=1)).any():
        raise InputError(f"{place}: there are two values at {_spelled(rows[twice.argmax(), :-1])}.")
    offsets = (rows[:, :-1] - rows[:1, :-1]) / (np.ptp(rows[:, :-1], axis=0) + 1e-300) if len(rows) else rows
    if len(rows) <= len(axes) or np.linalg.matrix_rank(offsets, 1e-9) < len(axes):
        raise InputError(f"{place}: its places lie on one {'line' if len(axes) == 2 else 'plane'}, and cover nothing.")
    return rows


class Map:
    """Data on a full grid are interpolated linearly along each axis, and others within Delaunay triangles."""

    def __init__(self, rows: np.ndarray) -> None:
        """`rows` are as `as_map` gives them."""
        self._places, self._values = rows[:, :-1], rows[:, -1]

    def __call__(self, places: np.ndarray) -> np.ndarray:
        """Beyond the data, as rounding may put a place, the nearest value holds."""
        values = self._inside(places)
        if (beyond := np.isnan(values) & np.isfinite(places).all(axis=1)).any():
            from scipy.interpolate import NearestNDInterpolator

            values[beyond] = NearestNDInterpolator(self._places, self._values, rescale=True)(places[beyond])
        return values

    def check_covers(self, places: np.ndarray, place: str) -> None:
        middle = self._places.mean(axis=0)
        if (beyond := np.isnan(self._inside(places + 10 * ROUNDING * (middle - places)))).any():
            raise InputError(f"{place}: the data do not cover the domain, as at {_spelled(places[beyond.argmax()])}.")

    @cached_property
    def _inside(self) -> Callable[[np.ndarray], np.ndarray]:
        from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator

        ticks = [np.unique(column) for column in self._places.T]
        if np.prod([len(along) for along in ticks], dtype=float) != len(self._values):
            return LinearNDInterpolator(self._places, self._values, rescale=True)
        table = self._values.reshape([len(along) for along in ticks])
        return RegularGridInterpolator(ticks, table, bounds_error=False)


def _columns(sheet: Sheet, wanted: str, axes: Sequence[str]) -> list[int]:
    named, count = [i for i, heading in enumerate(headings(sheet)) if heading], len(axes) + 1
    if (len(named) or sheet.width) < count or (not named and sheet.width > count):
        raise InputError(
            f"{sheet.place}: there are {len(named) or sheet.width} columns, where the domain needs {count}: "
            f"{', '.join(axes)} and the value. A header lets there be more."
        )
    if len(named) <= count and not {heading.casefold() for heading in headings(sheet)} & set(axes):
        return named or list(range(count))
    coordinates = [headed(axis, sheet) for axis in axes]
    others = [i for i in named if i not in coordinates]
    return [*coordinates, others[0] if len(others) == 1 else headed(wanted, sheet)]


def _spelled(place: np.ndarray) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in place) + ")"
