"""The leading eigenvalues of a symmetric pencil, from the eigenvectors of the pencils before it.

Ritz values θ are lower bounds of the leading eigenvalues. If just as many eigenvalues as Ritz values lie above a level
σ, each is also at most about θ + rᵀ(σM − J)⁻¹r, with r its residual: these are Lehmann's bounds. So one factorization
counts the eigenvalues, encloses them, and gives the corrections (σM − J)⁻¹r by which the subspace grows.
"""

import numpy as np
from scipy.linalg import lapack

from contfish.errors import ComputationError
from contfish.linear.eigenvalues.inertia import counted_factors
from contfish.linear.eigenvalues.pencil import Pattern, Pencil
from contfish.linear.eigenvalues.selection import cut, wanted

MOST = 12
"""With more eigenvalues than this, the first lie too far from the level to converge."""

_WIDTH = 1e-12  # of an enclosure, relative to the eigenvalue and the level together
_KEPT = 1e-2  # the share of that width from which a correction is worth keeping for later points
_ROUNDS = 5
_POINTS = 4  # whose eigenvectors remain when the basis is cut back


class Subspace:
    def __init__(self, size: int) -> None:
        self.size = size
        self._basis = np.empty((size, 0))
        """Orthonormal columns."""
        self._recent: list[np.ndarray] = []
        """The coordinates of the eigenvectors at the last few points."""
        self._mass = self._columns = np.empty(0)
        """The entries of the last M, and the columns that they lie in."""
        self._weighted, self._gram = self._basis, np.empty((0, 0))
        """That M times the first columns of the basis, and the projection of this."""
        self._count, self._gap = 0, 0.0
        self._failures = self._pause = 0

    def learn(self, vectors: np.ndarray, gap: float) -> None:
        """Take in the leading eigenvectors, as columns, and how far below the last the next one is at least."""
        self._count, self._gap = vectors.shape[1], gap
        self._extend(vectors)
        self._remember(self._basis.T @ vectors)

    def leading(self, pencil: Pencil) -> np.ndarray | None:
        """None if they cannot be proved. After each further failure, more calls are not even tried."""
        self._pause -= 1
        if self._pause >= 0 or not self._count:
            return None
        values = self._enclosed(pencil)
        self._failures = self._failures + 1 if values is None else 0
        self._pause = 2**self._failures // 4
        return values

    @np.errstate(all="ignore")
    def _enclosed(self, pencil: Pencil) -> np.ndarray | None:
        if self._columns is not pencil.pattern.columns or not np.array_equal(self._mass, pencil.mass):
            self._mass, self._columns, self._weighted = pencil.mass, pencil.pattern.columns, np.empty((self.size, 0))
        images = pencil.pattern.times(pencil.jacobian, self._basis)
        values, coordinates, residuals = self._ritz(pencil, images, None)
        if not 0 < (count := residuals.shape[1]) <= self._count:
            return None
        gap = values[count - 1] - values[count] if count < len(values) else np.inf
        level = values[count - 1] - 0.1 * min(gap, self._gap)
        above, solve = counted_factors(pencil.pattern.matrix(level * pencil.mass - pencil.jacobian))
        for _ in range(_ROUNDS if above == count else 0):
            corrections, values = solve(residuals), values[:count]
            widths = np.einsum("ij,ij->j", residuals, corrections)
            shares = np.abs(widths) / np.minimum(_WIDTH * (np.abs(values) + abs(level)), 1e-3 * (values - level))
            if not 0 <= shares.min() <= shares.max() < np.inf:
                return None
            self._extend(corrections[:, shares > _KEPT])
            if shares.max() <= 1:
                self._remember(coordinates)
                return wanted(found) if cut(found := values + widths) > -np.inf else None
            images = self._completed(images, pencil.pattern, pencil.jacobian)
            values, coordinates, residuals = self._ritz(pencil, images, count)
        return None

    def _ritz(self, pencil: Pencil, images: np.ndarray, count: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All Ritz values, decreasing; and the coordinates and residuals of the first `count`, or of those wanted."""
        basis = self._basis
        if self._weighted.shape != basis.shape:
            self._weighted = basis if pencil.lumped else self._completed(self._weighted, pencil.pattern, pencil.mass)
            self._gram = basis.T.dot(self._weighted)
        values, coordinates, failed = lapack.dsygv(projection := basis.T.dot(images), self._gram)
        if failed:
            raise ComputationError("The eigenvalue solver failed. Is the mass matrix positive definite?")
        values = values[::-1]
        count = count or _clear_of_the_rest(values)
        coordinates = coordinates[:, : -count - 1 : -1]
        # As Rayleigh quotients they are free of the rounding error that a rough vector in the basis gives all values.
        values[:count] = (coordinates * projection.dot(coordinates)).sum(axis=0)
        return values, coordinates, images.dot(coordinates) - self._weighted.dot(coordinates * values[:count])

    def _completed(self, known: np.ndarray, pattern: Pattern, entries: np.ndarray) -> np.ndarray:
        """A matrix times the basis, from its product with the first columns."""
        new = self._basis[:, known.shape[1] :]
        return np.hstack([known, pattern.times(entries, new)]) if new.size else known

    def _extend(self, vectors: np.ndarray) -> None:
        """A vector is left out if it is all but in the span of the others."""
        new = np.empty((0, self.size))
        for vector in np.ascontiguousarray(vectors.T):
            least = 1e-10 * np.linalg.norm(vector)
            for _ in range(2):
                vector = vector - self._basis.dot(vector.dot(self._basis)) - new.dot(vector).dot(new)
            if (length := np.linalg.norm(vector)) > least:
                new = np.vstack([new, vector / length])
        if len(new):
            self._basis = np.hstack([self._basis, new.T])

    def _remember(self, coordinates: np.ndarray) -> None:
        self._recent = [coordinates, *self._recent[: _POINTS - 1]]
        if (dimension := self._basis.shape[1]) > (_POINTS + 2) * self._count:
            padded = [np.pad(each, ((0, dimension - len(each)), (0, 0))) for each in self._recent]
            kept = np.linalg.qr(np.hstack(padded))[0]
            self._basis, self._recent = self._basis @ kept, [kept.T @ each for each in padded]
            self._weighted = np.empty((self.size, 0))


def _clear_of_the_rest(values: np.ndarray) -> int:
    """How many of these decreasing values are wanted, or may prove equal to the last that is; 0 for too few."""
    if (last := cut(values)) == -np.inf:
        return 0
    return int(np.count_nonzero(values >= last - 1e-3 * min(values[0] - last, -last) + 1e-8 * last))
