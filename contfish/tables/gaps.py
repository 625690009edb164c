"""The ways in which surveys mark a missing value: by a word, or by a number that nothing measures."""

import re

import numpy as np

_WORDS = re.compile(r"|[-–—.?]|--|na|n/a|n\.a\.|nan|<na>|null|none|nd|n\.d\.|no ?data|missing|#n/a", re.IGNORECASE)
_MARKS = (
    *(-99, -99.9, -99.99, -999, -999.25, -999.9, -999.99, -999.999, -9999, -9999.9, -9999.99, -99999, -999999),
    *(999, 999.9, 9999, 9999.9, 9999.99, 99999, 999999, 9999999, -9999999),
    *(32767, 65535, -32767, -32768, -2147483647, -2147483648),
)
_VAST = 1e20
"""From here on lie the fill values of NetCDF, GRIB and GDAL, up to the greatest floating-point numbers."""


def is_gap(cell: str) -> bool:
    return _WORDS.fullmatch(cell) is not None


def no_data_marks(values: np.ndarray) -> np.ndarray:
    """Return which values are customary marks for missing data, such as -9999, and lie far from all the others."""
    marks = np.isin(values, _MARKS) | (np.abs(values) >= _VAST) & np.isfinite(values)
    others = values[~marks & np.isfinite(values)]
    if not (size := np.abs(others).max(initial=0)):  # then nothing shows what size is usual
        return marks & (values < 0) & bool(others.size)
    far = np.where(values < 0, values < 1.5 * min(others.min(), -0.01 * size), values > 10 * size)
    return marks & np.where(np.abs(values) < _VAST, far, np.abs(values) > 1e6 * size)
