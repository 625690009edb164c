"""The middle of the spectrum of states and costates whose eigenvalues need not pair up.

Half of the spectrum lies far to the right, so the place of an eigenvalue in it cannot be had by counting. But on modes
that diffusion rules, states decay and costates grow. Projecting the states and the costates apart on a space that
holds all other modes therefore leaves the excess of unstable eigenvalues as it is. That space is taken as large enough
when it has every direction that diffusion fails to damp, by an inertia count, and every eigenvalue near the axis.
"""

import numpy as np
import scipy.linalg as la

from contfish.linear.eigenvalues.covering import Covering
from contfish.linear.eigenvalues.inertia import count_negative
from contfish.linear.eigenvalues.krylov import Krylov
from contfish.linear.eigenvalues.pencil import Pencil

AHEAD = 3
"""How many eigenvalues of the right half are returned, which is the most that a defect can fall below 0."""


def around_middle(covering: Covering, pencil: Pencil, costates: np.ndarray) -> np.ndarray | None:
    """Return the last `AHEAD` of the right half, and on to the first stable ones; None if unsure."""
    damping = pencil.pattern.matrix(pencil.damping(np.where(costates, -1.0, 1.0)))
    undamped = count_negative(damping)
    krylov = Krylov(pencil, 1e-7 * pencil.norm, block=3)
    for dimension in (45, 90, 180):
        krylov.grow(dimension)
        parts = [_orthonormal(pencil, krylov.basis.T * kept[:, None]) for kept in (~costates, costates)]
        basis, first = np.hstack(parts), parts[1].shape[1] - AHEAD
        if first < 1 or np.count_nonzero(la.eigvalsh(basis.T @ (damping @ basis)) < 0) < undamped:
            continue
        reduced = np.sort(la.eigvals(basis.T @ (pencil.shifted(0.0) @ basis)))[::-1]
        if reduced[first - 1].real < 0:
            return None
        # The covering ends in a clear gap, so that both agree on what lies beyond it.
        gaps = np.flatnonzero(reduced[:first].real > 1.01 * reduced[1 : first + 1].real)
        beyond = int(gaps[-1]) + 1 if gaps.size else 1
        values = covering.leading(pencil, (reduced[beyond - 1].real + max(reduced[beyond].real, 0)) / 2)
        if values is None:
            return None
        expected = reduced[beyond : beyond + len(values)].real
        if len(expected) == len(values) and np.allclose(expected, values.real, 0, 1e-3 * np.abs(values.real).max()):
            return values[first - beyond :]
    return None


def _orthonormal(pencil: Pencil, columns: np.ndarray) -> np.ndarray:
    """A basis of the columns' span that is orthonormal with M, less the directions that are lost in rounding."""
    mass = pencil.weights.matrix
    for _ in range(2):
        squares, axes = la.eigh(columns.T @ (mass @ columns))
        kept = squares > 1e-13 * squares[-1]
        columns = columns @ (axes[:, kept] / np.sqrt(squares[kept]))
    return columns
