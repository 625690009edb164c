"""The end states of an ODE under controls that are constant in each cell of time, and their gradients.

Each control is given as its fraction of the way from its min to its max. A stock is held at a bound that it meets.
"""

from dataclasses import dataclass, replace

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.errors import InputError
from contfish.kernels import calling
from contfish.kernels.calling import compiled
from contfish.model import layout
from contfish.model.expressions.rewriting import ZERO, call, replaced
from contfish.model.expressions.tree import Expression, Name
from contfish.model.specification import DOMAIN, Specification, State
from contfish.space.discretization import Galerkin

_STAGES = np.array([0.0, 0.5, 0.5, 1.0])  # of the classical Runge–Kutta method
_WEIGHTS = np.array([1.0, 2.0, 2.0, 1.0]) / 6
_INSIDE = 1e-9  # stages stay this fraction of a step off its ends, where a coefficient may jump


def open_loop(spec: Specification) -> Specification:
    """A plain system in which each control's fraction is one more state, which stands still."""
    if spec.domain:
        raise InputError(f"{spec.source}: reachable is not supported yet for a model with a domain.")
    rules: dict[Expression, Expression] = {}
    for name, control in spec.controls.items():
        if control.min is None or control.max is None:
            raise InputError(f"{spec.source}, controls.{name}: reachable needs its min and its max. Give both.")
        rules[Name(name)] = call("+", control.min, call("*", Name(name), call("-", control.max, control.min)))
    states = {
        name: State({DOMAIN: replaced(state.sources[DOMAIN], rules)}, min=state.min, max=state.max)
        for name, state in spec.states.items()
    }
    fractions = {name: State({DOMAIN: ZERO}) for name in spec.controls}
    return replace(spec, states=states | fractions, controls={}, definitions={}, objective=None)


@dataclass(frozen=True)
class Steering:
    """The map from the controls to the end states, by the classical Runge–Kutta method and its adjoint."""

    galerkin: Galerkin
    """That of the open loop."""
    start: np.ndarray
    cells: TimeMesh
    steps: int = 1
    """In each cell."""

    def end(self, fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For fractions as cells × controls: the end states, and their gradients as states × cells × controls."""
        galerkin, n = self.galerkin, len(self.start)
        low, high = (bound[:n].copy() for bound in galerkin.bounds)
        times = np.interp(
            np.arange(self.cells.elements * self.steps + 1) / self.steps,
            np.arange(self.cells.elements + 1),
            self.cells.breaks,
        )
        end, slopes = _march(
            galerkin.space.kernel.address,
            galerkin.vector,
            self.start,
            np.repeat(fractions, self.steps, axis=0),
            times,
            low,
            high,
        )
        return end, _gradients(slopes).reshape(n, len(fractions), self.steps, -1).sum(axis=2)


@compiled
def _march(
    address: int, p: np.ndarray, start: np.ndarray, fractions: np.ndarray, times: np.ndarray,
    low: np.ndarray, high: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Returns the end, and for each step the derivatives of its states by those before it and by its fractions."""
    n, m = len(start), len(start) + fractions.shape[1]
    x, z, out = start.copy(), np.zeros(m + 2), np.empty(m + m * m)
    slopes, inner, rate_slopes = np.zeros((len(fractions), n, m)), np.empty((n, m)), np.zeros((n, m))
    for j in range(len(fractions)):
        h, total, before = times[j + 1] - times[j], slopes[j], x.copy()
        z[n:m], out[:n] = fractions[j], 0.0
        for stage in range(4):
            for a in range(n):
                value = before[a] + _STAGES[stage] * h * out[a]
                z[a] = min(max(value, low[a]), high[a])
                for b in range(m):
                    inner[a, b] = (a == b) + _STAGES[stage] * h * rate_slopes[a, b] if z[a] == value else 0.0
            z[m + 1] = times[j] + h * min(max(_STAGES[stage], _INSIDE), 1 - _INSIDE)
            calling.call(address, layout.DYNAMICS, z, p, out)
            _chain(rate_slopes, out[m:].reshape(m, m), inner)
            for a in range(n):
                x[a] += _WEIGHTS[stage] * h * out[a]
                for b in range(m):
                    total[a, b] += _WEIGHTS[stage] * (h * rate_slopes[a, b] + (a == b))
        for a in range(n):
            if x[a] < low[a] or x[a] > high[a]:
                x[a], total[a] = min(max(x[a], low[a]), high[a]), 0.0
    return x, slopes


@compiled
def _chain(result: np.ndarray, jacobian: np.ndarray, inner: np.ndarray) -> None:
    """A rate may be infinitely steep in a stock that rests on its bound, and then does not count."""
    n, m = inner.shape
    for a in range(n):
        for b in range(m):
            result[a, b] = jacobian[a, b] if b >= n and np.isfinite(jacobian[a, b]) else 0.0
        for c in range(n):
            if jacobian[a, c] != 0 and np.isfinite(jacobian[a, c]):
                for b in range(m):
                    result[a, b] += jacobian[a, c] * inner[c, b]


@compiled
def _gradients(slopes: np.ndarray) -> np.ndarray:
    steps, n, m = slopes.shape
    gradients, onward = np.empty((n, steps, m - n)), np.eye(n)
    for j in range(steps - 1, -1, -1):
        product = onward @ slopes[j]
        gradients[:, j], onward = product[:, n:], product[:, :n].copy()
    return gradients
