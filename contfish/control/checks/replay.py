"""The flow of a model under a path's own controls, up to the path's horizon."""

import numpy as np

from contfish.kernels.calling import call, compiled
from contfish.model import layout
from contfish.model.switching import BLUR
from contfish.simulation.flow import Flow, Setup
from contfish.space.discretization import Discretization

_RAMP = 1e-6


class Replay(Flow):
    """It is stopped many times on its way, and looks for its breaks only once. An ODE's rates are one compiled call."""

    def __init__(self, setup: Setup, space: Discretization, horizon: float) -> None:
        super().__init__(setup, space, _RAMP)
        self._breaks = super().breaks(0.0, horizon)
        plain = not space.spec.domain and not any(space.kernel.searched) and self._schedules and self._profits
        self._tables = self._tabled() if plain and not space.condensed else None

    def breaks(self, start: float, end: float) -> np.ndarray:
        inner = (self._breaks > start * (1 + 4 * BLUR)) & (self._breaks < end * (1 - 4 * BLUR))
        return np.array([start, *self._breaks[inner], end])

    def rates(self, t: float, y: np.ndarray) -> np.ndarray:
        if self._tables is None:
            return super().rates(t, y)
        return _rates(self._tables, self.vector, self._mobility, t, np.ascontiguousarray(y))

    def _tabled(self) -> tuple:
        """All schedules are from one path, so they share their times."""
        columns, schedules = zip(*self._schedules, strict=True)
        nodes = np.array([schedule._nodes for schedule in schedules])
        coefficients = np.array([schedule._coefficients[..., 0] for schedule in schedules])
        z = self.inputs(np.zeros((1, 1, self.space.width)))[0, 0]
        (_, _, outputs), discount = self._profits[0], self.setup.discount or 0.0
        controls = np.array(columns), schedules[0]._t, nodes, coefficients
        return self.space.kernel.address, outputs, discount, z, *self.bounds, *controls


@compiled
def _rates(tables: tuple, p: np.ndarray, mobility: np.ndarray, t: float, y: np.ndarray) -> np.ndarray:
    """What `Flow.rates` gives, with each control from its polynomial in Newton's form."""
    address, outputs, discount, z, low, high, columns, times, nodes, coefficients = tables
    m, now = len(low), min(max(t, times[0]), times[-1])
    piece = min(np.searchsorted(times, now, side="right"), nodes.shape[1]) - 1
    for i in range(m):
        z[i] = np.minimum(np.maximum(y[i], low[i]), high[i])
    z[m + 1] = t
    for c, column in enumerate(columns):
        z[column] = coefficients[c, piece, -1]
        for order in range(coefficients.shape[2] - 2, -1, -1):
            z[column] = coefficients[c, piece, order] + (now - nodes[c, piece, order]) * z[column]
    rates, out = np.empty(m + 1), np.empty(max(m + m * m, outputs))
    call(address, layout.DYNAMICS, z, p, out)
    for i in range(m):
        rates[i] = out[i] if mobility[i] else 0.0
    call(address, layout.OUTPUTS, z, p, out)
    rates[m] = np.exp(-discount * t) * out[outputs - 1]
    return rates
