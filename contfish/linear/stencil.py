"""The derivative of a vector function along a line, with an estimate of its error."""

from collections.abc import Callable

import numpy as np


class _Stencil:
    """Weights for the derivative at 0 of the polynomial through 0 and six more nodes."""

    def __init__(self, *nodes: float) -> None:
        self.nodes = np.array(nodes)[:, None]
        sixth, fifth, fourth = (self._weights(order) for order in (6, 5, 4))
        self.weights = np.array([sixth, sixth - fifth, sixth - fourth])

    def _weights(self, order: int) -> np.ndarray:
        powers = self.nodes[:order] ** np.arange(1, order + 1)
        return np.pad(np.linalg.inv(powers)[0], (0, 6 - order))


# Nodes in irrational ratios keep rounding errors from lining up and passing for a smooth function.
_CENTRAL = _Stencil(1, -1, 3**0.5, -(3**0.5), 7**0.5, -(7**0.5))
_FORWARD = _Stencil(*np.sqrt([0.2, 1, 3, 7, 11, 17]))
_BACKWARD = _Stencil(*-_FORWARD.nodes.ravel())


def slope(
    function: Callable[[np.ndarray], np.ndarray], u: np.ndarray, base: np.ndarray, direction: np.ndarray
) -> np.ndarray:
    """Return two rows: d/dt function(u + t·direction) at 0, where its value is `base`, and the error.

    The error is the distance from formulas of lower order. An output that is not finite on one side is
    differentiated on the other; if that fails too, its error is NaN or inf.
    """

    def apply(stencil: _Stencil) -> np.ndarray:
        rises = np.array([function(point) for point in u + stencil.nodes * direction]) - base
        sums = stencil.weights @ rises
        sums[1] = np.abs(sums[1:]).max(axis=0)
        return sums[:2]

    result = apply(_CENTRAL)
    for one_sided in (_FORWARD, _BACKWARD):
        finite = np.isfinite(result[1])
        if finite.all():
            break
        result = np.where(finite, result, apply(one_sided))
    return result
