"""The recursion between the time elements of a path, once each element's own unknowns have been eliminated.

Given the states v before it and the costates λ after it, an element hands on

    v' = a + T v + S λ,        λ' = c + R v + Q λ.

If λ = P v' + q, then (1 − P S) λ = P T v + P a + q, which gives the P and q before it.
"""

import numpy as np

from contfish.bvp.simd import LANES, load, store
from contfish.bvp.sweep import substitute
from contfish.kernels.calling import compiled
from contfish.linear.compiling import compiler


class Riccati:
    def __init__(self, handed: np.ndarray, feedback: np.ndarray) -> None:
        """`handed` has T, R, S and Q in a row for each element, and is overwritten. `feedback` is the last P."""
        count, (m, n) = len(handed), feedback.shape
        self._handed, self._pivots = handed, np.empty((count, m), np.int32)
        self._closed, self._gains = np.empty((count, m, m), handed.dtype), np.empty((count, m, n), handed.dtype)
        """The LU factors of 1 − P S, transposed; and the response of λ to v."""
        self._last = np.ascontiguousarray(feedback, handed.dtype)
        _recur(handed, self._last, self._closed, self._pivots, self._gains)

    @property
    def signs(self) -> np.ndarray:
        """That of each determinant of 1 − P S."""
        swapped = self._pivots != np.arange(self._pivots.shape[1])
        return 1 - 2 * ((swapped ^ (np.diagonal(self._closed, axis1=1, axis2=2) < 0)).sum(axis=1) % 2)

    def entering(self, alone: np.ndarray) -> np.ndarray:
        """From a and c to v and λ, as elements × (states, then costates)."""
        alone = alone.astype(self._handed.dtype)
        entering = np.zeros((len(alone) + 1, *alone.shape[1:]), alone.dtype)
        _passes(alone, entering, self._handed, self._last, self._closed, self._pivots, self._gains)
        return entering[:-1]


@compiled
def _blocks(handed: np.ndarray, m: int, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """T, S, R and Q of one element, for m costates and n states."""
    left, right = handed[: (n + m) * n].reshape(n + m, n), handed[(n + m) * n :].reshape(n + m, m)
    return left[:n], right[:n], left[n:], right[n:]


@compiled
def _recur(handed: np.ndarray, feedback: np.ndarray, closed: np.ndarray, pivots: np.ndarray, gains: np.ndarray) -> None:
    """Each R gives way to the P before its element."""
    m, n = feedback.shape
    first = -(-m // LANES) * LANES
    both = np.zeros((m, first - (-n // LANES) * LANES), handed.dtype)
    for e in range(len(handed) - 1, -1, -1):
        t, s, r, q = _blocks(handed[e], m, n)
        pt, ps = feedback @ t, feedback @ s
        for i in range(m):
            for j in range(m):
                both[i, j] = -ps[i, j]
            for j in range(n):
                both[i, np.uintp(first + j)] = pt[i, j]
            both[i, i] += 1
        _solve(both, closed[e], pivots[e])
        for i in range(m):
            for j in range(n):
                gains[e, i, j] = both[i, np.uintp(first + j)]
        feedback, onward = r, q @ gains[e]
        for i in range(m):
            for j in range(n):
                feedback[i, j] += onward[i, j]


@compiled
def _solve(both: np.ndarray, columns: np.ndarray, pivots: np.ndarray) -> None:
    """From [A B] to [· A⁻¹B], leaving the factors of A as LAPACK does, whose calls take longer at this size."""
    n, stride, vectors = len(both), both.shape[1] // LANES, both.reshape(-1, LANES)
    first = -(-n // LANES)  # the vector at which B begins
    for j in range(n):
        best = j
        for i in range(j + 1, n):
            best = i if abs(both[i, j]) > abs(both[best, j]) else best
        pivots[j] = best
        for c in range(both.shape[1] if best != j else 0):
            both[j, c], both[best, c] = both[best, c], both[j, c]
        for c in range(j if best != j else 0):
            columns[c, j], columns[c, best] = columns[c, best], columns[c, j]
        for c in range(j, n):
            columns[c, j] = both[j, c]
        for i in range(j + 1, n):
            columns[j, i] = multiplier = both[i, j] / both[j, j]
            for c in range(j // LANES, stride):
                store(
                    vectors, i * stride + c, load(vectors, i * stride + c) - multiplier * load(vectors, j * stride + c)
                )
    for j in range(n - 1, -1, -1):
        for c in range(first, stride):
            store(vectors, j * stride + c, 1 / columns[j, j] * load(vectors, j * stride + c))
        for i in range(j):
            entry = columns[j, i]
            for c in range(first, stride):
                store(vectors, i * stride + c, load(vectors, i * stride + c) - entry * load(vectors, j * stride + c))


@compiled
def _passes(
    alone: np.ndarray, entering: np.ndarray, handed: np.ndarray, feedback: np.ndarray, closed: np.ndarray,
    pivots: np.ndarray, gains: np.ndarray,
) -> None:  # fmt: skip
    """Back, with each q in the place of its λ; and forth. `entering` starts as 0, and has a spare element."""
    m, n = feedback.shape
    for e in range(len(alone) - 1, -1, -1):
        _, _, before, q = _blocks(handed[e], m, n)
        price = entering[e, n:]
        _add_product(price, price, feedback, alone[e, :n])
        substitute(closed[e], pivots[e], price)
        _add_product(entering[e - 1, n:], alone[e, n:], q, price)
        feedback = before
    for e in range(len(alone)):
        t, s, _, _ = _blocks(handed[e], m, n)
        v, price, onward = entering[e, :n], entering[e, n:], entering[e + 1, :n]
        _add_product(price, price, gains[e], v)
        _add_product(onward, alone[e, :n], t, v)
        _add_product(onward, onward, s, price)


@compiler(fastmath={"reassoc", "contract"})
def _add_product(result: np.ndarray, base: np.ndarray, matrix: np.ndarray, x: np.ndarray) -> None:
    for i in range(len(result)):
        total = base[i]
        for j in range(len(x)):
            total += matrix[i, j] * x[j]
        result[i] = total
