"""The recursion between the time elements of a path, once each element's own unknowns have been eliminated.

Given the states v before it and the costates λ after it, an element hands on

    v' = a + T v + S λ,        λ' = c + R v + Q λ.

If λ = P v' + q, then (1 − P S) λ = P T v + P a + q, which gives the P and q before it. This is the Riccati method
of Ascher, Mattheij and Russell (1995). Matrices are held by columns, as LAPACK wants them.
"""

import numpy as np

from contfish.kernels.calling import compiled
from contfish.linear.sparse.fortran import N, call, routines

_LAPACK = routines(True)


class Riccati:
    def __init__(self, handed: np.ndarray, feedback: np.ndarray) -> None:
        """`handed` has [[T, S], [R, Q]] for each element, and a spare one. `feedback` is the last P.

        Each R gives way to the P before its element.
        """
        count, (m, n) = len(handed) - 1, feedback.shape
        handed[-1, :n, n:] = feedback.T
        self._handed, self._pivots = handed, np.empty((count, m), np.int32)
        self._closed = np.empty((count, n + m, m))
        """For each element: the response of λ to v, and then the LU factors of 1 − P S."""
        _recur(_LAPACK.gemm, _LAPACK.getrf, _LAPACK.getrs, handed, self._closed, self._pivots, np.zeros(1, np.int32))

    @property
    def signs(self) -> np.ndarray:
        """That of each determinant of 1 − P S."""
        m = self._pivots.shape[1]
        swapped = self._pivots != np.arange(1, m + 1)
        return 1 - 2 * ((swapped ^ (np.diagonal(self._closed[:, -m:], axis1=1, axis2=2) < 0)).sum(axis=1) % 2)

    def entering(self, alone: np.ndarray) -> np.ndarray:
        """From a and c to v and λ, as elements × (states, then costates)."""
        entering, n = np.zeros((len(alone) + 1, alone.shape[1])), alone.shape[1] - self._pivots.shape[1]
        entering[1:, :n], entering[:-2, n:] = alone[:, :n], alone[1:, n:]
        _passes(_LAPACK.gemm, _LAPACK.getrs, entering, self._handed, self._closed, self._pivots, np.zeros(1, np.int32))
        return entering[:-1]


@compiled
def _recur(
    gemm: int, getrf: int, getrs: int, handed: np.ndarray, closed: np.ndarray, pivots: np.ndarray, info: np.ndarray
) -> None:
    count, width, m = closed.shape
    n = width - m
    for e in range(count - 1, -1, -1):
        gains, factors = closed[e], closed[e, n:]
        call(gemm, (N, N, m, width, n, 1.0, handed[e + 1, 0, n:], width, handed[e], width, 0.0, gains, m))
        for j in range(m):
            for i in range(m):
                factors[j, i] = (i == j) - factors[j, i]
        call(getrf, (m, m, factors, m, pivots[e], info))
        call(getrs, (N, m, n, factors, m, pivots[e], gains, m, info))
        call(gemm, (N, N, m, n, m, 1.0, handed[e, n, n:], width, gains, m, 1.0, handed[e, 0, n:], width))


@compiled
def _passes(
    gemm: int, getrs: int, entering: np.ndarray, handed: np.ndarray, closed: np.ndarray, pivots: np.ndarray,
    info: np.ndarray,
) -> None:  # fmt: skip
    """Back, with each q in the place of its λ; and forth. `entering` starts with each a and c where they lead."""
    count, width, m = closed.shape
    n = width - m
    for e in range(count - 1, -1, -1):
        price = entering[e, n:]
        call(gemm, (N, N, m, 1, n, 1.0, handed[e + 1, 0, n:], width, entering[e + 1], n, 1.0, price, m))
        call(getrs, (N, m, 1, closed[e, n:], m, pivots[e], price, m, info))
        call(gemm, (N, N, m, 1, m, 1.0, handed[e, n, n:], width, price, m, 1.0, entering[e - 1, n:], m))
    for e in range(count):
        call(gemm, (N, N, m, 1, n, 1.0, closed[e], m, entering[e], n, 1.0, entering[e, n:], m))
        call(gemm, (N, N, n, 1, width, 1.0, handed[e], width, entering[e], width, 1.0, entering[e + 1], n))
