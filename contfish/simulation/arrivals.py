"""When a state reaches one of its bounds, as opposed to tending to it or passing it by rounding."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from contfish.simulation.flow import Flow

_FRACTIONS = np.linspace(0, 1, 5)
_IMMINENT = 1e-11


@dataclass(frozen=True)
class BoundArrival:
    """The moment within a step at which a state reaches a bound."""

    elapsed: float
    state: int
    bound: str
    """`min` or `max`."""


class Lookout:
    """Watches each step for a state that reaches a bound."""

    def __init__(self, flow: Flow, sizes: np.ndarray) -> None:
        self.flow, self.sizes = flow, sizes
        self._watched = [
            (state, bound, sign, levels[state], np.flatnonzero(flow.space.fields == state))
            for bound, sign, levels in zip(("min", "max"), (1, -1), flow.bounds, strict=True)
            for state in np.flatnonzero(np.isfinite(levels)).tolist()
        ]

    def first(self, step: Callable, begin: float, end: float, clock: Callable[[float], float]) -> BoundArrival | None:
        """The first arrival within a step, which gives y from `begin` to `end`. `clock` turns those into t."""
        if not self._watched:
            return None
        times, found = begin + (end - begin) * _FRACTIONS, []
        samples = step(times)
        for state, bound, sign, level, unknowns in self._watched:
            gaps = sign * (samples[unknowns] - level)
            if gaps.min() * (end - begin) > _IMMINENT * clock(end) * abs(gaps.max()):
                continue
            # Under a root such as v^0.3 the steps shrink for ever, and never quite get there.
            imminent = gaps[:, -1] * (end - begin) < _IMMINENT * clock(end) * (gaps[:, 0] - gaps[:, -1])
            near = (gaps[:, 1:] <= 0).any(axis=1) | imminent
            if not near.any() or self.flow.names[state] in self.flow.absorbed:
                continue
            driven = near & self._driven(clock(end), samples[:, -1], state, sign, level)
            if driven.any():
                elapsed = _crossing(step, unknowns[driven], sign, level, times)
                found.append(BoundArrival(elapsed, state, bound))
        return min(found, key=lambda arrival: arrival.elapsed, default=None)

    def _driven(self, t: float, y: np.ndarray, state: int, sign: int, level: float) -> np.ndarray:
        """The nodes at which the state is pushed through its bound, or, in an ODE, to its min in finite time."""
        through = sign * self.flow.sources_with(t, y, state, level) < 0
        far, near = 1e-9 * abs(level) or 1e-100 * self.sizes[state], 1e-13 * abs(level) or 1e-150 * self.sizes[state]
        outer, inner = (-sign * self.flow.sources_with(t, y, state, level + sign * gap) for gap in (far, near))
        if self.flow.space.spec.domain or sign < 0:
            return through & (inner > 0.5 * outer)
        # A rate of −gap^a takes a finite time if a < 1.
        return (outer > 0) & (inner > outer * (near / far) ** 0.99)


def _crossing(step: Callable, unknowns: np.ndarray, sign: int, level: float, times: np.ndarray) -> float:
    def gap(elapsed: float) -> float:
        return float((sign * (step(elapsed)[unknowns] - level)).min())

    crossed = next((i for i in range(1, len(times)) if gap(times[i]) <= 0), None)
    if crossed is None:
        return times[-1]
    before, after = times[crossed - 1 : crossed + 1]
    return before if gap(before) <= 0 else brentq(gap, before, after, xtol=1e-15 * after)
