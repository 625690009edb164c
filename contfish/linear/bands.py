"""Compiled loops over real band matrices. On a narrow band LAPACK spends most of its time on a call per column.

A matrix of half-width w is the transpose of the storage of `Banded`: entry (i, j) is at `[j, w + i − j]`.
Indices are unsigned in the inner loops, which spares them the test for counting from the end.
"""

import numpy as np
from numba import uintp

from contfish.linear.compiling import compiler

_compiled = compiler()


@_compiled
def equilibrated(entries: np.ndarray, sweeps: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """Row and column factors from Sinkhorn's iteration, as in `contfish.linear.factors`, and whether A is finite."""
    size, w = len(entries), entries.shape[1] // 2
    rows, columns, sums = np.ones(size), np.ones(size), np.empty(size)
    for sweep in range(sweeps + 1):
        for i in range(size):
            total = 0.0
            for j in range(max(0, i - w), min(size, i + w + 1)):
                total += abs(entries[uintp(j), uintp(w + i - j)]) * columns[uintp(j)]
            sums[i] = total * rows[i]
        settled = sweep > 0
        for i in range(size):
            if not sums[i] < np.inf:
                return rows, columns, False
            settled &= not 0 < sums[i] < 0.7
        if settled:
            break
        for i in range(size):
            rows[i] /= sums[i] if sums[i] >= 1e-290 else 1.0 if sweep else 1e-10
        for j in range(size):
            total = 0.0
            for i in range(max(0, j - w), min(size, j + w + 1)):
                total += abs(entries[uintp(j), uintp(w + i - j)]) * rows[uintp(i)]
            columns[j] = 1 / (total if total >= 1e-290 else 1e-10)
    return rows, columns, True


@_compiled
def factored(
    entries: np.ndarray, rows: np.ndarray, columns: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """Eliminate with row exchanges in diag(rows) A diag(columns), taking `least` for a pivot that is 0.

    Returns L and U, with (i, j) at `[j, 2w + i − j]` and the pivots inverted; the exchanges; and U's width.
    """
    size, w = len(entries), entries.shape[1] // 2
    lu, exchanges, reach, d = np.zeros((size, 3 * w + 1)), np.empty(size, uintp), w, 2 * w
    for offset in range(-w, w + 1):
        for j in range(max(0, -offset), min(size, size - offset)):
            entry = entries[uintp(j), uintp(w + offset)] * columns[uintp(j)]
            lu[uintp(j), uintp(d + offset)] = entry * rows[uintp(j + offset)]
    for j in range(size):
        below, best = min(w, size - 1 - j), 0
        for a in range(1, below + 1):
            if abs(lu[j, uintp(d + a)]) > abs(lu[j, uintp(d + best)]):
                best = a
        exchanges[j], reach = j + best, max(reach, w + best)
        pivot = lu[j, d + best]
        lu[j, d + best] = lu[j, d]
        lu[j, d] = inverse = 1 / (pivot if pivot != 0 else least)
        for a in range(1, below + 1):
            lu[j, uintp(d + a)] *= inverse
        for b in range(1, min(reach, size - 1 - j) + 1):
            k, top, chosen = uintp(j + b), uintp(d - b), uintp(d - b + best)
            entry = lu[k, chosen]
            lu[k, chosen], lu[k, top] = lu[k, top], entry
            for a in range(1, below + 1 if entry != 0 else 0):
                lu[k, uintp(d - b + a)] -= entry * lu[j, uintp(d + a)]
    return lu, exchanges, reach


@_compiled
def substituted(lu: np.ndarray, exchanges: np.ndarray, reach: int, x: np.ndarray) -> np.ndarray:
    """Solve in place with the result of `factored`."""
    size, w = len(lu), lu.shape[1] // 3
    for j in range(size):
        value = x[exchanges[j]]
        x[exchanges[j]], x[j] = x[j], value
        for a in range(1, min(w, size - 1 - j) + 1):
            x[uintp(j + a)] -= value * lu[j, uintp(2 * w + a)]
    for i in range(size - 1, -1, -1):
        value = x[uintp(i)]
        for b in range(min(reach, size - 1 - i), 0, -1):
            value -= lu[uintp(i + b), uintp(2 * w - b)] * x[uintp(i + b)]
        x[uintp(i)] = value * lu[uintp(i), 2 * w]
    return x


@_compiled
def substitute_each(lu: np.ndarray, exchanges: np.ndarray, reach: int, loads: np.ndarray, transposed: bool) -> None:
    """The same for each row of `loads`, with the matrix or its transpose."""
    for k in range(len(loads)):
        if transposed:
            _substitute_transposed(lu, exchanges, reach, loads[k])
        else:
            substituted(lu, exchanges, reach, loads[k])


@_compiled
def _substitute_transposed(lu: np.ndarray, exchanges: np.ndarray, reach: int, x: np.ndarray) -> None:
    size, w = len(lu), lu.shape[1] // 3
    for j in range(size):
        for b in range(1, min(reach, j) + 1):
            x[j] -= lu[j, 2 * w - b] * x[j - b]
        x[j] *= lu[j, 2 * w]
    for j in range(size - 1, -1, -1):
        for a in range(1, min(w, size - 1 - j) + 1):
            x[j] -= lu[j, 2 * w + a] * x[j + a]
        x[exchanges[j]], x[j] = x[j], x[exchanges[j]]
