"""Compiled L D Lᵀ of a real symmetric band matrix, without exchanges.

Row j of an array holds column j of the matrix from the diagonal down. In the factors that is the inverse of the
pivot, and then the multipliers.
"""

import numpy as np
from numba import uintp

from contfish.linear.compiling import compiler

_compiled = compiler(fastmath={"contract"})


@_compiled
def factor(columns: np.ndarray, growth: float) -> int:
    """Factor in place, and count the negative pivots; −1 if one is `growth` times smaller than an entry below it."""
    size, count = len(columns), 0
    for j in range(size):
        inverse, reach = 1 / columns[j, 0], uintp(min(columns.shape[1], size - j))
        count += inverse < 0
        for b in range(uintp(1), reach):
            ratio = columns[j, b] * inverse
            if not abs(ratio) < growth:
                return -1
            for a in range(b, reach):
                columns[uintp(j) + b, a - b] -= ratio * columns[j, a]
            columns[j, b] = ratio
        columns[j, 0] = inverse
    return count


@_compiled
def substitute(factors: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Solve in place for each column of x. They advance together, so that none waits for its own last result."""
    size, count = x.shape
    for j in range(size):
        reach = uintp(min(factors.shape[1], size - j))
        for v in range(uintp(count)):
            value = x[j, v]
            for a in range(uintp(1), reach):
                x[uintp(j) + a, v] -= value * factors[j, a]
    for j in range(size - 1, -1, -1):
        row, reach = uintp(j), uintp(min(factors.shape[1], size - j))
        for v in range(uintp(count)):
            value = x[row, v] * factors[row, 0]
            for a in range(uintp(1), reach):
                value -= factors[row, a] * x[row + a, v]
            x[row, v] = value
    return x
