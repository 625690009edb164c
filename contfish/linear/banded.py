"""LU factors of a narrow real band matrix, in compiled loops. LAPACK would spend its time on a call for each column.

Entry (i, j) of a matrix of half-width w is at `entries[j, w + i − j]`, and that of its factors at `lu[j, 2w + i − j]`.
The loops allocate nothing, so that other compiled code can call them. Their indices are unsigned, which spares them the
test for counting from the end.
"""

import numpy as np
from numba import uintp

from contfish.linear.compiling import compiler
from contfish.linear.scaling import EMPTY, EPSILON, NEGLIGIBLE, SETTLED, SWEEPS

_compiled = compiler(fastmath={"contract"}, _nrt=False)


class BandFactors:
    """Those of diag(rows) A diag(columns). A matrix that is not finite has solutions that are NaN."""

    def __init__(self, entries: np.ndarray, scale: np.ndarray | None = None, balanced: bool = False) -> None:
        """`scale` is the typical size of each unknown, if known. A `balanced` matrix is not scaled at all."""
        size, height = entries.shape
        self.rows, self.columns = np.empty(size), np.empty(size)
        self.rows.fill(1.0)
        self.columns[:] = 1.0 if scale is None else scale
        if not balanced:
            equilibrate(entries, SWEEPS if scale is None else 0, self.rows, self.columns, np.empty(size))
        self._lu, self._steps = np.empty((size, height + height // 2)), np.empty((size, 3), np.intp)
        factor(entries, self.rows, self.columns, self._lu, self._steps)

    def solve(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Return x with A x = b, or with Aᵀ x = b."""
        if b.dtype.kind == "c":
            x = np.empty(b.shape, complex)
            x.real, x.imag = self.solve(b.real, transposed), self.solve(b.imag, transposed)
            return x
        if transposed and b.ndim == 2:
            return np.array([self.solve(column, True) for column in b.T]).reshape(b.shape[::-1]).T
        x = np.array(b, float, order="C")
        loop = _substitute_transposed if transposed else substitute if b.ndim == 1 else _substitute_columns
        loop(self._lu, self._steps, self.rows, self.columns, x)
        return x


@compiler(fastmath={"contract", "reassoc"}, _nrt=False)
def equilibrate(entries: np.ndarray, sweeps: int, rows: np.ndarray, columns: np.ndarray, sums: np.ndarray) -> None:
    """Improve `rows` and `columns` as `contfish.linear.scaling` does. `sums` is scratch.

    The columns become NaN if the matrix is not finite.
    """
    size, w = entries.shape[0], entries.shape[1] // 2
    for sweep in range(sweeps + 1):
        settled, finite = sweep > 0, True
        for i in range(size):
            sums[i] = 0.0
        for j in range(size):
            top, column = j - w if j > w else 0, columns[j]
            for a in range((j + w + 1 if j + w < size else size) - top):
                sums[uintp(top + a)] += abs(entries[j, uintp(w + top - j + a)]) * column
        for i in range(size):
            sums[i] *= rows[i]
            settled, finite = settled and not 0 < sums[i] < SETTLED, finite and sums[i] < np.inf
        if settled and finite:
            return
        for i in range(size):
            rows[i] /= sums[i] if sums[i] >= EMPTY else 1.0 if sweep else NEGLIGIBLE
        for j in range(size):
            top, total = j - w if j > w else 0, 0.0
            for a in range((j + w + 1 if j + w < size else size) - top):
                total += abs(entries[j, uintp(w + top - j + a)]) * rows[uintp(top + a)]
            columns[j] = 1 / (total if total >= EMPTY else NEGLIGIBLE) if finite else np.nan
        if not finite:
            return


@_compiled
def factor(entries: np.ndarray, rows: np.ndarray, columns: np.ndarray, lu: np.ndarray, steps: np.ndarray) -> None:
    """Gaussian elimination with partial pivoting. `lu` is size × (3w + 1), and gets the pivots inverted.

    Row j of `steps` gets the row that was exchanged with j, and how far L goes below that pivot and U to its right.
    Finite elements fill only half of their band, so these save half of each substitution.
    """
    size, w = entries.shape[0], entries.shape[1] // 2
    d, reach = 2 * w, w
    for j in range(size):
        for a in range(3 * w + 1):
            lu[j, a] = 0.0
        for i in range(j - w if j > w else 0, j + w + 1 if j + w < size else size):
            lu[j, uintp(d + i - j)] = entries[j, uintp(w + i - j)] * columns[j] * rows[uintp(i)]
    for j in range(size):
        below = best = right = 0
        for a in range(1, w + 1):
            below = a if lu[j, uintp(d + a)] != 0 else below
            best = a if abs(lu[j, uintp(d + a)]) > abs(lu[j, uintp(d + best)]) else best
        pivot, reach = lu[j, uintp(d + best)], w + best if w + best > reach else reach
        lu[j, uintp(d + best)] = lu[j, uintp(d)]
        lu[j, uintp(d)] = inverse = 1 / (pivot if pivot != 0 else EPSILON)
        for a in range(1, below + 1):
            lu[j, uintp(d + a)] *= inverse
        for b in range(1, reach + 1 if j + reach < size else size - j):
            k, top, chosen = uintp(j + b), uintp(d - b), uintp(d - b + best)
            entry = lu[k, chosen]
            lu[k, chosen], lu[k, top] = lu[k, top], entry
            if entry != 0:
                right = b
                for a in range(1, below + 1):
                    lu[k, uintp(d - b + a)] -= entry * lu[j, uintp(d + a)]
        steps[j, 0], steps[j, 1], steps[j, 2] = j + best, below, right


@_compiled
def substitute(lu: np.ndarray, steps: np.ndarray, rows: np.ndarray, columns: np.ndarray, x: np.ndarray) -> None:
    """Solve in place with the unscaled matrix."""
    size, d = lu.shape[0], lu.shape[1] // 3 * 2
    for j in range(size):
        x[j] *= rows[j]
    for j in range(size):
        value = x[uintp(steps[j, 0])]
        x[uintp(steps[j, 0])], x[j] = x[j], value
        for a in range(1, steps[j, 1] + 1):
            x[uintp(j + a)] -= value * lu[j, uintp(d + a)]
    for done in range(size):
        i = size - 1 - done
        value, right = x[uintp(i)], steps[uintp(i), 2]
        for a in range(right):  # the latest result last, so that the rest need not wait for it
            value -= lu[uintp(i + right - a), uintp(d - right + a)] * x[uintp(i + right - a)]
        x[uintp(i)] = value * lu[uintp(i), uintp(d)]
    for j in range(size):
        x[j] *= columns[j]


@_compiled
def _substitute_transposed(
    lu: np.ndarray, steps: np.ndarray, rows: np.ndarray, columns: np.ndarray, x: np.ndarray
) -> None:
    size, d = lu.shape[0], lu.shape[1] // 3 * 2
    for j in range(size):
        x[j] *= columns[j]
    for j in range(size):
        x[j] *= lu[j, d]
        for b in range(1, steps[j, 2] + 1):
            x[j + b] -= lu[j + b, d - b] * x[j]
    for done in range(size):
        j = size - 1 - done
        for a in range(1, steps[j, 1] + 1):
            x[j] -= lu[j, d + a] * x[j + a]
        x[steps[j, 0]], x[j] = x[j], x[steps[j, 0]]
    for j in range(size):
        x[j] *= rows[j]


@_compiled
def _substitute_columns(
    lu: np.ndarray, steps: np.ndarray, rows: np.ndarray, columns: np.ndarray, x: np.ndarray
) -> None:
    """As `substitute`, for all columns of x together, on the processor's vector units."""
    size, d, count = lu.shape[0], lu.shape[1] // 3 * 2, x.shape[1]
    for j in range(size):
        for v in range(count):
            x[j, v] *= rows[j]
    for j in range(size):
        other = uintp(steps[j, 0])
        for v in range(count if other != j else 0):
            x[other, v], x[j, v] = x[j, v], x[other, v]
        for a in range(1, steps[j, 1] + 1):
            row, entry = uintp(j + a), lu[j, d + a]
            for v in range(count):
                x[row, v] -= entry * x[j, v]
    for done in range(size):
        i = uintp(size - 1 - done)
        for b in range(1, steps[i, 2] + 1):
            row = i + uintp(b)
            entry = lu[row, d - b] / columns[row]
            for v in range(count):
                x[i, v] -= entry * x[row, v]
        entry = lu[i, d] * columns[i]
        for v in range(count):
            x[i, v] *= entry
