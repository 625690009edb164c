"""Right and left eigenvectors, by block inverse iteration."""

from weakref import WeakKeyDictionary

import numpy as np

from contfish.linear.eigenvalues.balancing import balanced
from contfish.linear.eigenvalues.dense import all_eigenvalues, fall_back
from contfish.linear.eigenvalues.descriptor import CondensedPencil
from contfish.linear.eigenvalues.krylov import Krylov
from contfish.linear.eigenvalues.pencil import Pencil
from contfish.linear.factors import LARGE, Factors
from contfish.linear.matrices import Dense, Matrix, diagonal, has_algebraic, shifted, weighted

_SMALL = 80  # the size up to which the eigenvalues come from the dense solver
_SAME = 1e-6  # values this close, relative to their size, ask for the same eigenvalue

_Modes = tuple[np.ndarray, np.ndarray, np.ndarray]
_LAST = WeakKeyDictionary[Matrix, tuple[object, complex, _Modes]]()
"""The last question about each large Jacobian, and its answer. An event's record asks for its mode several times."""


def eigenvectors(jacobian: Matrix, mass: Matrix | None, value: complex, count: int = 1) -> _Modes:
    """Return the `count` eigenvalues nearest to `value`, the nearest first, and their eigenvectors.

    The vectors are columns of unit length, with J right = μ M right and leftᴴ J = μ leftᴴ M. Those of a
    multiple eigenvalue are independent; if it is defective, they span its invariant subspace. For a real
    `value` all arrays are real: a complex pair is then given by its real part, twice, and by the real
    and imaginary parts of its vectors.
    """
    if jacobian.size < LARGE:
        return _eigenvectors(jacobian, mass, value, count)
    key = mass, count, not value.imag
    asked, near, found = _LAST.get(jacobian, (None, 0.0, None))
    if found is None or asked != key or abs(value - near) > _SAME * abs(near):
        _LAST[jacobian] = key, value, (found := _eigenvectors(jacobian, mass, value, count))
    return found[0].copy(), found[1].copy(), found[2].copy()


def _eigenvectors(jacobian: Matrix, mass: Matrix | None, value: complex, count: int) -> _Modes:
    if jacobian.size <= _SMALL or (mass is not None and np.count_nonzero(diagonal(mass)) <= _SMALL):
        full = jacobian if isinstance(jacobian, Dense) else Dense(jacobian.dense())
        values = all_eigenvalues(jacobian, mass)
        norm = np.abs(values).max(initial=0.0)

        def factors(shift: complex) -> Factors:
            return shifted(full, mass, shift).factors
    else:
        pencil = None if has_algebraic(mass) else Pencil.of(jacobian, mass)
        unitless = balanced(pencil) if pencil else CondensedPencil.of(jacobian, mass)
        near = _near(unitless, value, count)
        values, norm = fall_back(jacobian, mass) if near is None else near, unitless.norm

        def factors(shift: complex) -> Factors:
            return (pencil.shifted(shift) if pencil else shifted(jacobian, mass, shift)).factors

    values = values[np.argsort(np.abs(values - value), kind="stable")[:count]].astype(complex)
    right, left = np.empty((2, jacobian.size, len(values)), complex)
    clusters = (np.abs(values - values[:, None]) <= 1e-13 * norm + 1e-10 * np.abs(values)).argmax(axis=0)
    for cluster in clusters == np.unique(clusters)[:, None]:
        shift = values[cluster].mean()
        near_null = factors(shift if shift.imag else shift.real)
        right[:, cluster] = _iterate(near_null, mass, cluster.sum(), transposed=False)
        left[:, cluster] = _iterate(near_null, mass, cluster.sum(), transposed=True).conj()
        if not value.imag and shift.imag < 0 and np.isin(values[cluster].conj(), values).all():
            right[:, cluster], left[:, cluster] = right[:, cluster].imag, left[:, cluster].imag
    if not value.imag:
        values, right, left = values.real, right.real, left.real
    return values, right / np.linalg.norm(right, axis=0), left / np.linalg.norm(left, axis=0)


def _near(pencil: Pencil, value: complex, count: int) -> np.ndarray | None:
    """Return eigenvalues among which are the `count` nearest to `value`, or None if they stay hidden."""
    # A shift on top of one eigenvalue hides the others, so it backs away until they show.
    for offset in pencil.norm * np.array([1e-13, 1e-10, 1e-7, 1e-4]):
        krylov = Krylov(pencil, value + offset, count)
        for dimension in (6 * count, 20 + 10 * count, 80 + 20 * count):
            krylov.grow(dimension)
            disk = krylov.disk()
            if np.count_nonzero(np.abs(disk.values - value) < disk.radius - offset) >= count:
                return disk.values
    return None


def _iterate(shifted: Factors, mass: Matrix | None, count: int, transposed: bool) -> np.ndarray:
    """Return `count` vectors that span the near null space of a matrix or of its transpose."""
    equations, unknowns = (shifted.columns, shifted.rows) if transposed else (shifted.rows, shifted.columns)
    loads = np.random.default_rng(0).standard_normal((len(equations), count)) / equations[:, None]
    # At a Jordan block of size two every second step undoes the one before, so their number is odd.
    for _ in range(3):
        vectors = _orthogonal(shifted.solve(loads, transposed) / unknowns[:, None]) * unknowns[:, None]
        loads = weighted(mass, vectors)
    return vectors


def _orthogonal(vectors: np.ndarray) -> np.ndarray:
    """Orthogonalize by Gram–Schmidt, which unlike QR keeps small entries accurate; make the largest 1."""
    for k, vector in enumerate(vectors.T):
        for earlier in 2 * list(vectors.T[:k]):
            vector -= np.vdot(earlier, vector) / np.vdot(earlier, earlier) * earlier
        if not vector.any():
            vector[:] = np.random.default_rng(k).standard_normal(len(vector))
        vector /= vector[np.abs(vector).argmax()]
    return vectors
