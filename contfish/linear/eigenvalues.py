"""Eigenvalues of J φ = μ M φ, for a symmetric positive definite M."""

import numpy as np
import scipy.linalg as la

from contfish.linear.matrices import Dense, Matrix


def all_eigenvalues(jacobian: Matrix, mass: Matrix | None) -> np.ndarray:
    """Return every eigenvalue, by decreasing real part."""
    values = la.eigvals(jacobian.dense() if mass is None else mass.solve(jacobian.dense()))
    return np.sort(values)[::-1]


class Tracker:
    """Finds the eigenvalues that decide stability at successive points of a branch."""

    def leading(self, jacobian: Matrix, mass: Matrix | None) -> np.ndarray:
        """Return every eigenvalue with Re μ ≥ 0 and at least three more, by decreasing real part."""
        return all_eigenvalues(jacobian, mass)

    def strip(self, jacobian: Matrix, mass: Matrix | None, discount: float) -> np.ndarray:
        """Return the leading eigenvalues of the left half of a canonical system's spectrum."""
        return all_eigenvalues(jacobian, mass)[jacobian.size // 2 :]


def eigenvectors(
    jacobian: Matrix, mass: Matrix | None, value: complex, count: int = 1
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the `count` eigenvalues nearest to `value`, with right and left eigenvectors as columns."""
    weights = Dense(np.eye(jacobian.size)) if mass is None else mass
    values, left, right = la.eig(jacobian.dense(), weights.dense(), left=True)
    nearest = np.argsort(np.abs(values - value))[:count]
    values, right, left = values[nearest], right[:, nearest], left[:, nearest]
    return (values, right, left) if value.imag else (values.real, right.real, left.real)
