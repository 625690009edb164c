"""Read an Esri ASCII raster (.asc), the plain-text grid that every GIS writes."""

import math
from itertools import islice

import numpy as np

from contfish.errors import InputError
from contfish.tables.delimited import Lines
from contfish.tables.limits import MAX_ROWS

_KEYS = (
    *("ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter"),
    *("cellsize", "dx", "dy", "nodata_value"),
)


def is_raster(lines: Lines) -> bool:
    return {"ncols", "nrows"} <= {line.split()[0].lower() for line in islice(lines.content.values(), len(_KEYS))}


def raster_rows(lines: Lines) -> np.ndarray:
    """Return (x, y, value) at the centre of each cell, with NaN where it has no data."""
    header: dict[str, float] = {}
    for number, line in lines.content.items():
        key, *rest = line.lower().split()
        if key not in _KEYS or key in header or len(rest) != 1:
            break
        (header[key],) = _numbers(rest[0], f"{lines.place}, line {number}")
    columns, height = header.get("ncols", 0), header.get("nrows", 0)
    if not (columns >= 1 and height >= 1 and columns * height <= MAX_ROWS) or columns % 1 or height % 1:
        raise InputError(f"{lines.place}: ncols and nrows must be whole numbers, for at most {MAX_ROWS:,} cells.")
    x, y = _centres(header, "x", int(columns), lines.place), _centres(header, "y", int(height), lines.place)
    body = islice(lines.content.items(), len(header), None)
    values = np.concatenate([[], *(_numbers(line, f"{lines.place}, line {number}") for number, line in body)])
    if len(values) != len(x) * len(y):
        raise InputError(f"{lines.place}: it has {len(values):,} values for {len(y):,} rows of {len(x):,} cells.")
    # The mark may be written with other digits in the cells than in the header.
    mark = header.get("nodata_value", math.nan)
    values[np.isclose(values, mark, rtol=1e-6 if abs(mark) > 1e9 else 0, atol=0)] = math.nan
    return np.column_stack([np.tile(x, len(y)), np.repeat(y[::-1], len(x)), values])  # the first row is the northmost


def _centres(header: dict[str, float], axis: str, count: int, place: str) -> np.ndarray:
    step = header.get(f"d{axis}", header.get("cellsize", math.nan))
    first = header.get(f"{axis}llcenter", header.get(f"{axis}llcorner", math.nan) + step / 2)
    if not (0 < step < math.inf and math.isfinite(first)):
        raise InputError(f"{place}: its header needs a positive cellsize, and {axis}llcorner or {axis}llcenter.")
    return first + step * np.arange(count)


def _numbers(text: str, place: str) -> np.ndarray:
    """ArcGIS writes the decimal mark of its locale, and no mark for thousands."""
    try:
        return np.array(text.replace(",", ".").replace("−", "-").split(), float)
    except ValueError:
        raise InputError(f"{place}: a raster has only numbers here, with spaces between them.") from None
