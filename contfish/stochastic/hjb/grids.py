"""Grids on the states: dense where the process lives, and stretched towards ends that lie far away."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

_APART = 1e-7  # in z: a mark that is nearer to another is no node
_KNEE = 0.1  # below this fraction of its size, a state that can reach its floor is spaced evenly


@dataclass(frozen=True)
class Axis:
    """The axis of one state, from which any number of nested grids are made. The start is a node of each.

    Nodes are even in z, where y = centre + width·sinh(z). y is the state itself if it has no floor, the logarithm
    of its height if the floor is never reached, and otherwise the inverse sinh of its height.
    """

    start: float
    floor: float
    reachable: bool
    ceiling: float
    core: tuple[float, float]
    """The range in which the process spends nearly all of its discounted time."""
    reach: int = 0
    """How often the margins beyond the core have been widened."""
    marks: tuple[float, ...] = ()
    """Further nodes of every grid."""

    def nodes(self, spacing: float, level: int) -> np.ndarray:
        """The grid with about this spacing in z, with each cell halved `level` times."""
        low, high = self._y(np.array(self.core))
        centre, width = (low + high) / 2, self.width
        margin = 8 * width * 4**self.reach if self.floor == -np.inf else 3.0 * 2**self.reach
        limits = self._y(np.array([self.floor, self.ceiling]))
        wanted = np.array([low - 1.5 * margin, high + margin])
        origin, *ends = np.arcsinh((np.array([self._y(np.array(self.start)), *wanted, *limits]) - centre) / width)
        marks = np.array([x for x in self.marks if self.floor < x < self.ceiling])
        places, sides = np.arcsinh((self._y(marks) - centre) / width), []
        for sense, far, limit, bound in zip((-1, 1), ends[:2], ends[2:], (self.floor, self.ceiling), strict=True):
            knots, side = [(0.0, self.start)], []
            for distance, x in sorted(zip(sense * (places - origin), marks, strict=True)):
                knots += [(distance, x)] if knots[-1][0] + _APART < distance < abs(far - origin) - _APART else []
            last, room = knots[-1][0], abs(limit - origin)
            length = min(last + spacing * np.ceil((abs(far - origin) - last) / spacing), room)
            for (begin, _), (end, x) in pairwise([*knots, (length, bound if length == room else np.nan)]):
                cells = int(np.ceil((end - begin) / spacing - 1e-9)) * 2**level
                side.append(self._x(centre + width * np.sinh(origin + sense * np.linspace(begin, end, cells + 1)[1:])))
                side[-1][-1:] = side[-1][-1:] if np.isnan(x) else x
            sides.append(np.concatenate(side)[::sense])
        return np.concatenate([sides[0], [self.start], sides[1]])

    @property
    def width(self) -> float:
        low, high = self._y(np.array(self.core))
        return float(max((high - low) / 2, abs(low + high) / 8 if self.floor == -np.inf else 0.5))

    @property
    def span(self) -> tuple[float, float]:
        """The range in which its nodes are dense."""
        low, high = self._x(self._y(np.array(self.core)).mean() + 1.5 * self.width * np.array([-1, 1]))
        return max(float(low), self.floor), min(float(high), self.ceiling)

    def suits(self, other: "Axis") -> bool:
        """Whether it resolves the other's core about as well as the other does."""
        fine = self.width < 3 * other.width and (self.floor == -np.inf or self._unit < 3 * other._unit)
        return fine and self.span[0] <= other.core[0] and other.core[1] <= self.span[1]

    @np.errstate(divide="ignore")
    def _y(self, x: np.ndarray) -> np.ndarray:
        if self.floor == -np.inf:
            return x
        height = (x - self.floor) / self._unit
        return np.arcsinh(height) if self.reachable else np.log(height)

    def _x(self, y: np.ndarray) -> np.ndarray:
        if self.floor == -np.inf:
            return y
        return self.floor + self._unit * (np.sinh(y) if self.reachable else np.exp(y))

    @property
    def _unit(self) -> float:
        return _KNEE * (self.core[1] - self.floor)


class StateGrid:
    """The product of one row of nodes per state. Quantities on it are flat, with the last state running fastest."""

    def __init__(self, rows: Sequence[np.ndarray]) -> None:
        self.rows, self.shape = tuple(rows), tuple(map(len, rows))
        self.x = self._spread(rows)
        self.size = len(self.x)
        self.below = self._spread([np.diff(row, prepend=row[0]) for row in rows])
        self.above = self._spread([np.diff(row, append=row[-1]) for row in rows])
        """The distance to the next node along each axis; 0 at an end."""
        self.strides = np.array([int(np.prod(self.shape[axis + 1 :])) for axis in range(len(rows))])

    @cached_property
    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """The node below and the node above, along each axis. At an end it is the node itself."""
        here = np.arange(self.size)[:, None]
        return here - self.strides * (self.below > 0), here + self.strides * (self.above > 0)

    def interpolated(self, values: np.ndarray, rows: Sequence[np.ndarray]) -> np.ndarray:
        """Linearly, onto the product of other rows. Beyond an end, the end's value holds."""
        table = values.reshape(self.shape + values.shape[1:])
        for axis, (own, other) in enumerate(zip(self.rows, rows, strict=True)):
            cell = np.clip(np.searchsorted(own, other, side="right") - 1, 0, len(own) - 2)
            fraction = np.clip((other - own[cell]) / np.diff(own)[cell], 0, 1).reshape(
                -1, *[1] * (table.ndim - axis - 1)
            )
            table = (1 - fraction) * table.take(cell, axis) + fraction * table.take(cell + 1, axis)
        return table.reshape(int(np.prod(table.shape[: len(rows)])), *values.shape[1:])

    def nearest(self, rows: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Other rows, with each entry moved to the nearest node."""
        return [own[((own[:-1] + own[1:]) / 2).searchsorted(other)] for own, other in zip(self.rows, rows, strict=True)]

    def value_at(self, values: np.ndarray, x: np.ndarray) -> float:
        return float(self.interpolated(values, list(x[:, None]))[0])

    @staticmethod
    def _spread(rows: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack([each.ravel() for each in np.meshgrid(*rows, indexing="ij")], axis=1)
