"""Floquet multipliers: the eigenvalues of a long product of matrices, each to its own relative accuracy.

Orthogonal iteration through the factors leads to their periodic Schur form (Bojanczyk, Golub and Van Dooren 1992), so
the monodromy matrix is never formed. Lust (2001, Int. J. Bifurcation Chaos 11) shows why that matters.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from contfish.periodic.timemesh import following

_SWEEPS = 40
_SPLIT = 1e-10
_SPAN = 14.0  # logarithms this far apart can still be had from one explicit product


def without_mode(factors: np.ndarray, mode: np.ndarray) -> np.ndarray:
    """The factors across a periodic mode, which factor j takes from `mode[j]` to `mode[j + 1]`.

    The mode's eigenvalue is then gone, and cannot be mistaken for another or disturb one that is close.
    """
    across = np.linalg.qr(mode[:, :, None], mode="complete")[0][:, :, 1:]
    return following(across).mT @ factors @ across


@np.errstate(all="ignore")
def log_eigenvalues(factors: np.ndarray, window: tuple[float, float] = (-np.inf, np.inf)) -> np.ndarray:
    """The complex logarithms of the eigenvalues of … G_1 G_0, by decreasing real part.

    Periodic QR sweeps make every factor triangular, and split the spectrum at its gaps. They go on until
    each part is narrow enough to be multiplied out, or lies outside the `window` of real parts.
    """
    size = factors.shape[1]
    if not size:
        return np.empty(0, complex)
    if size == 1:
        return _part(factors, np.log(np.abs(factors[:, 0]) + 1e-300).sum(axis=0))
    basis, triangles = np.eye(size), np.empty_like(factors)
    for _ in range(_SWEEPS):
        start = basis
        for j, factor in enumerate(factors):
            triangles[j], reflectors, *_ = lapack.dgeqrf(factor @ basis, lwork=32 * size)
            basis = lapack.dorgqr(triangles[j], reflectors, lwork=32 * size)[0]
        closing = start.T @ basis
        growth = np.log(np.abs(triangles.diagonal(axis1=1, axis2=2)) + 1e-300).sum(axis=0)
        cuts = [k for k in range(1, size) if np.abs(closing[k:, :k]).max() < _SPLIT]
        parts = [slice(*ends) for ends in pairwise([0, *cuts, size])]
        ranges = [(growth[part].min(), growth[part].max()) for part in parts]
        if all(high - low < _SPAN or high < window[0] or low > window[1] for low, high in ranges):
            break
    triangles = np.triu(triangles)
    logs = np.concatenate([_part([*triangles[:, part, part], closing[part, part]], growth[part]) for part in parts])
    return logs[np.lexsort((-logs.imag, -logs.real))]


def _part(factors: np.ndarray | list[np.ndarray], growth: np.ndarray) -> np.ndarray:
    """The logarithms of the eigenvalues of a product of diagonal blocks, whose diagonals have these log sums."""
    if len(growth) == 1:
        return growth + np.log(np.sign(np.ravel(factors)).prod() or 1.0, dtype=complex)
    if np.ptp(growth) > 2 * _SPAN:
        return growth.astype(complex)
    product, removed = np.eye(len(growth)), 0.0
    for factor in factors:
        product = factor @ product
        largest = np.abs(product).max() + 1e-300
        product, removed = product / largest, removed + np.log(largest)
    return np.log(np.linalg.eigvals(product).astype(complex) + 1e-300) + removed
