"""The finite eigenvalues of a steady state that rests on constraints.

Small deviations obey z' = A z + B a and 0 = C z + D a, where a holds the multipliers and all else that has no mass. A
constraint of order q on the states takes 2q eigenvalues away. The others still pair as μ and ρ − μ, and decide the
defect. They are found by the shuffle algorithm (Luenberger 1978): each equation is solved for a part of a or, where
none is left in it, differentiated in time.
"""

import numpy as np
import scipy.linalg as la

from contfish.continuation.system import Rejected
from contfish.linear.eigenvalues.dense import require_finite

_CANCELLED = 1e-9  # an entry this small beside the terms that it is made of is 0 but for rounding


def finite_eigenvalues(jacobian: np.ndarray, mass: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """`moving` marks the unknowns z, and `mass` is theirs. Raises Rejected if no control can hold a constraint."""
    require_finite(jacobian)
    n, order = int(moving.sum()), np.argsort(~moving, kind="stable")
    whole = jacobian[np.ix_(order, order)]
    terms = np.abs(whole)
    inverse = np.linalg.inv(mass)
    whole[:n], terms[:n] = inverse @ whole[:n], np.abs(inverse) @ terms[:n]
    invariants = [np.empty((0, n))]
    while len(whole) > n:
        sure = np.abs(whole[n:, n:]) * (np.abs(whole[n:, n:]) > _CANCELLED * terms[n:, n:])
        if sure.any():
            i, j = n + np.array(np.unravel_index(sure.argmax(), sure.shape))
            update = np.outer(whole[:, j], whole[i] / whole[i, j])
            whole, terms = whole - update, np.maximum(terms, np.abs(update))
            whole *= np.abs(whole) > 1e-14 * terms
            whole, terms = (np.delete(np.delete(each, i, axis=0), j, axis=1) for each in (whole, terms))
            continue
        invariants.append(whole[n:, :n].copy())
        if sum(map(len, invariants)) > n:
            raise Rejected
        whole[n:], terms[n:] = whole[n:, :n] @ whole[:n], terms[n:, :n] @ terms[:n]
    with np.errstate(invalid="ignore"):  # SciPy casts the factors to integers, and does not use them
        scale = la.matrix_balance(terms, permute=False, separate=True)[1][0]
    normals = np.vstack(invariants) * scale
    basis = np.linalg.qr(normals.T, mode="complete")[0][:, len(normals) :]
    return np.linalg.eigvals(basis.T @ (whole * scale / scale[:, None]) @ basis).astype(complex)
