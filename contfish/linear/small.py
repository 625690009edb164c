"""Small full matrices, factored in compiled code. A branch of an ODE solves with thousands, each a few times."""

from functools import cache

import numpy as np

from contfish.linear.banded import BandFactors
from contfish.linear.factors import Factors, factor_dense
from contfish.linear.matrices import Dense

_LARGEST = 24  # beyond this size, LAPACK's speed makes up for the cost of calling it


class Small(Dense):
    """A real matrix of a caller that has imported numba anyway. It is factored as a band that is as wide as itself."""

    def like(self, array: np.ndarray) -> Dense:
        return Small(array) if array.dtype == float else Dense(array)

    @staticmethod
    def factored(array: np.ndarray, scale: np.ndarray | None = None) -> Factors:
        if not 0 < (size := len(array)) <= _LARGEST:
            return factor_dense(array, scale)
        entries = np.zeros((size, 2 * size - 1))
        entries.put(_band_places(size), array)
        return BandFactors(entries, scale)


@cache
def _band_places(size: int) -> np.ndarray:
    i, j = np.indices((size, size))
    return (j * (2 * size - 1) + size - 1 + i - j).ravel()
