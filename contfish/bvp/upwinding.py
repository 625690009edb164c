"""Compiled loops over the time elements of a path, whose `values` are elements × Gauss points × unknowns."""

import numpy as np

from contfish.bvp.mesh import BACKWARD, COEFFICIENTS, FIRST, FORWARD, LAST
from contfish.kernels.calling import compiled


@compiled
def changes(
    values: np.ndarray, states: np.ndarray, costates: np.ndarray, start: np.ndarray, last: np.ndarray
) -> np.ndarray:
    """The left sides of the equations in `timemesh`, but for M. The states begin at `start`; costates end at `last`."""
    result, v, price = np.empty(values.shape), start.copy(), last.copy()
    for e in range(len(values)):
        for a, unknown in enumerate(states):
            x, y, z = values[e, 0, unknown], values[e, 1, unknown], values[e, 2, unknown]
            for i in range(3):
                result[e, i, unknown] = FORWARD[i, 0] * x + FORWARD[i, 1] * y + FORWARD[i, 2] * z - FIRST[i] * v[a]
            v[a] = LAST[0] * x + LAST[1] * y + LAST[2] * z
    for e in range(len(values) - 1, -1, -1):
        for a, unknown in enumerate(costates):
            x, y, z = values[e, 0, unknown], values[e, 1, unknown], values[e, 2, unknown]
            for i in range(3):
                result[e, i, unknown] = (
                    BACKWARD[i, 0] * x + BACKWARD[i, 1] * y + BACKWARD[i, 2] * z + LAST[i] * price[a]
                )
            price[a] = FIRST[0] * x + FIRST[1] * y + FIRST[2] * z
    return result


@compiled
def joined(
    values: np.ndarray, jumps: np.ndarray, is_state: np.ndarray, elements: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Times × unknowns at shares of elements, with each jump spread over its element."""
    rows = np.empty((len(shares), values.shape[2]))
    for i, s in enumerate(shares):
        e, forward, backward = elements[i], _radau(s), _radau(1 - s)
        x, y, z = _shape(0, s), _shape(1, s), _shape(2, s)
        for a in range(values.shape[2]):
            own = x * values[e, 0, a] + y * values[e, 1, a] + z * values[e, 2, a]
            rows[i, a] = own + (forward if is_state[a] else backward) * jumps[e, a]
    return rows


@compiled
def _shape(point: int, share: float) -> float:
    return COEFFICIENTS[0, point] + share * COEFFICIENTS[1, point] + share * share * COEFFICIENTS[2, point]


@compiled
def _radau(share: float) -> float:
    """The cubic that is 1 at 0, and 0 at the Radau points, where an upwinded solution has order 4."""
    return 1 + share * (-9 + share * (18 - 10 * share))
