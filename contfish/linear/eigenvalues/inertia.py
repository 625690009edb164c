"""Count the eigenvalues of a Hermitian matrix by their sign, with Sylvester's law of inertia."""

from contextlib import suppress

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from contfish.errors import ComputationError
from contfish.linear.factors import LARGE
from contfish.linear.matrices import Banded, Matrix
from contfish.linear.sparse.layout import laid_out

_GROWTH = 1e6  # a greater multiplier makes the signs of the later pivots doubtful


def is_definite(matrix: Matrix) -> bool:
    """Tell whether a real symmetric or complex Hermitian matrix is positive definite."""
    if not isinstance(matrix, Banded):
        return _negative_pivots(matrix, every=False) == 0
    cholesky = lapack.dpbtrf if matrix.band.dtype == float else lapack.zpbtrf
    return bool(cholesky(matrix.band[matrix.width :], lower=1)[1] == 0)


def count_negative(matrix: Matrix) -> int:
    """Return the number of negative eigenvalues of a real symmetric matrix."""
    if not isinstance(matrix, Banded):
        return _negative_pivots(matrix)
    if matrix.width == 1:
        return _sturm_count(matrix.band[1].copy(), matrix.band[2, :-1])
    from contfish.linear.bands import negative_pivots  # numba is slow to import

    count = negative_pivots(matrix.band.T, _GROWTH)
    return count if count >= 0 else _negative_pivots(matrix)


@np.errstate(all="ignore")
def _sturm_count(diagonal: np.ndarray, beside: np.ndarray) -> int:
    """LAPACK's L D Lᵀ stops at each pivot that is not positive, and is taken up again after it."""
    count = 0
    while len(diagonal) > 1:
        diagonal, _, stop = lapack.dpttrf(diagonal, beside)
        if stop in (0, len(diagonal)):
            break
        count += diagonal[stop - 1] < 0
        diagonal[stop] -= beside[stop - 1] ** 2 / (diagonal[stop - 1] or 1e-300)
        diagonal, beside = diagonal[stop:], beside[stop:]
    return int(count + (diagonal[-1] < 0))


def _negative_pivots(matrix: Matrix, every: bool = True) -> int:
    if matrix.size >= LARGE and not isinstance(matrix, Banded):
        from contfish.linear.sparse.elimination import Unstable, negative_eigenvalues  # numba is slow to import

        layout, (entries,) = laid_out(matrix.sparse())
        sums = layout.matrix(np.abs(entries)) @ np.ones(layout.size)
        scale = 1 / np.sqrt(np.where(sums > 0, sums, 1.0))
        with suppress(Unstable):
            return negative_eigenvalues(layout, layout.scaled(entries, scale, scale), every)
    entries = matrix.sparse().tocsc()
    ordering = "NATURAL" if isinstance(matrix, Banded) else "MMD_AT_PLUS_A"
    for nudge in (1e-15, 1e-13, 1e-11):
        try:
            lu = splu(entries, ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})
            if np.array_equal(lu.perm_r, lu.perm_c):
                return int((lu.U.diagonal().real < 0).sum())
        except RuntimeError:
            pass
        # A pivot was exactly zero.
        entries.setdiag(entries.diagonal() + nudge * (abs(entries).max() or 1))
    raise ComputationError("The eigenvalues cannot be counted: the factorization meets zero pivots.")
