"""An orbit from one saddle to another, or back to the same, as a piecewise polynomial over a finite time.

Its rule is Gauss collocation. A cycle's upwinding would damp a fast unstable mode in each long element of a tail, and
so change the count of the directions that the ends must fix. The symmetric rule keeps that count.
"""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from contfish.bvp.collocation import Collocation
from contfish.bvp.elements import LOBATTO, gauss
from contfish.bvp.ends import Projected
from contfish.bvp.mesh import TimeMesh
from contfish.bvp.saddles import SaddleEnd
from contfish.connections.dynamics import AutonomousField

POINTS = LOBATTO.degree
"""The Gauss points of an element. The error has order 7 within it, and 12 at the vertices and in the parameters."""

_FLAT = 1e-13  # an unknown that swings by less, beside the others, is mere rounding


def gauss_mesh(vertices: np.ndarray) -> TimeMesh:
    return TimeMesh(vertices, POINTS, rule=gauss)


class Connection(Collocation):
    """An orbit with projected ends. Its values are offsets from the first saddle, so a tiny orbit keeps its digits."""

    ends: Projected

    def __init__(
        self, dynamics: AutonomousField, mesh: TimeMesh, offsets: np.ndarray, rests: np.ndarray, unstable: int
    ) -> None:
        """`offsets` are those at the start, and then at the Gauss points. `rests` holds the saddle that it leaves and,
        unless it returns there, the one that it reaches. Each has so many `unstable` directions."""
        self.dynamics, self.offsets, self.rests, self.unstable = dynamics, offsets, rests, unstable
        jacobians = dynamics.jacobians(rests)
        first, last = (SaddleEnd(rests[end] - rests[0], jacobians[end], unstable, end == 0) for end in (0, -1))
        self.saddles = first, last
        super().__init__(mesh, offsets[1:], np.zeros(rests.shape[1], bool), Projected(offsets[0], self.saddles))

    @classmethod
    def sampled(
        cls,
        dynamics: AutonomousField,
        vertices: np.ndarray,
        states: Callable[[np.ndarray], np.ndarray],
        rests: np.ndarray,
        unstable: int,
    ) -> "Connection":
        """The orbit that interpolates a function of time."""
        mesh = gauss_mesh(vertices)
        return cls(dynamics, mesh, _interpolating(mesh, lambda times: states(times) - rests[0]), rests, unstable)

    @classmethod
    def stored(cls, dynamics: AutonomousField, arrays: Mapping[str, np.ndarray]) -> "Connection":
        """The orbit that has these `arrays`."""
        rests, states = arrays["saddles"], np.delete(arrays["orbit"], np.s_[POINTS + 1 :: POINTS + 1], axis=0)
        mesh = gauss_mesh(arrays["time_vertices"])
        return cls(dynamics, mesh, states - rests[0], rests, int(arrays["unstable_directions"][0]))

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "orbit": self.states,
            "time_vertices": self.mesh.breaks,
            "saddles": self.rests.copy(),
            "unstable_directions": np.array([self.unstable]),
        }

    @property
    def is_homoclinic(self) -> bool:
        return len(self.rests) == 1

    @property
    def times(self) -> np.ndarray:
        """The vertices and the Gauss points, in order."""
        return np.append(self.mesh.spread(np.append(0.0, self.mesh.element.nodes)), self.mesh.horizon)

    @property
    def states(self) -> np.ndarray:
        """The states at those `times`."""
        return np.insert(self.u, np.arange(0, len(self.u) + 1, POINTS), self.flows, axis=0) + self.rests[0]

    @property
    def gaps(self) -> np.ndarray:
        """The vectors from its two saddles to their ends of the orbit."""
        return self.ends.gaps(self.flows[-1])

    @cached_property
    def sizes(self) -> np.ndarray:
        """The swing of each unknown or, for one that stays where it is, its level."""
        swings, levels = np.ptp(self.offsets, axis=0), np.abs(self.rests).max(axis=0)
        moves = (swings > _FLAT * swings.max()) & (swings > 1e4 * _FLAT * levels)
        return np.where(moves, swings, np.where(levels > _FLAT * swings.max(), levels, swings.max() or 1.0))

    @cached_property
    def spans(self) -> np.ndarray:
        """The duration of each node's element, as a column."""
        return self.mesh.lengths.repeat(POINTS)[:, None]

    @cached_property
    def slopes(self) -> np.ndarray:
        """u′ at the Gauss points."""
        return self.changes / self.spans

    @cached_property
    def speeds(self) -> np.ndarray:
        """The speed at each Gauss point, in sizes per unit of time."""
        return np.linalg.norm(self.slopes / self.sizes, axis=1)

    @property
    def centre(self) -> float:
        """The mean time of its motion."""
        return float(np.average(self.mesh.times, weights=self.mesh.weights * self.speeds**2 + 1e-300))

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """The offsets at any times. Beyond its ends they follow the saddles' linear flows."""
        offsets, beyond = super().__call__(times), times - np.clip(times, self.mesh.breaks[0], self.mesh.horizon)
        for saddle, gap, tail in zip(self.saddles, self.gaps, (beyond < 0, beyond > 0), strict=True):
            if tail.any():
                offsets[tail] = saddle.carried(gap, beyond[tail], self.sizes)
        return offsets

    def on(self, mesh: TimeMesh, shift: float = 0.0) -> "Connection":
        """The orbit on another mesh, on which it runs ahead by the time `shift`."""
        offsets = _interpolating(mesh, lambda times: self(times + shift))
        return Connection(self.dynamics, mesh, offsets, self.rests, self.unstable)


def _interpolating(mesh: TimeMesh, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The start and the Gauss points' values of the polynomials that meet a function at the Lobatto points.

    Those include the vertices. Were it met at the Gauss points, each element would hand its error on to the next.
    """
    samples = function(LOBATTO.times(mesh.breaks))
    return np.vstack([samples[0], *LOBATTO.basis(mesh.element.nodes) @ LOBATTO.by_element(samples)])
