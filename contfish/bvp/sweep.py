"""Solve the linearized path equations by a block Riccati sweep, at a cost that is linear in the elements.

If the costates after an element are λ = P v + q, its own equations give its unknowns as y + G v_before,
and so the P and q before it. P and G are computed once, backward; each solve is a pass back and forth.
This is the Riccati method of Ascher, Mattheij and Russell (1995).

In a game there are several costates for each state, and P has that many more rows than columns.
"""

from dataclasses import dataclass

import numpy as np
from numba.extending import get_cython_function_address

from contfish.bvp.mesh import BACKWARD, FIRST, FORWARD, LAST, WEIGHTS
from contfish.kernels.calling import compiled
from contfish.linear.sparse.fortran import N, call, routines

_GEMM, _GESV = routines(True).gemm, get_cython_function_address("scipy.linalg.cython_lapack", "dgesv")


@dataclass(frozen=True)
class Blocks:
    """What all elements share. Unknowns are divided by `scale`, so that pivoting does not depend on units."""

    mass: np.ndarray
    states: np.ndarray
    costates: np.ndarray
    scale: np.ndarray


class RiccatiFactors:
    """Factors of a path's Jacobian, with a dense LU factorization for each time element."""

    def __init__(self, blocks: Blocks, bands: np.ndarray, lengths: np.ndarray, feedback: np.ndarray) -> None:
        """`bands` are the Jacobians at all times, `feedback` is P at the horizon."""
        states, costates, scale = blocks.states, blocks.costates, blocks.scale
        count, n, width = len(lengths), len(states), len(scale)
        self.size, self._blocks = 3 * count * width, blocks
        state_mass, self._costate_mass = (blocks.mass.take(own, axis=0).take(own, axis=1) for own in (states, costates))
        # LAPACK works in place on the transposes of these, which are in its own order.
        self._factors = np.zeros((count, 3 * width, 3 * width))
        self._pivots = np.empty((count, 3 * width), np.int32)
        self._gains = np.zeros((count, n, 3 * width))
        feedback = np.ascontiguousarray(feedback * scale[states] / scale[costates, None])
        _factor(
            _GEMM, _GESV, self._factors, self._pivots, self._gains, bands, lengths, feedback,
            state_mass, self._costate_mass, states, costates, scale,
        )  # fmt: skip

    @property
    def conjugate_points(self) -> int:
        """The elements in which P passes through a pole: their determinant lacks a short element's sign, (−1)ⁿ."""
        swaps = (self._pivots != np.arange(self._pivots.shape[1])).sum(axis=1)
        negatives = (np.diagonal(self._factors, axis1=1, axis2=2) < 0).sum(axis=1)
        return int(((swaps + negatives + len(self._blocks.costates)) % 2).sum())

    @property
    def responses(self) -> np.ndarray:
        """G, as elements × Gauss points × unknowns × states."""
        scale, states = self._blocks.scale, self._blocks.states
        return np.moveaxis(self._gains.reshape(-1, len(states), 3, len(scale)), 1, -1) * scale[:, None] / scale[states]

    def solve(self, b: np.ndarray) -> np.ndarray:
        blocks = self._blocks
        y = (b.reshape(-1, len(blocks.scale)) / blocks.scale).reshape(len(self._factors), -1)
        _passes(y, self._factors, self._pivots, self._gains, self._costate_mass, blocks.states, blocks.costates)
        return (y.reshape(-1, len(blocks.scale)) * blocks.scale).ravel()


@compiled
def _factor(
    gemm: int, gesv: int, factors: np.ndarray, pivots: np.ndarray, gains: np.ndarray, bands: np.ndarray,
    lengths: np.ndarray, feedback: np.ndarray, mass: np.ndarray, costate_mass: np.ndarray, states: np.ndarray,
    costates: np.ndarray, scale: np.ndarray,
) -> None:  # fmt: skip
    """`feedback` is overwritten by each P in turn."""
    (m, n), width = feedback.shape, len(scale)
    coupling, column, info = np.empty((m, n)), np.empty(m), np.empty(1, np.int32)
    for e in range(len(lengths) - 1, -1, -1):
        call(gemm, (N, N, n, m, m, 1.0, feedback, n, costate_mass, m, 0.0, coupling, n))
        _fill(factors[e], bands[3 * e :], lengths[e], mass, costate_mass, coupling, states, costates, scale)
        for b in range(n):
            for k in range(3):
                for a in range(n):
                    gains[e, b, k * width + states[a]] = FIRST[k] * mass[b, a]
        call(gesv, (3 * width, n, factors[e], 3 * width, pivots[e], gains[e], 3 * width, info))
        for i in range(3 * width):
            pivots[e, i] -= 1
        for b in range(n):
            _hand_on(column, gains[e, b], FIRST, costates)
            for a in range(m):
                feedback[a, b] = column[a]


@compiled
def _fill(
    transposed: np.ndarray, bands: np.ndarray, length: float, mass: np.ndarray, costate_mass: np.ndarray,
    coupling: np.ndarray, states: np.ndarray, costates: np.ndarray, scale: np.ndarray,
) -> None:  # fmt: skip
    width, w = len(scale), bands.shape[2] // 2
    for k in range(3):
        for i in range(3):
            for b in range(len(states)):
                state = k * width + states[b]
                for a in range(len(states)):
                    transposed[state, i * width + states[a]] = FORWARD[i, k] * mass[b, a]
                for a in range(len(costates)):
                    transposed[state, i * width + costates[a]] = LAST[i] * LAST[k] * coupling[a, b]
            for b in range(len(costates)):
                for a in range(len(costates)):
                    transposed[k * width + costates[b], i * width + costates[a]] = BACKWARD[i, k] * costate_mass[b, a]
        for b in range(width):
            for a in range(max(0, b - w), min(width, b + w + 1)):
                entry = bands[k, b, w + a - b] * scale[b] / scale[a]
                transposed[k * width + b, k * width + a] -= length * WEIGHTS[k] * entry


@compiled
def _passes(
    y: np.ndarray, factors: np.ndarray, pivots: np.ndarray, gains: np.ndarray, mass: np.ndarray,
    states: np.ndarray, costates: np.ndarray,
) -> None:  # fmt: skip
    """`mass` is that of the costates."""
    m, width = len(costates), y.shape[1] // 3
    handed = np.zeros(m)
    for e in range(len(y) - 1, -1, -1):
        row = y[e]
        for a in range(m):
            load = 0.0
            for b in range(m):
                load += mass[a, b] * handed[b]
            for i in range(3):
                row[i * width + costates[a]] -= LAST[i] * load
        _substitute(factors[e], pivots[e], row)
        _hand_on(handed, row, FIRST, costates)
    handed = np.zeros(len(states))
    for e in range(len(y)):
        for b in range(len(states)):
            _subtract(y[e], -handed[b], gains[e, b])
        _hand_on(handed, y[e], LAST, states)


@compiled
def _hand_on(handed: np.ndarray, element: np.ndarray, shape: np.ndarray, unknowns: np.ndarray) -> None:
    width = len(element) // 3
    for a, unknown in enumerate(unknowns):
        handed[a] = 0.0
        for k in range(3):
            handed[a] += shape[k] * element[k * width + unknown]


@compiled
def _substitute(columns: np.ndarray, pivots: np.ndarray, x: np.ndarray) -> None:
    """Solve in place with LAPACK's LU factors."""
    for i in range(len(x)):
        x[i], x[pivots[i]] = x[pivots[i]], x[i]
    for j in range(len(x)):
        _subtract(x[j + 1 :], x[j], columns[j, j + 1 :])
    for j in range(len(x) - 1, -1, -1):
        x[j] /= columns[j, j]
        _subtract(x[:j], x[j], columns[j, :j])


@compiled
def _subtract(x: np.ndarray, factor: float, column: np.ndarray) -> None:
    for i in range(len(x)):
        x[i] -= factor * column[i]
