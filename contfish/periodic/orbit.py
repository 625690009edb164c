"""A periodic function of time, with the flow that it should follow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from contfish.bvp.collocation import Collocation
from contfish.bvp.elements import piecewise
from contfish.bvp.ends import Periodic
from contfish.continuation.scales import field_sizes
from contfish.periodic.flow import VectorField
from contfish.periodic.timemesh import PeriodMesh

_NUDGE = 1e-4  # of an element's duration, for differences in time


@dataclass(eq=False)
class Orbit(Collocation):
    """A function with periodic ends. Its mesh counts time in periods."""

    flow: VectorField
    mesh: PeriodMesh
    u: np.ndarray
    period: float

    def __post_init__(self) -> None:
        super().__init__(self.mesh, self.u, self.flow.backward, Periodic())
        self.vertex_states = self.flows[:-1]

    @cached_property
    def t(self) -> np.ndarray:
        return self.mesh.times * self.period

    @cached_property
    def mean(self) -> np.ndarray:
        return self.mesh.weights @ self.u

    @cached_property
    def sizes(self) -> np.ndarray:
        """The size of each unknown's field: its greatest value or, where it swings but little, ten swings.

        It is infinite for a field that is 0, or mere rounding of the others.
        """
        peaks, swings = (field_sizes(a, self.flow.fields) for a in (np.abs(self.u).max(axis=0), np.ptp(self.u, axis=0)))
        real = peaks > 1e-14 * peaks.max()
        if not real.all():  # a field in a tiny unit is smooth, and rounding noise is not
            real |= np.abs(self.jumps).max(axis=0) < 1e-2 * np.abs(self.u).max(axis=0)
        return np.where(real, np.clip(10 * swings, 1e-2 * peaks, peaks), np.inf)

    @cached_property
    def durations(self) -> np.ndarray:
        """The elements' durations as unknowns: under forcing in periods, and else in units of time."""
        return self.mesh.lengths * (1.0 if self.flow.period else self.period)

    @cached_property
    def spans(self) -> np.ndarray:
        """The duration of each node's element, as a column."""
        return (self.mesh.lengths * self.period).repeat(self.mesh.points)[:, None]

    @cached_property
    def slopes(self) -> np.ndarray:
        return self.changes / np.where(self.spans > 0, self.spans, np.inf)

    @cached_property
    def rates(self) -> np.ndarray:
        """F at the nodes, whose times are worked out only if it depends on them."""
        return self.flow.rates(self.u, self.t if self.flow.period else None)

    @property
    def residual(self) -> np.ndarray:
        """M u' − F at each node, times its span."""
        return self.defects(self.spans * self.rates, self.flow.mass)

    @property
    def motions(self) -> list[np.ndarray]:
        """How the nodes' loads change with the log of their element's duration and, under forcing, with its start."""
        if not self.flow.period:
            return [self.spans * self.rates]
        later, earlier = (self.flow.rates(self.u, self.t + h * self.spans[:, 0]) for h in (_NUDGE, -_NUDGE))
        changes, positions = (later - earlier) / (2 * _NUDGE), np.tile(self.mesh.element.nodes, len(self.y))[:, None]
        return [self.spans * (self.rates + positions * changes), self.period * changes]

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """The states at these times, which are in periods."""
        return super().__call__(self.mesh.wrapped(times))

    def derivative(self, times: np.ndarray) -> np.ndarray:
        """du/dt at these times, with both in periods."""
        coefficients = self.mesh.element.to_legendre @ self.slopes.reshape(self.y.shape) * self.period
        return piecewise(self.mesh.breaks, coefficients, self.mesh.wrapped(times))

    def at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states and the true times, as a flow takes them."""
        times = self.mesh.wrapped(times)
        return super().__call__(times), times * self.period

    def on(self, flow: VectorField, mesh: PeriodMesh) -> "Orbit":
        """Carry the function over to other meshes in space and in time."""
        u = self.u if np.array_equal(mesh.times, self.mesh.times) else self(mesh.times)
        return Orbit(flow, mesh, flow.carried(u, self.flow), self.period)
