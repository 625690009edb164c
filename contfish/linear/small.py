"""Small full matrices that are solved with in compiled code. A search solves with thousands, each once or twice."""

from functools import cached_property

import numpy as np

from contfish.linear import bands
from contfish.linear.compiling import compiler
from contfish.linear.factors import EPSILON, SWEEPS
from contfish.linear.matrices import Dense

_LARGEST = 24
_compiled = compiler()


class Small(Dense):
    def solve(self, b: np.ndarray) -> np.ndarray:
        if b.ndim > 1 or b.dtype != float or self.size > _LARGEST:
            return super().solve(b)
        return _solved(*self._eliminated, np.ascontiguousarray(b))

    @cached_property
    def _eliminated(self) -> tuple[np.ndarray, np.ndarray, int, np.ndarray, np.ndarray]:
        return _factored(np.ascontiguousarray(self.array))


@_compiled
def _factored(array: np.ndarray) -> tuple[np.ndarray, np.ndarray, int, np.ndarray, np.ndarray]:
    """As a band that is as wide as the matrix. The column factors are NaN if it is not finite."""
    size = len(array)
    entries = np.zeros((size, 2 * size - 1))
    for i in range(size):
        for j in range(size):
            entries[j, size - 1 + i - j] = array[i, j]
    rows, columns, finite = bands.equilibrated(entries, SWEEPS)
    lu, exchanges, reach = bands.factored(entries, rows, columns, EPSILON)
    for j in range(0 if finite else size):
        columns[j] = np.nan
    return lu, exchanges, reach, rows, columns


@_compiled
def _solved(
    lu: np.ndarray, exchanges: np.ndarray, reach: int, rows: np.ndarray, columns: np.ndarray, b: np.ndarray
) -> np.ndarray:
    return columns * bands.substituted(lu, exchanges, reach, rows * b)
