"""Solve with a matrix that has gained one row and one column, as in arclength continuation.

A large one is solved by the bordering algorithm, which is block elimination (Keller 1977). Near a fold that loses
digits (Govaerts and Pryce 1990), so there it is repeated.
"""

import numpy as np

from contfish.linear.matrices import Dense, Solvable, Solve
from contfish.linear.scaling import EPSILON
from contfish.linear.vectors import max_norm

__all__ = ["Solvable", "bordered"]

_WHOLE = 300  # the largest dense matrix that is factored together with its border
_CANCELLATION = 1e4  # the factor by which block elimination may amplify rounding errors
_PASSES = 6


def bordered(matrix: Solvable, column: np.ndarray, row: np.ndarray, scale: np.ndarray) -> Solve:
    """Return the solver for [[A, column], [row]], which is accurate even where A is singular.

    `row` and `scale`, the typical size of each unknown, have one entry more than A has columns.
    Of any matrix but a small `Dense`, only `solve` is used, and only on vectors.
    """
    size = matrix.size
    if not isinstance(matrix, Dense) or size > _WHOLE:
        return _BlockElimination(matrix, column, row, scale)
    whole = np.empty((size + 1, size + 1))
    whole[:size, :size] = matrix.array
    whole[:size, size] = column
    whole[size] = row
    return matrix.factored(whole, scale).solve


class _BlockElimination:
    """Solves A x + b y = f, c·x + d y = g by y = (g − c·A⁻¹f) / (d − c·A⁻¹b), x = A⁻¹f − y A⁻¹b.

    Near a fold both terms of x are huge along the null vector of A, and cancel. But y is accurate, and
    moving it to the right-hand side leaves an f in the range of A, for which a second pass is accurate.
    """

    @np.errstate(all="ignore")
    def __init__(self, matrix: Solvable, column: np.ndarray, row: np.ndarray, scale: np.ndarray) -> None:
        self._matrix = matrix
        self._last_column = np.concatenate([column, row[-1:]])
        self._row = row[:-1].copy()
        self._weights = 1 / scale
        self._kernel = np.concatenate([-matrix.solve(column), [1.0]])
        self._kernel_size = max_norm(self._kernel * self._weights)
        self._pivot = row @ self._kernel or EPSILON * (np.abs(row) @ np.abs(self._kernel) or EPSILON)

    @np.errstate(all="ignore")
    def __call__(self, b: np.ndarray) -> np.ndarray:
        if b.ndim == 2:
            return np.column_stack([self(column) for column in b.T])
        if not (b[0] or np.count_nonzero(b[:-1])):  # as for a tangent
            return b[-1] / self._pivot * self._kernel
        moved = 0.0
        for _ in range(_PASSES):
            particular = self._matrix.solve(b[:-1])
            y = (b[-1] - self._row @ particular) / self._pivot
            solution = y * self._kernel
            solution[:-1] += particular
            solution[-1] += moved
            # For the terms to cancel, both must be huge, so it is enough to look at the one that is known.
            huge = abs(y) * self._kernel_size / _CANCELLATION
            if not (huge > abs(solution[-1] * self._weights[-1]) and huge > max_norm(solution * self._weights)):
                break
            b = b - y * self._last_column
            moved += y
        return solution
