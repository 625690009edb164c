"""An orbit from one saddle to another, or back to the same, as a piecewise polynomial over a finite time.

It has the time mesh and the Gauss points of a cycle, but its polynomials are joined: this is Gauss collocation. A
cycle's upwinding would damp an unstable mode in each long element of a tail, and so change the count of the
directions that the ends must fix. The symmetric rule keeps that count, however long the element.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from contfish.connections.dynamics import AutonomousField, SaddleFlow
from contfish.periodic.timemesh import PeriodMesh, rule

POINTS = 6
"""In each element. The error has order 7 within it, and 12 at the vertices and in the parameters."""

_TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * np.append(0.0, rule(POINTS).points) - 1, POINTS))
DERIVATIVE = 2 * legendre.legval(2 * rule(POINTS).points - 1, legendre.legder(_TO_LEGENDRE)).T
"""From an element's values at its start and its Gauss points, to its width times the slopes at those points."""
OUTLET = _TO_LEGENDRE.sum(axis=0)
"""From the same values to that at its end."""

_FLAT = 1e-13  # an unknown that swings by less, beside the others, is mere rounding


def row_times(mesh: PeriodMesh) -> np.ndarray:
    """Each vertex, followed by the Gauss points of its element."""
    return np.append(mesh.spread(np.append(0.0, mesh.rule.points)), mesh.vertices[-1])


def by_element(rows: np.ndarray) -> np.ndarray:
    """From `row_times` × unknowns to elements × (start, Gauss points) × unknowns."""
    return rows[:-1].reshape(-1, POINTS + 1, rows.shape[1])


@dataclass(frozen=True, eq=False)
class Connection:
    dynamics: AutonomousField
    mesh: PeriodMesh
    """In units of time."""
    offsets: np.ndarray
    """From the first saddle, at the `row_times`."""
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
        mesh = PeriodMesh(vertices, POINTS)
        return cls(dynamics, mesh, states(row_times(mesh)) - rests[0], rests, unstable)

    @classmethod
    def stored(cls, dynamics: AutonomousField, arrays: Mapping[str, np.ndarray]) -> "Connection":
        rests, unstable = arrays["saddles"], int(arrays["unstable_directions"][0])
        return cls.sampled(dynamics, arrays["time_vertices"], lambda _: arrays["orbit"], rests, unstable)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "orbit": self.states,
            "time_vertices": self.mesh.vertices,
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
        return by_element(self.offsets)[:, 1:].reshape(len(self.mesh.nodes), -1)

    @cached_property
    def slopes(self) -> np.ndarray:
        """u′ at the Gauss points."""
        slopes = DERIVATIVE @ by_element(self.offsets) / self.mesh.widths[:, None, None]
        return slopes.reshape(len(self.mesh.nodes), -1)

    @cached_property
    def speeds(self) -> np.ndarray:
        """At the Gauss points, in sizes per unit of time."""
        return np.linalg.norm(self.slopes / self.sizes, axis=1)

    @property
    def centre(self) -> float:
        """The mean time of its motion."""
        return float(np.average(self.mesh.nodes, weights=self.mesh.weights * self.speeds**2 + 1e-300))

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Elements × Legendre polynomials × unknowns."""
        return _TO_LEGENDRE @ by_element(self.offsets)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """The offsets at any times. Beyond its ends they follow the saddles' linear flows."""
        vertices = self.mesh.vertices
        within = np.clip(times, vertices[0], vertices[-1])
        element = np.minimum(np.searchsorted(vertices, within, "right"), len(vertices) - 1) - 1
        powers = legendre.legvander(2 * (within - vertices[element]) / self.mesh.widths[element] - 1, POINTS)
        offsets = (powers[:, None] @ self.coefficients[element])[:, 0]
        for end, beyond in ((0, times < within), (-1, times > within)):
            if beyond.any():
                gap = self.saddles[end].carried(self.gaps[end], (times - within)[beyond], end == 0, self.sizes)
                offsets[beyond] = self.rests[end] - self.rests[0] + gap
        return offsets

    def on(self, mesh: PeriodMesh) -> "Connection":
        return replace(self, mesh=mesh, offsets=self(row_times(mesh)))
