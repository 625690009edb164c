"""The cyclic system A_j z_j + B_j z_(j+1) = c_j, reduced to one equation for z_0.

Every second unknown is eliminated by a QR factorization, again and again. No transfer matrix is ever
formed, so modes may grow and decay at any rate (Wright 1992, SIAM J. Sci. Stat. Comput. 13).
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class _Level:
    rotation: np.ndarray
    """Maps the right-hand sides of a pair of equations to its middle unknown's, then to the merged one's."""
    left: np.ndarray
    right: np.ndarray


class Cyclic:
    """Right-hand sides and solutions are equations × unknowns × columns."""

    def __init__(self, a: np.ndarray, b: np.ndarray) -> None:
        n = a.shape[1]
        self._levels = []
        while pairs := len(a) // 2:
            first, second = slice(0, 2 * pairs, 2), slice(1, 2 * pairs, 2)
            q, r = np.linalg.qr(np.concatenate([b[first], a[second]], axis=1), mode="complete")
            rotation = q.mT.copy()
            rotation[:, :n] = np.linalg.solve(r[:, :n], rotation[:, :n])
            left, right = rotation[:, :, :n] @ a[first], rotation[:, :, n:] @ b[second]
            self._levels.append(_Level(rotation, left[:, :n], right[:, :n]))
            a, b = np.concatenate([left[:, n:], a[2 * pairs :]]), np.concatenate([right[:, n:], b[2 * pairs :]])
        self.matrix: np.ndarray = a[0] + b[0]
        """That of the equation for z_0."""

    def reduce(self, c: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The right-hand side of the equation for z_0, and what `expand` needs."""
        n, middles = c.shape[1], []
        for level in self._levels:
            pairs = len(level.rotation)
            rotated = level.rotation @ c[: 2 * pairs].reshape(pairs, 2 * n, -1)
            middles.append(rotated[:, :n])
            c = np.concatenate([rotated[:, n:], c[2 * pairs :]])
        return c[0], middles

    def expand(self, first: np.ndarray, middles: list[np.ndarray] | None = None) -> np.ndarray:
        """Every z_j from z_0. Without `middles` the right-hand sides are 0."""
        z = np.stack([first, first])
        for depth, level in reversed(list(enumerate(self._levels))):
            pairs = len(level.rotation)
            finer = np.empty((len(z) + pairs, *first.shape))
            finer[: 2 * pairs : 2], finer[2 * pairs :] = z[:pairs], z[pairs:]
            known = level.left @ z[:pairs] + level.right @ z[1 : pairs + 1]
            finer[1 : 2 * pairs : 2] = (middles[depth] if middles else 0.0) - known
            z = finer
        return z[:-1]
