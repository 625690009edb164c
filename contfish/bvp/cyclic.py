"""The cyclic system A_j z_j + B_j z_(j+1) = c_j, folded into a band.

In the order z_0, z_(N−1), z_1, z_(N−2), … no equation couples unknowns that lie far apart. Partial pivoting is then
stable however fast modes grow and decay, which it is not in the natural order (Wright 1993, SIAM J. Sci. Comput. 14).
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from contfish.linear.scaling import EPSILON


class Cyclic:
    """Right-hand sides and solutions are equations × unknowns. A singular system has huge solutions.

    B may be complex, and then solutions are.
    """

    def __init__(self, a: np.ndarray, b: np.ndarray) -> None:
        count, n = a.shape[:2]
        self._places, self._slots, starts, within = _folding(count, n)
        self._width = w = 2 * n - 1
        self._rows = 1 / (np.maximum(np.abs(a), np.abs(b)).max(axis=2) + 1e-300)
        band = np.zeros((count * n, 3 * w + 1), b.dtype)
        for blocks, start in zip((a, b), starts, strict=True):
            band.ravel()[start + within] += blocks * self._rows[:, :, None]
        factor, self._substitute = lapack.get_lapack_funcs(("gbtrf", "gbtrs"), dtype=b.dtype)
        self._lu, self._pivots, _ = factor(band.T, w, w, overwrite_ab=1)
        self._lu[2 * w, self._lu[2 * w] == 0] = EPSILON

    def solve(self, c: np.ndarray) -> np.ndarray:
        loads = np.empty_like(c)
        loads[self._slots] = c * self._rows
        return self._substituted(loads, transposed=False)[self._places]

    def solve_transposed(self, c: np.ndarray) -> np.ndarray:
        """Here `c` has a row for each z_j, and the solution one for each equation."""
        loads = np.empty_like(c)
        loads[self._places] = c
        return self._substituted(loads, transposed=True)[self._slots] * self._rows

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
def _folding(count: int, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The place of each z_j and of each equation; in LAPACK's band, where each A_j and B_j starts, and its entries."""
    j, i, w = np.arange(count), np.arange(n), 2 * n - 1
    places, slots = np.minimum(2 * j, 2 * (count - j) - 1), np.minimum(2 * j + 1, 2 * (count - j - 1))
    starts = n * (3 * w * np.array([places, np.roll(places, -1)]) + slots)
    return places, slots, starts[:, :, None, None], 2 * w + i[:, None] + 3 * w * i
