"""Factor a sparse matrix whose last few rows and columns are full, at the cost of the rest: block elimination.

    [A B]      S = D − C A⁻¹B,   y = S⁻¹(g − C A⁻¹f),   x = A⁻¹f − A⁻¹B y.
    [C D]

A is often singular where the whole is not: in v′ = ∆v + v(1 − mean v) it is the Laplacian. So some of A's own last
unknowns join the border, which pins each field. Where A is still nearly singular by chance, the terms of x cancel, and
iterative refinement restores them (Govaerts and Pryce 1990).
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.sparse as sp

from contfish.linear.factors import Factors, ScaledFactors, equilibrated, factor_dense

_WIDEST = 64  # the last rows and columns that are looked at
_PINNED = 6
_CANCELLATION = 1e3  # the factor by which block elimination may amplify rounding errors
_PASSES = 3


def border_of(matrix: sp.csr_array) -> int:
    """How many of the last unknowns to eliminate apart; 0 if none of them reaches across the matrix."""
    size = matrix.shape[0]
    if size < 4 * _WIDEST or not matrix.nnz:
        return 0
    first = size - _WIDEST
    across = np.diff(matrix.indptr[first:])
    down = np.bincount(matrix.indices[matrix.indices >= first] - first, minlength=_WIDEST)
    (full,) = np.nonzero(np.maximum(across, down) > max(size / 10, 5 * matrix.nnz / size))
    return 2 * (_WIDEST - int(full[0])) + _PINNED if len(full) else 0


@np.errstate(all="ignore")
def factor_with_border(matrix: sp.csr_array, border: int, factor: Callable[[sp.csr_array], Factors]) -> Factors:
    """`factor` is given A."""
    rows, columns = equilibrated(matrix)
    scaled, n = sp.csr_array(matrix, copy=True), matrix.shape[0] - border
    scaled.data *= rows.repeat(np.diff(scaled.indptr)) * columns[scaled.indices]
    core, right, below = factor(scaled[:n, :n]), scaled[:n, n:].toarray(), scaled[n:].toarray()

    @cache
    def eliminated(transposed: bool) -> tuple[np.ndarray, np.ndarray, Factors]:
        b, c, d = (below[:, :n].T, right.T, below[:, n:].T) if transposed else (right, below[:, :n], below[:, n:])
        responses = core.solve(b, transposed)
        return responses, c, factor_dense(d - c @ responses)

    def substitute(b: np.ndarray, transposed: int) -> np.ndarray:
        (responses, c, complement), solution, load = eliminated(bool(transposed)), 0.0, b
        for _ in range(_PASSES):
            particular = core.solve(load[:n], bool(transposed))
            y = complement.solve(load[n:] - c @ particular)
            solution = solution + np.concatenate([particular - responses @ y, y])
            if not np.abs(particular).max() > _CANCELLATION * np.abs(solution).max():
                break
            before, after = (rows, columns) if transposed else (columns, rows)
            load = b - (after * ((matrix.T if transposed else matrix) @ (before * np.transpose(solution)).T).T).T
        return np.asarray(solution)

    return ScaledFactors(substitute, rows, columns, matrix.dtype == float)
