"""The expectation of a spline over the next states, for a row of states and controls at each place."""

import numpy as np

from contfish.discrete.bellman.grids import Knots
from contfish.kernels.batches import LANES
from contfish.kernels.calling import call, compiled
from contfish.linear.compiling import compiler


@compiled
def expectations(
    address: int, z: np.ndarray, p: np.ndarray, shocks: np.ndarray, chances: np.ndarray, knots: Knots, v: np.ndarray
) -> np.ndarray:
    """The kernel gives the next states. The columns of z are its inputs but the shocks, which take their rows."""
    n, total = len(knots.floors), np.zeros(z.shape[1])
    inputs, following = np.ones((len(z) + shocks.shape[1], LANES)), np.zeros((2, LANES))
    for first in range(0, z.shape[1], LANES):
        count, cell, other = _loaded(z, first, inputs), 0, 0
        for q in range(len(chances)):
            _shocked(shocks[q], count, inputs)
            call(address, count, inputs, p, following)
            for lane in range(count):
                cell, i, a, b, c = _weights(knots.first, knots.floors[0], following[0, lane], cell)
                if n == 1:
                    value = a * v[i] + b * v[i + 1] + c * v[i + 2]
                else:
                    other, j, d, e, f = _weights(knots.second, knots.floors[1], following[1, lane], other)
                    k = i * knots.stride + j
                    value = a * (d * v[k] + e * v[k + 1] + f * v[k + 2])
                    k += knots.stride
                    value += b * (d * v[k] + e * v[k + 1] + f * v[k + 2])
                    k += knots.stride
                    value += c * (d * v[k] + e * v[k + 1] + f * v[k + 2])
                total[first + lane] += chances[q] * value
    return total


@compiled
def transitions(
    address: int, z: np.ndarray, p: np.ndarray, shocks: np.ndarray, chances: np.ndarray, knots: Knots
) -> tuple[np.ndarray, np.ndarray]:
    """The transitions as a Markov chain: for each place, the nodes that follow it, and their chances."""
    n = len(knots.floors)
    nodes = np.empty((z.shape[1], len(chances), 3**n), np.int32)
    weights = np.empty(nodes.shape)
    inputs, following = np.ones((len(z) + shocks.shape[1], LANES)), np.zeros((2, LANES))
    for first in range(0, z.shape[1], LANES):
        count, cell, other = _loaded(z, first, inputs), 0, 0
        for q in range(len(chances)):
            _shocked(shocks[q], count, inputs)
            call(address, count, inputs, p, following)
            for lane in range(count):
                cell, i, a, b, c = _weights(knots.first, knots.floors[0], following[0, lane], cell)
                j, d, e, f = 0, 1.0, 0.0, 0.0
                if n == 2:
                    other, j, d, e, f = _weights(knots.second, knots.floors[1], following[1, lane], other)
                for k in range(3**n):
                    nodes[first + lane, q, k] = (i + k % 3) * knots.stride + j + k // 3
                    weights[first + lane, q, k] = chances[q] * (a, b, c)[k % 3] * (d, e, f)[k // 3]
    return nodes, weights


@compiled
def _loaded(z: np.ndarray, first: int, inputs: np.ndarray) -> int:
    count = min(LANES, z.shape[1] - first)
    for row in range(len(z)):
        for lane in range(count):
            inputs[row, lane] = z[row, first + lane]
    return count


@compiled
def _shocked(shocks: np.ndarray, count: int, inputs: np.ndarray) -> None:
    for k in range(len(shocks)):
        for lane in range(count):
            inputs[len(inputs) - len(shocks) + k, lane] = shocks[k]


@compiler(inline="always")
def _weights(knots: np.ndarray, floor: float, x: float, cell: int) -> tuple[int, int, float, float, float]:
    """The cell that holds x, the first of its three nodes, and their weights. `cell` is where to look first."""
    last = len(knots) - 1
    if not x > floor:
        return cell, 0, 1.0 if x <= floor else np.nan, 0.0, 0.0
    x = min(max(x, knots[0]), knots[last])
    cell += cell + 1 < last and knots[cell + 1] <= x
    if not knots[cell] <= x <= knots[cell + 1]:
        cell, count = 0, last
        while count > 1:
            half = count // 2
            cell += half * (knots[cell + half] <= x)
            count -= half
    low, high = knots[cell], knots[cell + 1]
    left = (high - x) ** 2 / ((high - low) * (high - knots[max(cell - 1, 0)]))
    right = (x - low) ** 2 / ((high - low) * (knots[min(cell + 2, last)] - low))
    return cell, cell + (floor > -np.inf), left, max(1 - left - right, 0.0), right
