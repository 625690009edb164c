"""The leading eigenvalues of a symmetric pencil, by the Rayleigh–Ritz method on earlier pencils' eigenvectors.

Ritz values θ are lower bounds of the leading eigenvalues. If just as many eigenvalues as Ritz values lie above a level
σ, each is also at most about θ + rᵀ(σM − J)⁻¹r, with r its residual: these are Lehmann's (1963) bounds. So one
factorization counts the eigenvalues, encloses them, and gives the corrections (σM − J)⁻¹r by which the subspace grows,
as in Davidson's (1975) method.
"""

import numpy as np
from scipy.linalg import lapack

from contfish.errors import ComputationError
from contfish.linear.eigenvalues.inertia import counted_factors
from contfish.linear.eigenvalues.pencil import Pencil, PencilPattern
from contfish.linear.eigenvalues.selection import cut, wanted
from contfish.linear.factors import LARGE

MOST = 12
"""With more eigenvalues than this, the first lie too far from the level to converge."""

_WIDTH = 1e-12  # of an enclosure, relative to the eigenvalue and the level together
_KEPT = 1e-2  # the fraction of that width from which a correction is worth keeping for later points
_ROUNDS = 5


class Subspace:
    """A basis that holds the leading eigenvectors of the last few pencils, for the Rayleigh–Ritz method."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._vectors, self._points = (9, 5) if size >= LARGE else (6, 4)
        """Beyond so many vectors for each eigenvalue, the basis is cut back to the eigenvectors of so many points."""
        self._basis = np.empty((0, size))
        """Orthonormal rows."""
        self._recent: list[np.ndarray] = []
        """The coordinates of the eigenvectors at the last few points, as columns."""
        self._mass: _Projection | None = None
        self._count, self._gap = 0, 0.0
        self._failures = self._pause = 0

    def learn(self, vectors: np.ndarray, gap: float) -> None:
        """Take in the leading eigenvectors, as rows, and how far below the last the next one is at least."""
        self._extend(vectors)
        self._count, self._gap = min(len(vectors), len(self._basis)), gap
        self._remember(self._basis @ vectors.T)

    def leading(self, pencil: Pencil) -> np.ndarray | None:
        """The leading eigenvalues; None if they cannot be proved. Each failure makes more calls go untried."""
        self._pause -= 1
        if self._pause >= 0 or not self._count:
            return None
        values = self._enclosed(pencil)
        self._failures = self._failures + 1 if values is None else 0
        self._pause = 2**self._failures // 4
        return values

    @np.errstate(all="ignore")
    def _enclosed(self, pencil: Pencil) -> np.ndarray | None:
        if not (self._mass and self._mass.is_of(pencil.pattern, pencil.mass)):
            self._mass = _Projection(pencil.pattern, pencil.mass)
        jacobian, mass = _Projection(pencil.pattern, pencil.jacobian), self._mass
        values, coordinates, following = self._ritz(jacobian, mass)
        gap = min(self._gap, values[-1] - following)
        if cut(values) == -np.inf or not gap > 1e-6 * abs(values[-1]):
            return None
        level = values[-1] - 0.1 * gap
        count, solve = counted_factors(pencil.pattern.matrix(level * pencil.mass - pencil.jacobian))
        if count != len(values):
            return None
        for _ in range(_ROUNDS):
            residuals = jacobian.times(coordinates) - mass.times(coordinates * values)
            corrections = solve(residuals.T).T
            widths = np.vecdot(residuals, corrections)
            ratios = np.abs(widths) / (_WIDTH * (np.abs(values) + abs(level)))
            if not (worst := ratios.max()) < np.inf:
                return None
            if worst > _KEPT:
                self._extend(corrections[ratios > _KEPT])
            if worst <= 1:
                self._remember(coordinates)
                return wanted(found) if cut(found := values + widths) > -np.inf else None
            values, coordinates, _ = self._ritz(jacobian, mass)
        return None

    def _ritz(self, jacobian: "_Projection", mass: "_Projection") -> tuple[np.ndarray, np.ndarray, float]:
        """The leading Ritz values, decreasing; the coordinates of their vectors; and the next value."""
        projected, count = jacobian.on(self._basis), self._count
        values, coordinates, failed = lapack.dsygv(projected, mass.on(self._basis))
        if failed:
            raise ComputationError("The eigenvalue solver failed. Is the mass matrix positive definite?")
        coordinates = coordinates[:, : -count - 1 : -1]
        following = values[-count - 1] if count < len(values) else -np.inf
        # Rayleigh quotients are free of the rounding error that a wiggly vector in the basis gives all values.
        return (coordinates * projected.dot(coordinates)).sum(axis=0), coordinates, following

    def _extend(self, vectors: np.ndarray) -> None:
        """A vector is left out if it is all but in the span of the others."""
        count, rows = len(self._basis), np.vstack([self._basis, vectors])
        for vector in rows[count:]:
            basis, least = rows[:count], 1e-10 * np.linalg.norm(vector)
            for _ in range(2):
                vector -= basis.dot(vector).dot(basis)
            if (length := np.linalg.norm(vector)) > least:
                rows[count], count = vector / length, count + 1
        self._basis = rows[:count]

    def _remember(self, coordinates: np.ndarray) -> None:
        self._recent = [coordinates, *self._recent[: self._points - 1]]
        if (dimension := len(self._basis)) > self._vectors * self._count:
            padded = [np.pad(each, ((0, dimension - len(each)), (0, 0))) for each in self._recent]
            kept = np.linalg.qr(np.hstack(padded))[0].T
            self._basis, self._recent, self._mass = kept @ self._basis, [kept @ each for each in padded], None


class _Projection:
    """A symmetric matrix on a basis that only grows."""

    def __init__(self, pattern: PencilPattern, entries: np.ndarray) -> None:
        self._pattern, self._entries, self._matrix = pattern, entries, pattern.matrix(entries)
        self._projected = np.empty((0, 0))
        self._images = np.empty((0, pattern.size))
        """Its products with the basis, as rows."""

    def is_of(self, pattern: PencilPattern, entries: np.ndarray) -> bool:
        same = entries is self._entries or np.array_equal(entries, self._entries)
        return same and pattern.columns is self._pattern.columns

    def on(self, basis: np.ndarray) -> np.ndarray:
        known, dimension = len(self._projected), len(basis)
        if known < dimension:
            images, projected = self._matrix @ basis[known:].T, np.empty((dimension, dimension))
            projected[:known, :known], projected[:, known:] = self._projected, basis.dot(images)
            projected[known:, :known] = projected[:known, known:].T
            self._projected, self._images = projected, np.vstack([self._images, images.T])
        return self._projected

    def times(self, coordinates: np.ndarray) -> np.ndarray:
        """The matrix times the vectors that have these coordinates, as rows."""
        return coordinates.T.dot(self._images)
