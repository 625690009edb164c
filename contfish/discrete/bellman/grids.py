"""Grids on the states, dense where the process lives, with a spline between their nodes.

The spline is Schoenberg's variation-diminishing one of degree 2 (de Boor 2001, chapter XI). Its weights are positive,
so Bellman's operator stays a contraction. Its slope is continuous, so controls have errors of second order, as values
do. And it is exact for straight lines.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

_BELOW, _ABOVE = 20.0, 8.0  # how far a grid reaches beyond its core, in the logarithm of a stock
_AROUND = 20.0  # the same for a state without a floor, in widths
_INNER = 0.6  # beyond this fraction of those margins, the end of the grid is felt
_LEAST_WIDTH = 0.4  # in the logarithm of a stock
_DEEPEST = 1e-3  # a stock below this fraction of its greatest size is as good as gone, and needs no dense nodes
_RARE = 0.005  # the fraction of the discounted time that is spent beyond each end of the core


@dataclass(frozen=True)
class SplineAxis:
    """One state. Knots are even in z, where y = centre + width·sinh(z), and y is the logarithm of the height above
    the floor or, without one, the state itself."""

    floor: float
    ceiling: float
    core: tuple[float, float]
    """The range in which the process spends nearly all of its discounted time. It lies above the floor."""
    reach: float = 1.0
    """The fraction of the usual margins beyond the core that it has."""

    def knots(self, cells: int) -> np.ndarray:
        (centre, width), ends = self._middle, self._ends(1.0)
        ends[1] = min(ends[1], self.coordinate(np.array(self.ceiling)))
        first, last = np.arcsinh((ends - centre) / width)
        knots = self._x(centre + width * np.sinh(np.linspace(first, last, cells + 1)))
        return np.unique(np.minimum(knots[knots > self.floor], self.ceiling))

    def is_outlying(self, x: np.ndarray) -> np.ndarray:
        """Whether these states lie so near an end of the grid that it matters. A stock's lower end does not."""
        low, high = self._x(self._ends(_INNER))
        return (x > high) | ((x < low) & (self.floor == -np.inf))

    @property
    def span(self) -> tuple[float, float]:
        """The range in which its nodes are dense."""
        centre, width = self._middle
        low, high = self._x(centre + 3 * width * np.array([-1, 1]))
        return float(low), min(float(high), self.ceiling)

    def holds(self, x: float) -> bool:
        return self.span[0] <= x <= self.span[1]

    def about(self, start: float, nodes: np.ndarray, weights: Sequence[np.ndarray]) -> "SplineAxis":
        """The axis with the core that holds the start, and nearly all of each of some weights on its nodes."""
        places, above = [start] * (start > self.floor), nodes > self.floor
        for each in weights:
            if (fractions := np.cumsum(each[above]))[-1] > _RARE * each.sum():
                places += nodes[above][fractions.searchsorted(fractions[-1] * np.array([_RARE, 1 - _RARE]))].tolist()
        low, high = (min(places), max(places)) if places else self.core
        if self.floor > -np.inf:
            low = max(low, min(self.floor + _DEEPEST * (high - self.floor), start if start > self.floor else np.inf))
        return replace(self, core=(low, high))

    def suits(self, other: "SplineAxis") -> bool:
        """Whether it resolves the other's core about as well as the other does."""
        (centre, width), (their_centre, their_width) = self._middle, other._middle
        alike = abs(centre - their_centre) < width and 0.5 < their_width / width < 1.5
        return alike and not self.is_outlying(np.array(other.core)).any()

    def _ends(self, fraction: float) -> np.ndarray:
        """The two ends in y, with this fraction of its margins."""
        margins = (-_BELOW, _ABOVE) if self.floor > -np.inf else _AROUND * self._middle[1] * np.array([-1, 1])
        return self.coordinate(np.array(self.core)) + fraction * self.reach * np.array(margins)

    @property
    def _middle(self) -> tuple[float, float]:
        """The centre and the width, in y. A wider one would let the blur of a coarse grid widen its own core."""
        low, high = self.coordinate(np.array(self.core))
        least = _LEAST_WIDTH if self.floor > -np.inf else max(abs(low), abs(high)) / 8 or 1.0
        return float(low + high) / 2, max(float(high - low) / 5, least)

    def coordinate(self, x: np.ndarray) -> np.ndarray:
        """y."""
        return np.log(x - self.floor) if self.floor > -np.inf else x

    def _x(self, y: np.ndarray) -> np.ndarray:
        return self.floor + np.exp(y) if self.floor > -np.inf else y


class Knots(NamedTuple):
    """A grid as the compiled loops take it. With one state, the second has no knots."""

    first: np.ndarray
    second: np.ndarray
    floors: np.ndarray
    stride: int
    """The number of nodes of the second state."""


class SplineGrid:
    """A floor has a node of its own, which the spline leaves out: a stock that is gone is unlike one that is tiny."""

    def __init__(self, axes: Sequence[SplineAxis], cells: int) -> None:
        self.axes, knots = tuple(axes), [axis.knots(cells) for axis in axes]
        self.rows = [
            np.concatenate([[axis.floor] * (axis.floor > -np.inf), own[:1], (own[:-1] + own[1:]) / 2, own[-1:]])
            for axis, own in zip(axes, knots, strict=True)
        ]
        self.shape = tuple(map(len, self.rows))
        floors = np.array([axis.floor for axis in axes])
        self.knots = Knots(knots[0], knots[1] if len(knots) > 1 else np.empty(0), floors, (*self.shape, 1)[1])

    @cached_property
    def x(self) -> np.ndarray:
        """The states at each node, with the last state running fastest."""
        return np.stack([each.ravel() for each in np.meshgrid(*self.rows, indexing="ij")], axis=1)
