"""Piecewise polynomials over one period, given by their values at the Gauss points of each element.

They may jump between elements. The jump is charged to the element downwind: a state comes from the
past, and a costate from the future. This is the discontinuous Galerkin form of collocation. With m points
it has order 2m − 1 at the vertices and in means, and it damps stiff modes in both directions.
"""

from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

_SLIVER = 1e-11
_MANY = 100  # from so many unknowns on, a copy of its element's coefficients for each time costs more than a loop


class GaussRule:
    """The Gauss points of [0, 1]. Each pair of rows is for a field that runs forward, then backward."""

    def __init__(self, count: int) -> None:
        roots, weights = legendre.leggauss(count)
        self.points, self.weights = (roots + 1) / 2, weights / 2
        self.to_legendre = np.linalg.inv(legendre.legvander(roots, count - 1))
        self.derivative = 2 * legendre.legval(roots, legendre.legder(self.to_legendre)).T
        self.inlet = legendre.legvander(np.array([-1.0, 1.0]), count - 1) @ self.to_legendre
        self.outlet = self.inlet[::-1]
        self.lift = self.inlet / self.weights * [[1], [-1]]
        """What a unit jump at the inlet adds to the derivative."""
        self.slopes = self.derivative + self.lift[:, :, None] * self.inlet[:, None]
        """The derivative with the jump, if nothing flows in."""


rule = cache(GaussRule)


@dataclass(frozen=True, eq=False)
class PeriodMesh:
    """Time is counted in periods, so the last vertex is the first plus 1."""

    vertices: np.ndarray
    points: int
    """In each element."""
    anchors: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The vertices that follow the switches of a forcing, or crossings of thresholds."""

    @property
    def rule(self) -> GaussRule:
        return rule(self.points)

    @cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.vertices)

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.spread(self.rule.points)

    @cached_property
    def weights(self) -> np.ndarray:
        return np.outer(self.widths, self.rule.weights).ravel()

    @cached_property
    def anchored_vertices(self) -> np.ndarray:
        """The index of each anchor."""
        return np.abs(self.vertices[:-1, None] - self.anchors).argmin(axis=0)

    def spread(self, shares: np.ndarray) -> np.ndarray:
        """The times at these shares of each element."""
        return (self.vertices[:-1, None] + self.widths[:, None] * shares).ravel()

    def wrapped(self, times: np.ndarray) -> np.ndarray:
        return self.vertices[0] + np.mod(times - self.vertices[0], 1.0)

    def jumps(self, y: np.ndarray, backward: np.ndarray) -> np.ndarray:
        """For elements × points × unknowns: each element's value at its inlet, less what flows in."""
        level = y[:, 0]
        ends = self.rule.inlet @ (y - level[:, None])
        ahead = level - preceding(level) + (ends[:, 0] - preceding(ends[:, 1]))
        return np.where(backward, -following(ahead), ahead) if backward.any() else ahead

    def slopes(self, y: np.ndarray, backward: np.ndarray, jumps: np.ndarray | None = None) -> np.ndarray:
        """The derivatives at the nodes, jumps included, times the element's width."""
        lift, jumps = self.rule.lift[backward.astype(int)].T, self.jumps(y, backward) if jumps is None else jumps
        return self.rule.derivative @ (y - y[:, :1]) + lift * jumps[:, None]

    def continuous(self, y: np.ndarray, backward: np.ndarray) -> np.ndarray:
        """Legendre coefficients of the polynomials that have those slopes and no jumps. They gain an order."""
        half, sign = self.jumps(y, backward) / 2, (-1) ** self.points
        coefficients = np.concatenate([self.rule.to_legendre @ y, -(half * np.where(backward, 1, sign))[:, None]], 1)
        coefficients[:, -2] -= half * np.where(backward, 1, -sign)
        return coefficients

    def sample(self, coefficients: np.ndarray, times: np.ndarray) -> np.ndarray:
        times = self.wrapped(times)
        element = np.minimum(np.searchsorted(self.vertices, times, "right"), len(self.widths)) - 1
        shares = (times - self.vertices[element]) / np.maximum(self.widths[element], 1e-300)
        shapes = legendre.legvander(2 * shares - 1, coefficients.shape[1] - 1)
        if coefficients.shape[2] < _MANY:
            return (shapes[:, None] @ coefficients[element])[:, 0]
        samples = np.empty((len(times), coefficients.shape[2]))
        for j in np.unique(element):
            samples[element == j] = shapes[element == j] @ coefficients[j]
        return samples

    def stretched(self, start: float, widths: np.ndarray) -> "PeriodMesh":
        """The same elements, with other widths."""
        vertices = start + np.append(0.0, np.cumsum(widths))
        mesh = PeriodMesh(vertices, self.points, vertices[self.anchored_vertices])
        vars(mesh)["anchored_vertices"] = self.anchored_vertices
        vars(mesh)["widths"] = widths  # a short element would lose digits as a difference of vertices
        return mesh

    def moved(self, before: "PeriodMesh", after: "PeriodMesh") -> "PeriodMesh":
        """This mesh, carried along as another one moves."""
        vertices = np.interp(self.vertices, before.vertices, after.vertices)
        return self.stretched(vertices[0], np.diff(vertices))

    def following(self, switches: np.ndarray) -> "PeriodMesh":
        """The mesh stretched so that its anchors lie on the switches, which are in order, from 0 to 1."""
        count = len(self.anchors)
        if not count or not len(switches):
            return self
        if len(switches) == count:
            turns = np.append(switches, switches + 1)[np.arange(count)[:, None] + np.arange(count)]
            turns += np.round((self.anchors - turns).mean(axis=1, keepdims=True))
            targets = turns[np.abs(turns - self.anchors).max(axis=1).argmin()]
        else:  # a season has opened or closed up
            offsets = np.mod(switches - self.anchors[:, None] + 0.5, 1.0) - 0.5
            nearest = offsets[np.arange(count), np.abs(offsets).argmin(axis=1)]
            targets = np.maximum.accumulate(self.anchors + np.where(np.abs(nearest) < 0.3 / count, nearest, 0.0))
        before, after = (np.append(times[-1] - 1, _closed(times)) for times in (self.anchors, targets))
        return PeriodMesh(np.interp(self.vertices, before, np.maximum.accumulate(after)), self.points, targets)

    def anchored(self, switches: np.ndarray) -> "PeriodMesh":
        """The mesh with these anchors in place of its own."""
        if not len(switches):
            return self
        others = switches[0] + np.mod(self.vertices[:-1] - switches[0], 1.0)
        room = np.minimum(self.widths, np.roll(self.widths, 1))
        clear = np.abs(others[:, None] - _closed(switches)).min(axis=1) > 0.2 * room + _SLIVER
        return PeriodMesh(np.unique([*_closed(switches), *others[clear]]), self.points, switches)

    def split(self, pieces: np.ndarray) -> "PeriodMesh":
        """Cut each element into at least that many equal ones."""
        counts = np.ceil(np.where(self.widths > _SLIVER, np.maximum(pieces, 1), 1))
        ranks = np.append(0, np.cumsum(counts))
        return PeriodMesh(np.interp(np.arange(ranks[-1] + 1), ranks, self.vertices), self.points, self.anchors)

    def redistributed(self, pieces: np.ndarray) -> "PeriodMesh":
        """The mesh that has about that many elements, whole or not, in the place of each of these."""
        ranks = np.append(0, np.cumsum(pieces))
        kept = ranks[np.union1d(self.anchored_vertices, [0, len(pieces)])]
        wanted = [np.linspace(a, b, int(np.ceil(b - a)), endpoint=False) for a, b in pairwise(kept)]
        vertices = np.interp(np.concatenate([*wanted, ranks[-1:]]), ranks, self.vertices)
        return PeriodMesh(vertices, self.points, self.anchors)


def uniform(elements: int, points: int) -> PeriodMesh:
    return PeriodMesh(np.linspace(0, 1, elements + 1), points)


def following(rows: np.ndarray) -> np.ndarray:
    """Each row's successor, round the cycle. It is several times as fast as `np.roll`."""
    return np.concatenate([rows[1:], rows[:1]])


def preceding(rows: np.ndarray) -> np.ndarray:
    return np.concatenate([rows[-1:], rows[:-1]])


def _closed(times: np.ndarray) -> np.ndarray:
    return np.append(times, times[0] + 1)
