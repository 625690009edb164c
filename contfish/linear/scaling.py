"""Equilibration: scale a matrix until its rows and columns have absolute sums near 1 (Sinkhorn and Knopp 1967).

Pivoting compares the rows of a matrix, so without this it would depend on their units.
"""

from collections.abc import Callable

import numpy as np

EPSILON = float(np.finfo(float).eps)

SWEEPS = 30
SETTLED = 0.7
"""The iteration stops when no row's sum is below this, or after so many sweeps."""

EMPTY, NEGLIGIBLE = 1e-290, 1e-10
"""A row or column whose sum is below the first has no scale. It is given the second, so its pivot stays negligible."""

Product = Callable[[np.ndarray], np.ndarray]


def equilibrating(
    times: Product, transposed_times: Product, size: int, scale: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The factors of the rows and columns, given products with |A| and |A|ᵀ.

    With `scale`, the typical size of each unknown, one sweep is enough.
    """
    rows = _reciprocal(times(np.ones(size) if scale is None else scale))
    columns = _reciprocal(transposed_times(rows))
    for _ in range(SWEEPS if scale is None else 0):
        sums = times(columns) * rows
        if not (sums.min() < SETTLED and sums.min(where=sums > 0, initial=1) < SETTLED):
            break
        rows = rows * _reciprocal(sums + (sums == 0))
        columns = _reciprocal(transposed_times(rows))
    return rows, columns


def _reciprocal(sums: np.ndarray) -> np.ndarray:
    sums[sums < EMPTY] = NEGLIGIBLE
    return 1 / sums
