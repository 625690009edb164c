"""The Riccati sweep for a domain, on which each time element's own equations are banded.

Given the states v before it and the costates λ after it, an element hands on

    v' = a + T v + S λ,        λ' = c + R v + Q λ.

If λ = P v' + q, then (1 − P S) λ = P T v + P a + q. So only blocks of the size of the states are dense, where
`Sweep` factors blocks of six times that size.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import uintp
from numba.extending import intrinsic
from scipy.linalg import lapack

from contfish.control.sweep import Blocks, Sweep, substitute
from contfish.control.timemesh import BACKWARD, FIRST, FORWARD, LAST, WEIGHTS
from contfish.linear.bands import factored, substituted
from contfish.space.calling import compiled

_NARROW = 5  # the least ratio of the unknowns to the half-width at which bands pay
_LANES = 32  # right sides that are solved for together
_FIRST, _LAST = tuple(FIRST), tuple(LAST)


class BandSweep:
    """It takes the arguments of `Sweep`. Within an element, unknown j at Gauss point k has the place 3j + k."""

    @np.errstate(all="ignore")
    def __init__(
        self, blocks: Blocks, bands: np.ndarray, lengths: np.ndarray, feedback: np.ndarray, precision: type = float
    ) -> None:
        states, costates, scale = blocks.states, blocks.costates, blocks.scale
        count, n, width, w = len(lengths), len(states), len(scale), bands.shape[2] // 2
        self.size, self._blocks = 3 * count * width, blocks
        self._factors = np.empty((count, 3 * width, 9 * w + 7))
        self._exchanges, self._reaches = np.empty((count, 3 * width), np.uintp), np.empty(count, int)
        self._dense = np.empty((count, 4, n, n))
        """P, the LU factors of 1 − P S, the response of λ to v, and Q; all transposed."""
        self._pivots = np.empty((count, n), np.int32)
        rates, loads = _rates(blocks.mass, states, costates, w), _loads(blocks, precision)
        ones = np.ones(3 * width)
        feedback = feedback * scale[states] / scale[costates, None]
        for e in range(count - 1, -1, -1):
            entries = _entries(rates, bands[3 * e : 3 * e + 3], lengths[e], scale)
            lu, exchanges, reach = factored(entries, ones, ones, 0.0)
            self._factors[e], self._exchanges[e], self._reaches[e] = lu, exchanges, reach
            handed = _responses(lu, exchanges, reach, loads, states, costates)
            pulled = feedback @ handed[:n]
            closed, self._pivots[e], gain, _ = lapack.dgesv(np.eye(n) - pulled[:, n:], pulled[:, :n])
            self._dense[e] = feedback.T, closed.T, gain.T, handed[n:, n:].T
            feedback = handed[n:, :n] + handed[n:, n:] @ gain

    @property
    def conjugate_points(self) -> int:
        """The determinant of an element in `Sweep` is that of its band times that of 1 − P S."""
        n, size = len(self._blocks.states), self._exchanges.shape[1]
        swaps = (self._exchanges != np.arange(size)).sum(axis=1) + (self._pivots != np.arange(n)).sum(axis=1)
        negatives = (self._factors[:, :, 2 * (self._factors.shape[2] // 3)] < 0).sum(axis=1)
        negatives += (np.diagonal(self._dense[:, 1], axis1=1, axis2=2) < 0).sum(axis=1)
        return int(((swaps + negatives + n) % 2).sum())

    def solve(self, b: np.ndarray) -> np.ndarray:
        blocks = self._blocks
        y = (b.reshape(-1, 3, len(blocks.scale)) / blocks.scale).transpose(0, 2, 1).reshape(len(self._factors), -1)
        mass = blocks.mass[np.ix_(blocks.states, blocks.states)]
        _passes(
            y, self._factors, self._exchanges, self._reaches, self._dense, self._pivots,
            mass, blocks.states, blocks.costates,
        )  # fmt: skip
        return (y.reshape(len(y), -1, 3).transpose(0, 2, 1) * blocks.scale).ravel()


Factors = Sweep | BandSweep


def swept(blocks: Blocks, bands: np.ndarray, lengths: np.ndarray, feedback: np.ndarray, precision: type) -> Factors:
    """The sweep that suits the shape of the Jacobians."""
    banded = len(blocks.scale) >= _NARROW * (bands.shape[2] // 2 + 1)
    return (BandSweep if banded else Sweep)(blocks, bands, lengths, feedback, precision)


def _loads(blocks: Blocks, precision: type) -> np.ndarray:
    """The right sides for each unit of v and then of λ, as batches × unknowns × lanes."""
    n, mass = len(blocks.states), blocks.mass[np.ix_(blocks.states, blocks.states)]
    loads: np.ndarray = np.zeros((2 * n, 3, -(-2 * n // _LANES) * _LANES), precision)
    loads[blocks.states, :, :n] = mass[:, None] * FIRST[:, None]
    loads[blocks.costates, :, n : 2 * n] = -mass[:, None] * LAST[:, None]
    return loads.reshape(6 * n, -1, _LANES).transpose(1, 0, 2).copy()


@compiled
def _rates(mass: np.ndarray, states: np.ndarray, costates: np.ndarray, w: int) -> np.ndarray:
    """The band of the derivative in time, which all elements share."""
    band = np.zeros((3 * len(mass), 6 * w + 5))
    for unknowns, slopes in ((states, FORWARD.copy()), (costates, BACKWARD.copy())):
        for a in unknowns:
            for b in unknowns:
                for k in range(3 if abs(a - b) <= w else 0):
                    for i in range(3):
                        band[3 * b + k, 3 * (w + a - b) + 2 + i - k] = slopes[i, k] * mass[a, b]
    return band


@compiled
def _entries(rates: np.ndarray, bands: np.ndarray, length: float, scale: np.ndarray) -> np.ndarray:
    band, w = rates.copy(), bands.shape[2] // 2
    for b in range(len(scale)):
        for a in range(max(0, b - w), min(len(scale), b + w + 1)):
            factor = length * scale[b] / scale[a]
            for k in range(3):
                band[3 * b + k, 3 * (w + a - b) + 2] -= factor * WEIGHTS[k] * bands[k, b, w + a - b]
    return band


@compiled
def _responses(
    lu: np.ndarray, exchanges: np.ndarray, reach: int, loads: np.ndarray, states: np.ndarray, costates: np.ndarray
) -> np.ndarray:
    """[[T, S], [R, Q]]. Half of the band is 0, since a node couples only within its own elements in space."""
    size, w, n = len(lu), lu.shape[1] // 3, len(states)
    rows, ends = np.empty(size * (w + reach), np.uint32), np.zeros(2 * size + 1, uintp)
    factors, count = np.empty(len(rows), loads.dtype), uintp(0)
    for step in range(2 * size):
        j = step if step < size else 2 * size - 1 - step
        first, last = (j + 1, min(j + w + 1, size)) if step < size else (max(j - reach, 0), j)
        for i in range(first, last):
            rows[count], factors[count] = i, (entry := lu[uintp(j), uintp(2 * w + i - j)])
            count += uintp(entry != 0)
        ends[step + 1] = count
    handed, x = np.empty((2 * n, len(loads) * _LANES)), np.empty_like(loads[0])
    for batch in range(len(loads)):
        for j in range(size):
            for c in range(_LANES):
                x[j, c] = loads[batch, j, c]
        for j in range(size):
            for c in range(_LANES if exchanges[j] != j else 0):
                x[exchanges[j], c], x[j, c] = x[j, c], x[exchanges[j], c]
            for k in range(ends[j], ends[j + 1]):
                _subtract(x, rows[k], factors[k], j)
        for j in range(size - 1, -1, -1):
            inverse = lu[j, 2 * w]
            for c in range(_LANES):
                x[uintp(j), c] *= inverse
            for k in range(ends[2 * size - 1 - j], ends[2 * size - j]):
                _subtract(x, rows[k], factors[k], j)
        for a in range(2 * n):
            i, (p, q, r) = (uintp(3 * states[a]), _LAST) if a < n else (uintp(3 * costates[a - n]), _FIRST)
            for c in range(_LANES):
                handed[a, uintp(batch * _LANES + c)] = p * x[i, c] + q * x[i + uintp(1), c] + r * x[i + uintp(2), c]
    return handed[:, : 2 * n]


@intrinsic
def _subtract(context: Any, x: Any, i: Any, factor: Any, j: Any) -> Any:
    """`x[i] -= factor * x[j]` as one vector operation. A loop of this length spends its time on entering."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(arguments[2].type, _LANES)
        data = builder.bitcast(context.make_array(x)(context, builder, arguments[0]).data, vector.as_pointer())
        target, source = (builder.gep(data, [index]) for index in arguments[1::2])
        first = builder.insert_element(ir.Constant(vector, None), arguments[2], ir.IntType(32)(0))
        spread = builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), _LANES), None))
        product = builder.fmul(spread, builder.load(source, align=4), flags=["contract"])
        builder.store(builder.fsub(builder.load(target, align=4), product, flags=["contract"]), target, align=4)

    return numba.void(x, numba.int64, x.dtype, numba.int64), generate


@compiled
def _passes(
    y: np.ndarray, factors: np.ndarray, exchanges: np.ndarray, reaches: np.ndarray, dense: np.ndarray,
    pivots: np.ndarray, mass: np.ndarray, states: np.ndarray, costates: np.ndarray,
) -> None:  # fmt: skip
    after, q = np.empty((len(y), len(states))), np.zeros(len(states))
    for e in range(len(y) - 1, -1, -1):
        alone = substituted(factors[e], exchanges[e], reaches[e], y[e].copy())
        after[e] = q + _end(alone, states, LAST) @ dense[e, 0]
        substitute(dense[e, 1], pivots[e], after[e])
        q = _end(alone, costates, FIRST) + after[e] @ dense[e, 3]
    v = np.zeros(len(states))
    for e in range(len(y)):
        pushed, pulled = mass @ v, mass @ (after[e] + v @ dense[e, 2])
        for a in range(len(states)):
            for i in range(3):
                y[e, 3 * states[a] + i] += FIRST[i] * pushed[a]
                y[e, 3 * costates[a] + i] -= LAST[i] * pulled[a]
        v = _end(substituted(factors[e], exchanges[e], reaches[e], y[e]), states, LAST)


@compiled
def _end(element: np.ndarray, unknowns: np.ndarray, shape: np.ndarray) -> np.ndarray:
    values = np.zeros(len(unknowns))
    for a, unknown in enumerate(unknowns):
        for k in range(3):
            values[a] += shape[k] * element[3 * unknown + k]
    return values
