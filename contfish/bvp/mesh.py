"""A mesh in time, and the ways to make a better one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, Self

import numpy as np

from contfish.bvp.elements import GaussElement, upwinded

# The element of paths, whose constants the Riccati sweeps compile in. With the weights w, its equations for point i are
#     Σ_k FORWARD[i, k] M v_k − FIRST[i] M v_before = h w_i F_v(u_i)
#     Σ_k BACKWARD[i, k] M λ_k + LAST[i] M λ_after = h w_i F_λ(u_i)
_PATH = upwinded(3)
WEIGHTS, FIRST, LAST, basis = _PATH.weights, _PATH.first, _PATH.last, _PATH.basis
FORWARD, BACKWARD = WEIGHTS[:, None] * _PATH.slopes
COEFFICIENTS = np.linalg.inv(np.vander(_PATH.nodes, 3, increasing=True))
"""From the values at the Gauss points to the coefficients of the powers."""

_MOST_PARTS = 8  # an error estimate that asks for more in one go is not yet to be trusted


@dataclass(frozen=True, eq=False)
class TimeMesh:
    """The elements between some breaks in time, and the rule of their polynomials."""

    breaks: np.ndarray
    points: int = 3
    """The Gauss points in each element."""
    rule: Callable[[int], GaussElement] = field(default=upwinded, kw_only=True)

    @classmethod
    def graded(cls, first: float, longest: float, horizon: float) -> "TimeMesh":
        return cls(np.array([0.0, first])).extended(horizon, longest)

    @property
    def horizon(self) -> float:
        return float(self.breaks[-1])

    @property
    def elements(self) -> int:
        return len(self.breaks) - 1

    @cached_property
    def lengths(self) -> np.ndarray:
        return self.breaks[1:] - self.breaks[:-1]

    @property
    def element(self) -> GaussElement:
        return self.rule(self.points)

    @cached_property
    def times(self) -> np.ndarray:
        """The Gauss points of all elements."""
        return self.spread(self.element.nodes)

    @cached_property
    def weights(self) -> np.ndarray:
        return (self.lengths[:, None] * self.element.weights).ravel()

    def spread(self, positions: np.ndarray) -> np.ndarray:
        """The times at these positions, from 0 to 1, in each element."""
        return (self.breaks[:-1, None] + self.lengths[:, None] * positions).ravel()

    def located(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The element of each time, and its position in it."""
        element = self.breaks[1:-1].searchsorted(times, side="right")
        return element, np.minimum((times - self.breaks[element]) / self.lengths[element], 1.0)

    def extended(self, horizon: float, longest: float) -> "TimeMesh":
        """Add elements that grow, as the time does, up to `longest`."""
        breaks, length = list(self.breaks), float(self.lengths[-1])
        while breaks[-1] < horizon:
            length = min(length * (3.0 if breaks[-1] < horizon / 300 else 1.7), max(longest, length))
            breaks.append(breaks[-1] + length)
        return TimeMesh(np.array(breaks))

    def through(self, times: np.ndarray) -> "TimeMesh":
        """The mesh with a break at each of these times too. A break that only rounding tells from them gives way."""
        after = np.searchsorted(times, self.breaks).clip(1, len(times) - 1)
        distances = np.minimum(np.abs(self.breaks - times[after]), np.abs(self.breaks - times[after - 1]))
        breaks = np.union1d(self.breaks[distances > 1e-11 * self.horizon], times)
        return self if np.array_equal(breaks, self.breaks) else TimeMesh(breaks)

    def divided(self, parts: np.ndarray | float) -> Self:
        """Cut each element into at least that many equal ones."""
        counts = np.append(0, np.cumsum(np.ceil(np.broadcast_to(np.maximum(parts, 1), self.elements))))
        return replace(self, breaks=np.interp(np.arange(counts[-1] + 1), counts, self.breaks))

    def equidistributed(self, parts: np.ndarray, kept: np.ndarray | None = None) -> Self:
        """A mesh with about `parts` elements, whole or not, in each of these. The breaks at the indices `kept` stay."""
        counts = np.append(0, np.cumsum(parts))
        fixed = counts[[0, -1] if kept is None else np.union1d(kept, [0, self.elements])]
        wanted = [np.linspace(a, b, int(np.ceil(b - a)), endpoint=False) for a, b in pairwise(fixed)]
        return replace(self, breaks=np.interp(np.concatenate([*wanted, counts[-1:]]), counts, self.breaks))

    def redistributed(self, parts: np.ndarray) -> Self:
        """An `equidistributed` mesh whose lengths grow only so fast away from a short element, since features move."""
        lengths, middles = self.lengths / parts, self.breaks[:-1] + self.lengths / 2
        lengths = np.minimum(lengths, (lengths + 1.2 * np.abs(middles[:, None] - middles)).min(axis=1))
        return self.equidistributed(self.lengths / lengths)

    def evened(self, parts: np.ndarray, least: float, beyond: Literal["clip", "wrap"]) -> np.ndarray:
        """The parts of each element, raised to about as many for its length as its neighbours get.

        An error estimate may vanish by chance, and features move. `beyond` tells the neighbours of the two ends.
        """
        elements = np.arange(self.elements)
        roots = np.sqrt(parts / np.maximum(self.lengths, 1e-300))
        nearby = roots.take(elements - 1, mode=beyond) * roots.take(elements + 1, mode=beyond) * self.lengths
        return np.maximum(parts, np.minimum(nearby, 2 * parts)).clip(least, _MOST_PARTS)
