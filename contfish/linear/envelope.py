"""Gaussian elimination within the envelope of the entries that are not 0, for stacks of small matrices.

So a chain of ODEs, or a row of finite elements, costs what its couplings do. Rows are exchanged by their size beside
|A|·sizes (Skeel 1979, Journal of the ACM 26), which no unit changes.

With w the half-width, `lu` is stack × n × (3w + 1). Entry (i, j) of U is at `lu[k, i, w + j − i]`, with the pivots
inverted, and column j of L at `lu[k, j, :w]`. `envelope` is stack × 4 × n, and has for each j the pivot's row, the last
row that column j reaches, and the first and the last column of row j.
"""

import numpy as np
from numba import uintp

from contfish.linear.compiling import compiler
from contfish.linear.scaling import EPSILON

_compiled = compiler(fastmath={"contract", "reassoc"}, _nrt=False)
_PIVOT, _BOTTOM, _FIRST, _LAST = range(4)


@_compiled
def factor(
    jacobians: np.ndarray, place: int, held: np.ndarray, sizes: np.ndarray, weights: np.ndarray,
    lu: np.ndarray, envelope: np.ndarray, k: int,
) -> bool:  # fmt: skip
    """Factor `jacobians[place]`, or its last n rows, as the kth of the stack. False if an entry is not finite.

    The row and the column of an unknown that is `held` are the identity's. `sizes[k]` are those of the unknowns, and
    `weights` is scratch.
    """
    n, w, top = lu.shape[1], lu.shape[2] // 3, jacobians.shape[1] - lu.shape[1]
    for i in range(n):
        first, last = (i, i) if held[i] else (max(0, i - w), min(n - 1, i + w))
        while first < i and jacobians[place, uintp(top + i), uintp(first)] == 0:
            first += 1
        while last > i and jacobians[place, uintp(top + i), uintp(last)] == 0:
            last -= 1
        envelope[k, _FIRST, i], envelope[k, _LAST, i], envelope[k, _BOTTOM, i] = first, last, i
        envelope[k, _BOTTOM, first] = i
    bottom = right = left = -1
    for i in range(n):
        while bottom < max(i, envelope[k, _BOTTOM, i]):
            bottom += 1
            right = max(right, envelope[k, _LAST, bottom])
        envelope[k, _BOTTOM, i], total = bottom, 0.0
        while left < 0 or envelope[k, _BOTTOM, left] < i:
            left += 1
        for j in range(w + left - i, w + right - i + 1):
            lu[k, i, uintp(j)] = 0.0
        for j in range(envelope[k, _FIRST, i], envelope[k, _LAST, i] + 1):
            entry = 1.0 * (i == j) if held[uintp(j)] else jacobians[place, uintp(top + i), uintp(j)]
            lu[k, i, uintp(w + j - i)] = entry
            total += abs(entry) * sizes[k, uintp(j)]
        if not total < np.inf:
            return False
        weights[i] = 1 / total if total > 1e-300 else 1.0
    reach = 0
    for j in range(n):
        below, best, height = envelope[k, _BOTTOM, j] - j, 0, 0.0
        for a in range(below + 1):
            weighed = abs(lu[k, uintp(j + a), uintp(w - a)]) * weights[uintp(j + a)]
            best, height = a if weighed > height else best, max(weighed, height)
        reach = max(reach, envelope[k, _LAST, j + best], envelope[k, _LAST, j])
        envelope[k, _PIVOT, j], envelope[k, _LAST, j] = j + best, reach
        for b in range(reach - j + 1 if best else 0):
            own, other = uintp(w + b), uintp(w + b - best)
            lu[k, j, own], lu[k, j + best, other] = lu[k, j + best, other], lu[k, j, own]
        weights[j], weights[j + best] = weights[j + best], weights[j]
        lu[k, j, w] = inverse = 1 / lu[k, j, w] if lu[k, j, w] != 0 else weights[j] * sizes[k, j] / EPSILON
        for a in range(1, below + 1):
            lu[k, j, uintp(a - 1)] = multiplier = lu[k, uintp(j + a), uintp(w - a)] * inverse
            for b in range(1, reach - j + 1 if multiplier != 0 else 0):
                lu[k, uintp(j + a), uintp(w - a + b)] -= multiplier * lu[k, j, uintp(w + b)]
    return True


@_compiled
def substitute(lu: np.ndarray, envelope: np.ndarray, k: int, x: np.ndarray) -> None:
    """Solve with the kth factors, in place in the kth row of x."""
    n, w = lu.shape[1], lu.shape[2] // 3
    for j in range(n):
        pivot = uintp(envelope[k, _PIVOT, j])
        value = x[k, pivot]
        x[k, pivot], x[k, j] = x[k, j], value
        for a in range(envelope[k, _BOTTOM, j] - j):
            x[k, uintp(j + 1 + a)] -= value * lu[k, j, uintp(a)]
    for back in range(n):
        i = uintp(n - 1 - back)
        value = x[k, i]
        for b in range(1, envelope[k, _LAST, i] - (n - 1 - back) + 1):
            value -= lu[k, i, uintp(w + b)] * x[k, i + uintp(b)]
        x[k, i] = value * lu[k, i, w]
