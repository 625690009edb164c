"""Count the eigenvalues of a Hermitian matrix by their sign, with Sylvester's law of inertia."""

from contextlib import suppress

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import SuperLU, splu

from contfish.errors import ComputationError
from contfish.linear.factors import LARGE
from contfish.linear.matrices import Banded, Matrix, Solve
from contfish.linear.sparse.layout import Layout, laid_out

_GROWTH = 1e6  # a greater multiplier makes the signs of the later pivots doubtful


def is_definite(matrix: Matrix) -> bool:
    """Tell whether a real symmetric or complex Hermitian matrix is positive definite."""
    if not isinstance(matrix, Banded):
        return _negative_pivots(matrix, every=False) == 0
    cholesky = lapack.dpbtrf if matrix.band.dtype == float else lapack.zpbtrf
    return bool(cholesky(matrix.band[matrix.width :], lower=1)[1] == 0)


def count_negative(matrix: Matrix) -> int:
    """Return the number of negative eigenvalues of a real symmetric matrix."""
    return counted_factors(matrix)[0] if isinstance(matrix, Banded) or matrix.size < LARGE else _negative_pivots(matrix)


def counted_factors(matrix: Matrix) -> tuple[int, Solve]:
    """Count the negative eigenvalues, and give a solver for columns. If pivots have grown, it has about ten digits."""
    if isinstance(matrix, Banded) and matrix.width == 1:
        return _tridiagonal(matrix)
    if isinstance(matrix, Banded):
        from contfish.linear.eigenvalues import ldl  # numba is slow to import

        columns = matrix.band[matrix.width :].T.copy()
        if (count := ldl.factor(columns, _GROWTH)) >= 0:
            return count, lambda b: ldl.substitute(columns, b.copy())
    elif matrix.size < LARGE and np.abs((lu := _on_diagonal(matrix)).L.data).max() < _GROWTH:
        return _negative_count(lu), lu.solve
    return _by_fronts(matrix)


def _by_fronts(matrix: Matrix) -> tuple[int, Solve]:
    """Count and factor by the multifrontal method, which puts off a small pivot as the faster ones cannot."""
    from contfish.linear.sparse.elimination import Elimination, Unstable  # numba is slow to import

    layout, entries, scale = _with_scale(matrix)
    try:
        factors = Elimination(layout, entries, symmetric=True, scales=(scale, scale), counted=True)
    except Unstable:
        return _negative_count(_on_diagonal(matrix)), matrix.solve
    return factors.negatives, lambda b: scale[:, None] * factors.substitute(scale[:, None] * b, 0)


@np.errstate(all="ignore")
def _tridiagonal(matrix: Banded) -> tuple[int, Solve]:
    """LAPACK's L D Lᵀ stops at each pivot that is not positive, and is taken up again after it."""
    pivots, multipliers, done = matrix.band[1].copy(), matrix.band[2, :-1].copy(), 0
    while done < len(multipliers):
        pivots[done:], multipliers[done:], stop = lapack.dpttrf(pivots[done:], multipliers[done:], 1, 1)
        if not stop or (done := done + stop) == len(pivots):
            break
        beside = multipliers[done - 1]
        multipliers[done - 1] = beside / (pivots[done - 1] or 1e-300)
        pivots[done] -= beside * multipliers[done - 1]
    count = int(np.count_nonzero(pivots < 0))
    if not np.abs(multipliers).max(initial=0.0) < _GROWTH:
        return count, matrix.solve
    return count, lambda b: lapack.dpttrs(pivots, multipliers, b)[0]


def _negative_pivots(matrix: Matrix, every: bool = True) -> int:
    if matrix.size >= LARGE:
        from contfish.linear.sparse.elimination import Unstable, negative_eigenvalues  # numba is slow to import

        layout, entries, scale = _with_scale(matrix)
        with suppress(Unstable):
            return negative_eigenvalues(layout, layout.scaled(entries, scale, scale), every)
    return _negative_count(_on_diagonal(matrix))


def _with_scale(matrix: Matrix) -> tuple[Layout, np.ndarray, np.ndarray]:
    """A matrix A's layout and entries, and the diagonal of an S for which S A S is equilibrated."""
    layout, (entries,) = laid_out(matrix.sparse())
    sums = layout.row_sums(entries)
    return layout, entries, 1 / np.sqrt(np.where(sums > 0, sums, 1.0))


def _negative_count(lu: SuperLU) -> int:
    return int((lu.U.diagonal().real < 0).sum())


def _on_diagonal(matrix: Matrix) -> SuperLU:
    """Factors whose pivots all lie there."""
    entries = matrix.sparse().tocsc()
    ordering = "NATURAL" if isinstance(matrix, Banded) else "MMD_AT_PLUS_A"
    for nudge in (1e-15, 1e-13, 1e-11):
        try:
            lu = splu(entries, ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})
            if np.array_equal(lu.perm_r, lu.perm_c):
                return lu
        except RuntimeError:
            pass
        # A pivot was exactly zero.
        entries.setdiag(entries.diagonal() + nudge * (abs(entries).max() or 1))
    raise ComputationError("The eigenvalues cannot be counted: the factorization meets zero pivots.")
