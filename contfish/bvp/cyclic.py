"""The cyclic system A_j z_j + B_j z_(j+1) = c_j, folded into a band.

In the order z_0, z_(N−1), z_1, z_(N−2), … no equation couples unknowns that lie far apart. Partial pivoting is then
stable however fast modes grow and decay, which it is not in the natural order (Wright 1993, SIAM J. Sci. Comput. 14).
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from contfish.kernels.calling import compiled
from contfish.linear.scaling import EPSILON


class Cyclic:
    """The LU factors of a cyclic system. Right-hand sides and solutions are equations × unknowns.

    A singular system has huge solutions. B may be complex, and then solutions are.
    """

    def __init__(self, a: np.ndarray, b: np.ndarray) -> None:
        count, n = a.shape[:2]
        self._places, self._slots, self._equations = _order(count)
        self._width = w = 2 * n - 1
        band, self._rows = np.zeros((count * n, 3 * w + 1), b.dtype), np.empty((count, n))
        _fold(band, self._rows, np.ascontiguousarray(a), np.ascontiguousarray(b), self._places, self._slots)
        factor, self._substitute = lapack.get_lapack_funcs(("gbtrf", "gbtrs"), dtype=b.dtype)
        self._lu, self._pivots, singular = factor(band.T, w, w, overwrite_ab=1)
        if singular:
            self._lu[2 * w, self._lu[2 * w] == 0] = EPSILON

    def solve(self, c: np.ndarray) -> np.ndarray:
        return self._substituted((c * self._rows).take(self._equations, axis=0), False).take(self._places, axis=0)

    def solve_transposed(self, c: np.ndarray) -> np.ndarray:
        """Solve the transposed system: `c` has a row for each z_j, and the solution one for each equation."""
        return self._substituted(c[self._places.argsort()], True)[self._slots] * self._rows

    def null_vector(self) -> np.ndarray:
        """The solution that needs the least right-hand side, by inverse iteration."""
        z = np.sin(np.arange(1, self._rows.size + 1) ** 2).reshape(self._rows.shape)  # a start with no pattern
        for transposed in (False, True, False):
            z = self._substituted(z.conj() / np.abs(z).max(), transposed)
        return z[self._places] / np.abs(z).max()

    def _substituted(self, loads: np.ndarray, transposed: bool) -> np.ndarray:
        w = self._width
        return self._substitute(self._lu, w, w, loads.ravel(), self._pivots, transposed)[0].reshape(loads.shape)


@lru_cache(maxsize=4)
def _order(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The place of each z_j in the folded order, the slot of each equation, and the equation in each slot."""
    j = np.arange(count)
    slots = np.minimum(2 * j + 1, 2 * (count - j - 1))
    return np.minimum(2 * j, 2 * (count - j) - 1), slots, slots.argsort()


@compiled
def _fold(
    band: np.ndarray, rows: np.ndarray, a: np.ndarray, b: np.ndarray, places: np.ndarray, slots: np.ndarray
) -> None:
    """Fill LAPACK's band, and `rows` with the factors that give each equation the greatest entry 1."""
    count, n = rows.shape
    for j in range(count):
        own, following = n * places[j], n * places[(j + 1) % count]
        for i in range(n):
            greatest, diagonal = 1e-300, 2 * (2 * n - 1) + n * slots[j] + i
            for k in range(n):
                greatest = max(greatest, abs(a[j, i, k]), abs(b[j, i, k]))
            rows[j, i] = 1 / greatest
            for k in range(n):
                band[own + k, diagonal - own - k] += a[j, i, k] * rows[j, i]
                band[following + k, diagonal - following - k] += b[j, i, k] * rows[j, i]
