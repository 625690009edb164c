"""The Markov chain approximation of a diffusion on a grid (Kushner and Dupuis 2001), which is a monotone scheme.

Along each axis the generator is rate·V' + spread·V''/2 in central differences. The spread is the square of the
noise, raised where need be until no jump has a negative rate: then the difference is upwind. A faint noise would
not show at all that way, so it is added to an upwind difference. At an end of the grid the chain only drifts inwards.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from contfish.kernels.calling import compiled
from contfish.stochastic.hjb.grids import StateGrid

_SWEEPS = 100
_SETTLED = 1e-10
_SLOW = 0.5  # corrections that shrink by less cost more than new factors, each of which is worth some forty


def differences(grid: StateGrid, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """V' and V'' along each axis. At an end, V' is one-sided and V'' is 0."""
    (lower, upper), below, above = grid.neighbours, grid.below, grid.above
    inside = below * above > 0
    left = (value[:, None] - value[lower]) / np.where(below > 0, below, 1.0)
    right = (value[upper] - value[:, None]) / np.where(above > 0, above, 1.0)
    slopes = np.where(inside, (left * above + right * below) / (below + above), left + right)
    return slopes, inside * 2 * (right - left) / (below + above)


@np.errstate(over="ignore")
def relative_change(value: np.ndarray, change: np.ndarray) -> float:
    """The greatest change beside each node's own value, since far ones may be huge.

    The lower quartile of the values stands in where V passes through 0.
    """
    sizes, quarter = np.abs(value), len(value) // 4
    return float((np.abs(change) / (sizes + np.partition(sizes, quarter)[quarter] + 1e-300)).max())


class Chain:
    """A Markov chain on a grid. `down` and `up` are the rates of the jumps from each node, along each axis."""

    @np.errstate(all="ignore")
    def __init__(self, grid: StateGrid, rates: np.ndarray, variances: np.ndarray, faint: np.ndarray) -> None:
        below, above = grid.below, grid.above
        span, inside = below + above, below * above > 0
        variances, upwind = variances * inside, np.maximum(rates * above, -rates * below)
        spread = np.where(faint, variances + upwind, np.maximum(variances, upwind))
        self.grid = grid
        self._inverse: Callable[[np.ndarray], np.ndarray] | None = None
        self.down = np.where(inside, (spread - rates * above) / (below * span), spread * (below > 0) / span**2)
        self.up = np.where(inside, (spread + rates * below) / (above * span), spread * (above > 0) / span**2)

    def solve(self, decay: float | np.ndarray, source: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        """V with decay·V − generator·V = source. Given a guess, relaxation is tried before a factorization."""
        shape, strides = np.array(self.grid.shape), self.grid.strides
        if guess is not None or len(shape) == 1:
            value = np.zeros(len(source)) if guess is None else guess.copy()
            if _relax(
                self.down, self.up, shape, strides, decay + np.zeros(len(source)), np.ascontiguousarray(source), value
            ):
                return value
        matrix, diagonal = self._matrix(decay)
        factors = _factored(matrix)
        self._inverse = lambda loads: factors.solve(loads / diagonal)
        return self._inverse(source)

    def solve_after(self, earlier: "Chain", value: np.ndarray, decay: np.ndarray, source: np.ndarray) -> np.ndarray:
        """`solve`, by defect correction of an earlier chain's value with its factors, as long as that is quick."""
        inverse, earlier._inverse, last = earlier._inverse, None, np.inf
        while inverse:
            value = value + (change := inverse(source - decay * value + self.applied(value)))
            if (size := relative_change(value, change)) <= _SETTLED:
                self._inverse = inverse
                return value
            inverse, last = inverse if size < _SLOW * last else None, size
        return self.solve(decay, source)

    def applied(self, value: np.ndarray) -> np.ndarray:
        """generator·V, from differences of V, which lose no digits."""
        lower, upper = (value[nodes] - value[:, None] for nodes in self.grid.neighbours)
        return (self.down * lower + self.up * upper).sum(axis=1)

    def occupation(self, decay: float, node: int) -> np.ndarray:
        """The fraction of its discounted time that the chain from this node spends at each node."""
        matrix, diagonal = self._matrix(decay)
        fractions = np.abs(_factored(matrix).solve(1.0 * (np.arange(self.grid.size) == node), "T") / diagonal)
        return fractions / fractions.sum()

    def _matrix(self, decay: float | np.ndarray) -> tuple[sp.csc_array, np.ndarray]:
        """decay − generator with each row divided by its diagonal entry, and those entries."""
        diagonal = decay + (self.down + self.up).sum(axis=1)
        return sp.csc_array(sp.diags_array(1 / diagonal) @ self.generator(decay) * -1), diagonal

    def generator(self, decay: float | np.ndarray) -> sp.csr_array:
        """Less `decay` on its diagonal."""
        bands, offsets = [-decay - (self.down + self.up).sum(axis=1)], [0]
        for down, up, stride in zip(self.down.T, self.up.T, self.grid.strides, strict=True):
            bands += [down[stride:], up[:-stride]]
            offsets += [-stride, stride]
        return sp.diags_array(bands, offsets=offsets, format="csr")


def _factored(matrix: sp.csc_array) -> "sp.linalg.SuperLU":
    """An M-matrix needs no pivoting, and without it a huge value far away spoils no small one."""
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


@compiled
def _relax(
    down: np.ndarray, up: np.ndarray, shape: np.ndarray, strides: np.ndarray,
    decay: np.ndarray, source: np.ndarray, value: np.ndarray,
) -> bool:  # fmt: skip
    """Solve along one line of nodes at a time, until nothing changes. Elimination here never subtracts."""
    pivots, sums = np.empty(shape.max()), np.empty(shape.max())
    for sweep in range(_SWEEPS):
        settled, typical = True, np.abs(value).min() + np.abs(value[len(value) // 2])
        for axis in range(len(shape)):
            other, count = len(shape) - 1 - axis, shape[axis]
            lines, across = len(value) // count, strides[other]
            for turn in range(lines):
                line = turn if sweep % 2 else lines - 1 - turn
                leak = carried = 0.0
                for j in range(count):
                    i = line * across + j * strides[axis]
                    leak, sums[j] = decay[i] + down[i, axis] * leak, source[i] + down[i, axis] * carried
                    if line > 0:
                        leak += down[i, other]
                        sums[j] += down[i, other] * value[i - across]
                    if line < lines - 1:
                        leak += up[i, other]
                        sums[j] += up[i, other] * value[i + across]
                    pivots[j] = leak + up[i, axis]
                    leak, carried = leak / pivots[j], sums[j] / pivots[j]
                following = 0.0
                for j in range(count - 1, -1, -1):
                    i = line * across + j * strides[axis]
                    following = (sums[j] + up[i, axis] * following) / pivots[j]
                    settled &= abs(following - value[i]) <= _SETTLED * (abs(following) + typical)
                    value[i] = following
        if settled or len(shape) == 1:
            return True
    return False
