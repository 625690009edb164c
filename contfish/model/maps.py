"""Measured functions on a region, as rows of the coordinates and the value: from a table, a raster or an array."""

import os
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from contfish.errors import InputError
from contfish.geometry.charts import Chart
from contfish.geometry.tessellation import Tessellation
from contfish.model.profiles import ROUNDING, even_step
from contfish.tables import headings
from contfish.tables.delimited import Lines
from contfish.tables.gaps import no_data_marks
from contfish.tables.rasters import is_raster, raster_rows
from contfish.tables.sheets import Sheet, measured_sheet

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_MOST_SAMPLES = 1_000_000


def read_map(path: str | os.PathLike[str], place: str, column: str, axes: Sequence[str]) -> np.ndarray:
    """Return the rows of a table or a raster. Headings that name axes decide their order. A missing value is NaN."""
    lines = Lines.read(Path(os.path.expanduser(path)), place)
    if not is_raster(lines):
        sheet = measured_sheet(lines, column)
        rows = sheet.numbers(_columns(sheet, column, axes))
    elif len(axes) == 2:
        rows = raster_rows(lines)
    else:
        raise InputError(f"{lines.place}: this is a raster in x and y, where rows of x, y, z and the value are needed.")
    rows[no_data_marks(rows[:, -1]), -1] = np.nan
    return as_map(rows, lines.place, axes)


def as_map(data: object, place: str, axes: Sequence[str]) -> np.ndarray:
    """Return a checked and sorted copy, with each place once. A value, but no coordinate, may be NaN."""
    expected = f"expected the path of a CSV file, or rows of ({', '.join(axes)}, value)"
    try:
        rows = np.array(data, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{place}: {expected} that are all numbers.") from None
    if rows.ndim != 2 or rows.shape[1] != len(axes) + 1:
        raise InputError(f"{place}: {expected}, not an array of shape {rows.shape}.")
    if (faulty := ~np.isfinite(rows[:, :-1]).all(axis=1) | np.isinf(rows[:, -1])).any():
        raise InputError(f"{place}, row {faulty.argmax() + 1}: a number is not finite.")
    if np.isnan(rows[:, -1]).all():
        raise InputError(f"{place}: it has no values.")
    rows = rows[np.lexsort(rows.T[::-1])]  # at one place, a gap comes after a value
    again = np.append(False, (rows[1:, :-1] == rows[:-1, :-1]).all(axis=1))
    if (twice := again & (rows[:, -1] > np.roll(rows[:, -1], 1))).any():
        raise InputError(f"{place}: there are two values at {_spelled(rows[twice.argmax(), :-1])}.")
    rows = rows[~again]
    offsets = (rows[:, :-1] - rows[:1, :-1]) / (np.ptp(rows[:, :-1], axis=0) + 1e-300)
    if len(rows) <= len(axes) or np.linalg.matrix_rank(offsets, 1e-9) < len(axes):
        raise InputError(f"{place}: its places lie on one {'line' if len(axes) == 2 else 'plane'}, and cover nothing.")
    return rows


class Map:
    """Measured data as a function: multilinear on a full grid, and otherwise linear within Delaunay triangles.

    Beside a gap, the weights of the values that exist are scaled up to a sum of 1 (normalized convolution). A place is
    covered if they had at least half the weight, or if it lies in a value's cell, within half a step on an even grid.
    """

    def __init__(self, rows: np.ndarray) -> None:
        """`rows` are as `as_map` gives them."""
        self._places, self._values = rows[:, :-1], rows[:, -1]
        self._known = ~np.isnan(self._values)
        self._ticks = [np.unique(column) for column in self._places.T]
        self._low, self._high = self._places.min(axis=0), self._places.max(axis=0)

    def __call__(self, places: np.ndarray) -> np.ndarray:
        """Beyond the data, the values at their edge hold."""
        sums, weights = self._interpolant(places.clip(self._low, self._high)).T
        values = sums / np.where(weights > 0, weights, np.nan)
        if (beyond := np.isnan(values) & np.isfinite(places).all(axis=1)).any():
            values[beyond] = self._values[self._known][self._tree.query(places[beyond] / self._units)[1]]
        return values

    def check_covers(self, chart: Chart, mesh: Tessellation, place: str) -> None:
        """Refuse data that end within the domain of this chart and mesh, or that have a gap there."""
        samples = [mesh.facets.points, mesh.nodes]
        if not self._known.all():  # a gap may be smaller than the mesh's cells
            each = min(4**mesh.dimension * len(self._values), _MOST_SAMPLES) / mesh.elements
            local = mesh.element.of(degree=min(int(each ** (1 / mesh.dimension)) + 1, 60)).rule[0]
            samples.append(mesh.cells.places(local).reshape(-1, mesh.dimension))
        places = chart.places(np.vstack(samples))
        weights = self._interpolant(places + 10 * ROUNDING * (self._places.mean(axis=0) - places))[:, 1]
        bare = ~(weights >= 0.5)
        if bare.any() and self._steps.all():
            bare[bare] = self._tree.query(places[bare] / self._units, p=np.inf)[0] > 0.5 + 1000 * ROUNDING
        if (beyond := bare & np.isnan(weights)).any() and (self._known.all() or not (bare & ~beyond).any()):
            raise InputError(
                f"{place}: the data do not cover the domain, as at {_spelled(places[beyond.argmax()])}. "
                f"They run from {_spelled(self._low)} to {_spelled(self._high)}."
            )
        if bare.any():
            gaps = self._places[~self._known]
            nearest = np.linalg.norm((gaps - places[(bare & ~beyond).argmax()]) / self._units, axis=1).argmin()
            raise InputError(
                f"{place}: the domain needs the value at {_spelled(gaps[nearest])}, which is missing: it is empty, NA, "
                "or a likely mark for missing data, such as -9999. Correct it, or delete its row to interpolate there."
            )

    @cached_property
    def _interpolant(self) -> Callable[[np.ndarray], np.ndarray]:
        """Gives the weighted sum of the values that exist, and the sum of their weights. NaN beyond the data."""
        from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator

        pairs = np.column_stack([np.where(self._known, self._values, 0.0), self._known])
        if self._filled < 1:
            return LinearNDInterpolator(self._places, pairs, rescale=True)
        return RegularGridInterpolator(self._ticks, pairs.reshape(*map(len, self._ticks), 2), bounds_error=False)

    @cached_property
    def _filled(self) -> float:
        """The fraction of the grid through all the places that they take up."""
        return float(len(self._values) / np.prod([len(along) for along in self._ticks], dtype=float))

    @cached_property
    def _steps(self) -> np.ndarray:
        """The steps of the even grid on which the places lie, perhaps without the land. 0 for an axis that has none."""
        return np.array([even_step(along) * (self._filled > 0.1) for along in self._ticks])

    @cached_property
    def _units(self) -> np.ndarray:
        """The lengths in which distances are measured, along each axis."""
        return self._steps if self._steps.all() else self._high - self._low

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self._places[self._known] / self._units)


def _columns(sheet: Sheet, wanted: str, axes: Sequence[str]) -> list[int]:
    """Return the positions of the coordinates and of the value. Those that no heading names keep their order."""
    named, count = [i for i, heading in enumerate(sheet.header) if heading], len(axes) + 1
    if (len(named) or sheet.width) < count or (not named and sheet.width > count):
        raise InputError(
            f"{sheet.place}: there are {len(named) or sheet.width} columns, where the domain needs {count}: "
            f"{', '.join(axes)} and the value. A header lets there be more."
        )
    found = headings.find_axes(axes, sheet.header, wanted)
    if len(found) == 1:  # in a section with the columns lat and depth, lat is x
        found = {axis: i for axis, i in found.items() if i == headings.find(axis, sheet.header)}
    if (value := headings.find(wanted, sheet.header)) is not None and value not in found.values():
        found[wanted] = value
    others = [i for i in named or range(count) if i not in found.values()]
    unnamed = [name for name in (*axes, wanted) if name not in found]
    if unnamed and len(others) > len(unnamed):
        raise headings.missing(unnamed[0], sheet.header, sheet.place)
    found |= dict(zip(unnamed, others, strict=False))
    return [found[name] for name in (*axes, wanted)]


def _spelled(place: np.ndarray) -> str:
    return "(" + ", ".join(f"{x:.8g}" for x in place) + ")"
