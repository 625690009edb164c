"""The cyclic system A_j z_j + B_j z_(j+1) = c_j, folded into a band.

In the order z_0, z_(N−1), z_1, z_(N−2), … no equation couples unknowns that lie far apart. Partial pivoting is then
stable however fast modes grow and decay, which it is not in the natural order (Wright 1993, SIAM J. Sci. Comput. 14).
"""

import numpy as np
from scipy.linalg import lapack

from contfish.linear.factors import EPSILON


class Cyclic:
    """Right-hand sides and solutions are equations × unknowns. A singular system has huge solutions.

    B may be complex, and then solutions are.
    """

    def __init__(self, a: np.ndarray, b: np.ndarray) -> None:
        count, n = a.shape[:2]
        j = np.arange(count)
        self._places = np.minimum(2 * j, 2 * (count - j) - 1)
        self._slots = np.minimum(2 * j + 1, 2 * (count - j - 1))
        self._width = w = 2 * n - 1
        self._rows = 1 / (np.maximum(np.abs(a), np.abs(b)).max(axis=2) + 1e-300)
        band, within = np.zeros((count * n, 3 * w + 1), b.dtype), np.arange(n)
        rows = n * self._slots[:, None, None] + within[:, None]
        for blocks, places in ((a, self._places), (b, np.roll(self._places, -1))):
            columns = n * places[:, None, None] + within
            band[columns, 2 * w + rows - columns] += blocks * self._rows[:, :, None]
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
        z = np.random.default_rng(0).standard_normal(self._rows.shape)
        for transposed in (False, True, False):
            z = self._substituted(z.conj() / np.abs(z).max(), transposed)
        return z[self._places] / np.abs(z).max()

    def _substituted(self, loads: np.ndarray, transposed: bool) -> np.ndarray:
        w = self._width
        return self._substitute(self._lu, w, w, loads.ravel(), self._pivots, transposed)[0].reshape(loads.shape)
