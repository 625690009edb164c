"""An orbit from one saddle to another, or back to the same, as a piecewise polynomial over a finite time.

It has the Gauss points of a cycle, but its polynomials are joined: this is Gauss collocation. A
cycle's upwinding would damp an unstable mode in each long element of a tail, and so change the count of the
directions that the ends must fix. The symmetric rule keeps that count, however long the element.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from contfish.bvp.elements import gauss
from contfish.bvp.mesh import TimeMesh
from contfish.connections.dynamics import AutonomousField, SaddleFlow

POINTS = 6
"""In each element. The error has order 7 within it, and 12 at the vertices and in the parameters."""

GAUSS = gauss(POINTS)

_FLAT = 1e-13  # an unknown that swings by less, beside the others, is mere rounding


@dataclass(frozen=True, eq=False)
class Connection:
    dynamics: AutonomousField
    mesh: TimeMesh
    """In units of time."""
    offsets: np.ndarray
    """From the first saddle, at each break and each Gauss point."""
    rests: np.ndarray
    """The saddle that it leaves and, unless it returns there, the one that it reaches."""
    unstable: int
    """The number of unstable directions of each."""

    @classmethod
    def sampled(
        cls,
        dynamics: AutonomousField,
        vertices: np.ndarray,
        states: Callable[[np.ndarray], np.ndarray],
        rests: np.ndarray,
        unstable: int,
    ) -> "Connection":
        """The one that has these states at each time."""
        mesh = TimeMesh(vertices, POINTS)
        return cls(dynamics, mesh, states(GAUSS.times(mesh.breaks)) - rests[0], rests, unstable)

    @classmethod
    def stored(cls, dynamics: AutonomousField, arrays: Mapping[str, np.ndarray]) -> "Connection":
        rests, unstable = arrays["saddles"], int(arrays["unstable_directions"][0])
        return cls.sampled(dynamics, arrays["time_vertices"], lambda _: arrays["orbit"], rests, unstable)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "orbit": self.states,
            "time_vertices": self.mesh.breaks,
            "saddles": self.rests.copy(),
            "unstable_directions": np.array([self.unstable]),
        }

    @property
    def states(self) -> np.ndarray:
        return self.offsets + self.rests[0]

    @cached_property
    def saddles(self) -> tuple[SaddleFlow, SaddleFlow]:
        """At its start and at its end."""
        found = [SaddleFlow(jacobian, self.unstable) for jacobian in self.dynamics.jacobians(self.rests)]
        return found[0], found[-1]

    @property
    def gaps(self) -> np.ndarray:
        """From each of those two saddles to its end of the orbit."""
        return self.offsets[[0, -1]] - (self.rests[[0, -1]] - self.rests[0])

    @cached_property
    def sizes(self) -> np.ndarray:
        """The swing of each unknown or, for one that stays where it is, its level."""
        swings, levels = np.ptp(self.offsets, axis=0), np.abs(self.rests).max(axis=0)
        moves = (swings > _FLAT * swings.max()) & (swings > 1e4 * _FLAT * levels)
        return np.where(moves, swings, np.where(levels > _FLAT * swings.max(), levels, swings.max() or 1.0))

    @property
    def at_nodes(self) -> np.ndarray:
        """The offsets at the Gauss points."""
        return GAUSS.by_element(self.offsets)[:, 1:].reshape(len(self.mesh.times), -1)

    @cached_property
    def slopes(self) -> np.ndarray:
        """u′ at the Gauss points."""
        slopes = GAUSS.derivative[1:] @ GAUSS.by_element(self.offsets) / self.mesh.lengths[:, None, None]
        return slopes.reshape(len(self.mesh.times), -1)

    @cached_property
    def speeds(self) -> np.ndarray:
        """At the Gauss points, in sizes per unit of time."""
        return np.linalg.norm(self.slopes / self.sizes, axis=1)

    @property
    def centre(self) -> float:
        """The mean time of its motion."""
        return float(np.average(self.mesh.times, weights=self.mesh.weights * self.speeds**2 + 1e-300))

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """The offsets at any times. Beyond its ends they follow the saddles' linear flows."""
        within = np.clip(times, self.mesh.breaks[0], self.mesh.breaks[-1])
        offsets = GAUSS.interpolated(self.mesh.breaks, self.offsets, within)
        for end, beyond in ((0, times < within), (-1, times > within)):
            if beyond.any():
                gap = self.saddles[end].carried(self.gaps[end], (times - within)[beyond], end == 0, self.sizes)
                offsets[beyond] = self.rests[end] - self.rests[0] + gap
        return offsets

    def on(self, mesh: TimeMesh) -> "Connection":
        return replace(self, mesh=mesh, offsets=self(GAUSS.times(mesh.breaks)))
