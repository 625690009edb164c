"""Discontinuous Galerkin elements of degree 2 in time, with their values at three Gauss points.

States are upwinded from the past and costates from the future, which damps stiff modes in both
directions. On an element of length h, with basis ℓ and weights w, the equations for point i are

    Σ_k FORWARD[i, k] M v_k − ℓ_i(0) M v_before = h w_i F_v(u_i)
    Σ_k BACKWARD[i, k] M λ_k + ℓ_i(1) M λ_after = h w_i F_λ(u_i)

The values that are handed from one element to the next, and integrals, have order 5.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

POINTS, WEIGHTS = (legendre.leggauss(3)[0] + 1) / 2, legendre.leggauss(3)[1] / 2
COEFFICIENTS = np.linalg.inv(np.vander(POINTS, 3, increasing=True))


def basis(shares: np.ndarray) -> np.ndarray:
    """Shares of an element × points."""
    return np.vander(shares, 3, increasing=True) @ COEFFICIENTS


FIRST, LAST = basis(np.array([0.0, 1.0]))
_SLOPES = COEFFICIENTS[1] + 2 * POINTS[:, None] * COEFFICIENTS[2]
FORWARD = WEIGHTS[:, None] * _SLOPES + np.outer(FIRST, FIRST)
BACKWARD = -FORWARD.T


@dataclass(frozen=True, eq=False)
class TimeMesh:
    breaks: np.ndarray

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
        return np.diff(self.breaks)

    @cached_property
    def times(self) -> np.ndarray:
        return self.spread(POINTS)

    @cached_property
    def weights(self) -> np.ndarray:
        return np.outer(self.lengths, WEIGHTS).ravel()

    def spread(self, shares: np.ndarray) -> np.ndarray:
        return (self.breaks[:-1, None] + np.outer(self.lengths, shares)).ravel()

    def located(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The element of each time, and its share of it."""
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
        """With a break at each of these times too. One that only rounding tells from them gives way."""
        after = np.searchsorted(times, self.breaks).clip(1, len(times) - 1)
        distances = np.minimum(np.abs(self.breaks - times[after]), np.abs(self.breaks - times[after - 1]))
        breaks = np.union1d(self.breaks[distances > 1e-11 * self.horizon], times)
        return self if np.array_equal(breaks, self.breaks) else TimeMesh(breaks)

    def divided(self, parts: np.ndarray | int) -> "TimeMesh":
        """Cut each element into that many equal ones."""
        counts = np.append(0, np.cumsum(np.broadcast_to(parts, self.elements)))
        return TimeMesh(np.interp(np.arange(counts[-1] + 1), counts, self.breaks))

    def redistributed(self, parts: np.ndarray) -> "TimeMesh":
        """A mesh with about `parts` elements in each of these, which may be fewer than one."""
        lengths = self.lengths / parts
        middles = self.breaks[:-1] + self.lengths / 2
        # Lengths may grow only so fast with the distance from a short element, since features move.
        lengths = np.minimum(lengths, (lengths + 1.2 * np.abs(middles[:, None] - middles)).min(axis=1))
        counts = np.append(0, np.cumsum(self.lengths / lengths))
        return TimeMesh(np.interp(np.linspace(0, counts[-1], int(np.ceil(counts[-1])) + 1), counts, self.breaks))
