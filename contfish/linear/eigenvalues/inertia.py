"""Count the eigenvalues of a Hermitian matrix by their sign, with Sylvester's law of inertia."""

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from contfish.errors import ComputationError
from contfish.linear.matrices import Banded, Matrix

_MOST_PINS = 12


def is_definite(matrix: Matrix) -> bool:
    """Tell whether a real symmetric or complex Hermitian matrix is positive definite."""
    if not isinstance(matrix, Banded):
        return _negative_pivots(matrix) == 0
    cholesky = lapack.dpbtrf if matrix.band.dtype == float else lapack.zpbtrf
    return bool(cholesky(matrix.band[matrix.width :], lower=1)[1] == 0)


def count_negative(matrix: Matrix) -> int:
    """Return the number of negative eigenvalues of a real symmetric matrix."""
    count = _count_by_pinning(matrix) if isinstance(matrix, Banded) else None
    return _negative_pivots(matrix) if count is None else count


def _count_by_pinning(matrix: Banded) -> int | None:
    """Take out each unknown at which Cholesky's method stops; count in the Schur complement on those.

    LAPACK has no indefinite band factorization. Returns None if too many unknowns must go.
    """
    w, size = matrix.width, matrix.size
    lower, offsets = np.array(matrix.band[w:], order="F"), np.arange(w + 1)
    pins: list[int] = []
    while True:
        factor, stop = lapack.dpbtrf(lower, lower=1)
        if not stop:
            break
        if len(pins) == _MOST_PINS:
            return None
        pins.append(pin := stop - 1)
        lower[:, pin] = lower[offsets[:stop], pin - offsets[:stop]] = 0
        lower[0, pin] = 1
    if not pins:
        return 0
    padded = np.zeros((size + 2 * w, len(pins)), order="F")
    for k, pin in enumerate(pins):
        padded[pin : pin + 2 * w + 1, k] = matrix.band[:, pin]
    coupling = padded[w : w + size]
    corner = coupling[pins]
    coupling[pins] = 0
    half = lapack.dtbtrs(factor, coupling, uplo="L")[0]
    return int((lapack.dsyev(corner - half.T @ half, compute_v=0)[0] < 0).sum())


def _negative_pivots(matrix: Matrix) -> int:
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
