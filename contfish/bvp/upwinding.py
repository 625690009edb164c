"""The upwinded discontinuous Galerkin method in time, which paths and cycles share.

A solution's `values` are elements × Gauss points × unknowns. Each element takes its states from the one before, and its
costates, which are marked `backward`, from the one after. The equations are M u′ = F(u) at the Gauss points, where u′
includes the jump. Sums are over differences from an element's first value, so that a constant has no slope at all.
"""

import numpy as np

from contfish.bvp.elements import upwinded
from contfish.bvp.ends import Ends
from contfish.kernels.calling import compiled


def jumps(values: np.ndarray, backward: np.ndarray, ends: Ends) -> np.ndarray:
    """Elements × unknowns: each element's value where the flow enters it, less what flows in."""
    element, result, outflow = upwinded(values.shape[1]), np.empty(values.shape[::2]), np.empty(values.shape[2])
    values = np.ascontiguousarray(values)
    _inner_jumps(result, outflow, values, backward, element.inlet)
    _enter(result, values, backward, ends.inflow(outflow))
    return result


def changes(values: np.ndarray, backward: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """u′ at the Gauss points, times the length of the element."""
    element, result = upwinded(values.shape[1]), np.empty(values.shape, values.dtype)
    _differentiate(result, np.ascontiguousarray(values), backward, jumps, element.derivative, element.lift)
    return result


def continuous(values: np.ndarray, backward: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """The Legendre coefficients of the polynomials that have those slopes and no jumps. They gain an order.

    Each jump is spread over its element by the Radau polynomial, at whose roots the values are most accurate already.
    """
    half, sign = jumps / 2, (-1) ** values.shape[1]
    highest = -half * np.where(backward, 1, sign)
    coefficients = np.concatenate([upwinded(values.shape[1]).to_legendre @ values, highest[:, None]], axis=1)
    coefficients[:, -2] -= half * np.where(backward, 1, -sign)
    return coefficients


@compiled
def _inner_jumps(
    jumps: np.ndarray, outflow: np.ndarray, values: np.ndarray, backward: np.ndarray, inlet: np.ndarray
) -> None:
    """Where an unknown enters the mesh, its jump is for now taken from the element's first value."""
    count = len(values)
    for a in range(values.shape[2]):
        way = 1 if backward[a] else 0
        level, beyond = values[way * (count - 1), 0, a], 0.0
        for i in range(count):
            e = count - 1 - i if way else i
            own, entering, leaving = values[e, 0, a], 0.0, 0.0
            for k in range(1, values.shape[1]):
                entering += inlet[way, k] * (values[e, k, a] - own)
                leaving += inlet[1 - way, k] * (values[e, k, a] - own)
            jumps[e, a] = own - level + (entering - beyond)
            level, beyond = own, leaving
        outflow[a] = level + beyond


@compiled
def _enter(jumps: np.ndarray, values: np.ndarray, backward: np.ndarray, inflow: np.ndarray) -> None:
    for a in range(len(inflow)):
        e = len(values) - 1 if backward[a] else 0
        jumps[e, a] += values[e, 0, a] - inflow[a]


@compiled
def _differentiate(
    changes: np.ndarray, values: np.ndarray, backward: np.ndarray, jumps: np.ndarray,
    derivative: np.ndarray, lift: np.ndarray,
) -> None:  # fmt: skip
    for e in range(len(values)):
        for i in range(values.shape[1]):
            for a in range(values.shape[2]):
                changes[e, i, a] = (lift[1, i] if backward[a] else lift[0, i]) * jumps[e, a]
            for k in range(1, values.shape[1]):
                for a in range(values.shape[2]):
                    changes[e, i, a] += derivative[i, k] * (values[e, k, a] - values[e, 0, a])
