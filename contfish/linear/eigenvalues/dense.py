"""The whole spectrum, by LAPACK's dense solvers."""

import numpy as np
from scipy.linalg import lapack

from contfish.errors import ComputationError
from contfish.linear.eigenvalues.deflation import finite_part
from contfish.linear.matrices import Dense, Matrix, has_algebraic, shifted

LARGEST_DENSE = 4000
"""The size up to which the dense solver stands in for a sparse method that is unsure."""

SLOW, SLOW_ON_MESH = 1e-5, 1e-7
"""The ratio to the greatest eigenvalue below which one has lost too many digits. On a mesh, that of the third least."""

_SCALES = 6  # the most times that the shift steps down


@np.errstate(all="ignore")
def all_eigenvalues(jacobian: Matrix, mass: Matrix | None) -> np.ndarray:
    """Return every finite eigenvalue of J φ = μ M φ, as complex numbers, by decreasing real part."""
    array = jacobian.dense()
    require_finite(array)
    if mass is not None and has_algebraic(mass):
        return all_eigenvalues(*map(Dense, finite_part(array, mass.dense())))
    if len(array) <= 1:
        return (array if mass is None else array / mass.dense()).ravel().astype(complex)
    if _is_symmetric(array):
        if mass is None:
            values, _, failed = lapack.dsyev(array, compute_v=0, lwork=34 * len(array))
        else:
            values, _, failed = lapack.dsygv(array, mass.dense(), jobz="N", lwork=34 * len(array))
        values = values[::-1].astype(complex)
    else:
        if mass is not None:
            array = mass.solve(array)
        require_finite(array)
        real, imaginary, _, _, failed = lapack.dgeev(array, 0, 0, lwork=64 * len(array))
        values = np.sort(real + 1j * imaginary)[::-1]
    if failed:
        raise ComputationError("The eigenvalue solver failed. Is the mass matrix positive definite?")
    return graded(jacobian, mass, values)


def graded(jacobian: Matrix, mass: Matrix | None, values: np.ndarray) -> np.ndarray:
    """The eigenvalues, with those that are far slower than the fastest computed again to their own size.

    The QR algorithm errs by the rounding of the greatest eigenvalue. The greatest of (J − σM)⁻¹M are those of about
    the size σ, and an equilibrated factorization loses nothing to the range of the entries. So σ steps down the scales.
    """
    sizes = np.abs(values)
    level = sizes.max()
    # Every mesh has fast eigenvalues. They do harm only beside a very short element or a very fast reaction.
    if sizes.min() > SLOW * level or (mass is not None and np.sort(sizes)[:3].max() > SLOW_ON_MESH * level):
        return values
    for _ in range(_SCALES):
        if not sizes[slow := sizes < SLOW * level].any():
            break
        trials = max(sizes[slow].max(), 1e-13 * level) * np.array([2.0, 3.0, 5.0])
        level = trials[(np.abs(values[:, None] - trials).min(axis=0) / trials).argmax()]
        inverse = shifted(jacobian, mass, level).solve(np.eye(len(values)) if mass is None else mass.dense())
        if not np.isfinite(inverse).all():
            break
        found = level + 1 / np.linalg.eigvals(inverse).astype(complex)
        found = found[np.argsort(np.abs(found))[: slow.sum()]]
        if np.sign(found.imag).sum():  # half of a pair
            break
        values[slow], sizes[slow] = found, np.abs(found)
    return np.sort(values)[::-1]


def fall_back(jacobian: Matrix, mass: Matrix | None) -> np.ndarray:
    """Return every eigenvalue, for a sparse method that could not vouch for its own."""
    if jacobian.size > LARGEST_DENSE:
        raise ComputationError(
            f"The eigenvalues that matter lie too close to many others to be told apart, and {jacobian.size} "
            f"unknowns are too many to compute them all. Use a mesh with at most {LARGEST_DENSE}."
        )
    return all_eigenvalues(jacobian, mass)


def require_finite(entries: np.ndarray) -> None:
    if not np.isfinite(entries).all():
        raise ComputationError("The Jacobian or the mass matrix holds NaN or inf, so it has no eigenvalues.")


def _is_symmetric(array: np.ndarray) -> bool:
    if abs(array[0, 1] - array[1, 0]) > 1e-6 * abs(array[0, 1]):
        return False
    roots = np.sqrt(np.abs(array.diagonal()))
    # Comparing with the smaller of two mirrored entries keeps the test from depending on units.
    scale = np.minimum(np.abs(array), np.abs(array.T))
    return bool((np.abs(array - array.T) <= 1e-14 * (scale + (scale > 0) * np.outer(roots, roots))).all())
