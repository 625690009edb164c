"""Compiled passes over the entries of a large `Layout`, for which NumPy would take several and as many copies."""

import numpy as np
from numba import uintp

from contfish.linear.compiling import compiler

_compiled = compiler()


@_compiled
def scaled(
    pointers: np.ndarray, indices: np.ndarray, entries: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    out = np.empty_like(entries)
    for row in range(len(rows)):
        for entry in range(uintp(pointers[row]), uintp(pointers[row + 1])):
            out[entry] = entries[entry] * (rows[row] * columns[uintp(indices[entry])])
    return out


@_compiled
def row_sums(pointers: np.ndarray, entries: np.ndarray) -> np.ndarray:
    sums = np.empty(len(pointers) - 1)
    for row in range(len(sums)):
        total = 0.0
        for entry in range(uintp(pointers[row]), uintp(pointers[row + 1])):
            total += abs(entries[entry])
        sums[row] = total
    return sums


@_compiled
def is_symmetric(mirror: np.ndarray, entries: np.ndarray, tolerance: float) -> bool:
    for entry in range(len(entries)):  # noqa: SIM110
        if not abs(entries[entry] - entries[uintp(mirror[entry])]) <= tolerance:
            return False
    return True
