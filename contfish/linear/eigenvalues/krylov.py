"""The eigenvalues nearest to a shift, by the block Arnoldi method on (J − σM)⁻¹ M.

This is the shift-and-invert transformation (Ericsson and Ruhe 1980). The block grows a vector at a time (Ruhe 1979).
"""

from collections.abc import Callable
from functools import lru_cache
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from contfish.linear.eigenvalues.pencil import Pencil
from contfish.linear.factors import LARGE

# Beside an eigenvalue that nearly equals the shift, those this many times farther drown in rounding.
_DYNAMIC_RANGE = 1e5
_NEARLY = 1e-5  # the residual below which a Ritz value is near enough to tell whether it matters


class Disk(NamedTuple):
    """A disk in the complex plane, with all the eigenvalues in it."""

    centre: complex
    radius: float
    values: np.ndarray


class Krylov:
    """A growing Krylov space of a balanced pencil, orthonormal in the inner product of M.

    It starts from `block` random vectors, and so sees up to `block` copies of a multiple eigenvalue.
    """

    def __init__(self, pencil: Pencil, shift: complex, block: int) -> None:
        self.shift = shift if shift.imag else shift.real
        self.dimension = 0
        self._block, self._size = block, pencil.pattern.size
        self._hermitian = pencil.symmetric and not shift.imag
        self._solve = pencil.inverse(self.shift)
        self._mass = None if pencil.weights.lumped else pencil.weights.matrix
        self._basis = np.empty((block, self._size), complex if shift.imag else float)
        self._duals = np.empty_like(self._basis)  # the conjugates of M times the basis
        self._projection = np.zeros((block, 0), self._basis.dtype)
        self._converged, self._values = np.zeros((0, 0)), np.empty(0)
        for k in range(block):
            self._append(k, _random_vector(self._size, k).astype(self._basis.dtype))

    @property
    def basis(self) -> np.ndarray:
        """A vector in each row."""
        return self._basis[: self.dimension]

    def grow(self, dimension: int) -> None:
        old, block = self.dimension, self._block
        self.dimension = dimension = max(old, min(dimension, self._size - block))
        if len(self._basis) < dimension + block:
            self._basis = _enlarged(self._basis[: old + block], rows := 3 * (dimension + block) // 2, self._size)
            own_duals = self._mass is None and not self.shift.imag
            self._duals = self._basis if own_duals else _enlarged(self._duals[: old + block], rows, self._size)
        self._projection = _enlarged(self._projection, dimension + block, dimension)
        stride = block if self._size >= LARGE else 1  # large factors are read from memory once for a whole block
        for first in range(old, dimension, stride):
            loads = np.conjugate(self._duals[first : min(first + stride, dimension)])
            for k, image in enumerate(self._solve(loads.T).T if stride > 1 else [self._solve(loads[0])], first):
                self._projection[: k + block + 1, k] = self._append(k + block, np.ascontiguousarray(image))

    def disk(
        self, tolerance: float = 1e-11, matters: Callable[[np.ndarray], tuple[float, float]] | None = None
    ) -> Disk:
        """Return the largest disk about the shift that no unconverged Ritz value can reach.

        `matters` tells from the values that are roughly known between which real parts they must be accurate.
        """
        square, rest = self._projection[: self.dimension], self._projection[self.dimension :]
        if self._hermitian:
            inverses, vectors, _ = lapack.dsyev(square)
        else:
            inverses, vectors = np.linalg.eig(square)
        sizes, residuals = np.abs(inverses), np.sqrt(np.square(np.abs(rest.dot(vectors))).sum(axis=0))
        floor = sizes.max() / _DYNAMIC_RANGE
        converged = residuals <= tolerance * sizes
        if matters:
            (nearly,) = np.nonzero(residuals < _NEARLY * sizes)
            values = self.shift + 1 / inverses[nearly]
            (low, high), slack = matters(values), 300 * _NEARLY / sizes[nearly]
            converged[nearly[(values.real < low - slack) | (values.real > high + slack)]] = True
        bound = (sizes + residuals)[~converged].max(initial=floor)
        inside = converged & (sizes > bound * (1 + 1e-7))
        self._converged, self._values = vectors[:, inside], self.shift + 1 / inverses[inside]
        farthest = 1 / sizes[inside].min(initial=np.inf)
        return Disk(self.shift, 0.2 * farthest + 0.8 / bound, self._values)

    def resolves(self, radius: float) -> bool:
        """Whether no eigenvalue lies so near the shift as to drown those at this distance, by the steps so far."""
        return bool(np.abs(self._projection).max() * radius < _DYNAMIC_RANGE / 10)

    def vectors(self, low: float) -> np.ndarray:
        """Return the last `disk`'s eigenvectors whose eigenvalues are at least `low`, as rows."""
        return self._converged[:, self._values >= low].T.dot(self._basis[: len(self._converged)])

    def _append(self, k: int, vector: np.ndarray) -> np.ndarray:
        """Make the k-th basis vector from `vector`, and return the coordinates of that."""
        basis, duals = self._basis[:k], self._duals[:k]
        coordinates = np.empty(k + 1, basis.dtype)
        first = duals.dot(vector)
        vector -= first.dot(basis)
        second = duals.dot(vector)
        vector -= second.dot(basis)
        coordinates[:k] = first + second
        dual = vector if self._mass is None else self._mass @ vector
        dual = dual.conj() if self.shift.imag else dual
        coordinates[k] = length = sqrt(abs(dual.dot(vector)))
        if length**2 > np.vdot(second, second).real:
            np.multiply(vector, 1 / length, out=self._basis[k])
            if self._duals is not self._basis:
                np.multiply(dual, 1 / length, out=self._duals[k])
        else:
            # The space is invariant, and what is left of the vector is rounding error.
            self._append(k, _random_vector(self._size, k).astype(basis.dtype))
        return coordinates


@lru_cache(maxsize=8)
def _random_vector(size: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal(size)


def _enlarged(array: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """A copy that is padded with zeros. Those of a large one take no memory until they are written."""
    larger = np.zeros((rows, columns), array.dtype)
    larger[: array.shape[0], : array.shape[1]] = array
    return larger
