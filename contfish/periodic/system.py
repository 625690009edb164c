"""The equations of a cycle as a System: the upwinded elements with periodic ends, and the phase conditions.

The unknowns are the states at the nodes of a time mesh. Unless that mesh is rigid, the durations of its elements
follow, and then the time at which the last one ends. For a free cycle, that is the period.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from contfish.bvp.peaks import peaks
from contfish.continuation.parameter import Range
from contfish.continuation.system import Node, Residual
from contfish.periodic.dense.jacobian import CollocationJacobian
from contfish.periodic.flow import VectorField
from contfish.periodic.orbit import Orbit
from contfish.periodic.phase import Phase
from contfish.periodic.sparse.jacobian import SparseJacobian
from contfish.periodic.timemesh import PeriodMesh
from contfish.records import PointRecord


@dataclass(frozen=True)
class CycleSettings:
    """The parameter that varies, its range, and the relative error to aim at."""

    parameter: str
    limits: Range
    tolerance: float


class CycleSystem:
    """The equations of the cycles on one mesh in space, and with one number of time elements."""

    def __init__(
        self, flow: VectorField, mesh: PeriodMesh, settings: CycleSettings, reference: Orbit | None = None
    ) -> None:
        """The mesh moves with a cycle's features if there is a `reference`, on any meshes. A free cycle needs one."""
        self.flow, self.mesh, self.settings = flow, mesh, settings
        self.phase = None
        if reference and not flow.rigid:
            self.phase = Phase(reference.on(flow.at(reference.flow.p, reference.flow.others), mesh))
        self.crossings = self.phase.crossings if self.phase else None
        self.at = lru_cache(maxsize=4)(flow.at)
        self.fields = np.tile(flow.fields, len(mesh.times))
        if self.phase:
            self.fields = np.append(self.fields, np.full(len(mesh.breaks), flow.fields.max() + 1))
        self._recent: tuple[bytes, Orbit] | None = None

    def holding(self, p: float, others: Mapping[str, float]) -> Self:
        """A copy with the same unknowns and conditions, but other parameters changed, for use at p."""
        held, flow = copy(self), self.flow.at(p, others)
        held.flow, held.at = flow, lru_cache(maxsize=1)(lambda value: flow if value == p else flow.at(value))
        held._recent = None
        return held

    def orbit(self, u: np.ndarray, p: float) -> Orbit:
        """The orbit that has these unknowns. The last one is kept, since a point is asked many things in a row."""
        key, recent = u.tobytes(), self._recent
        if not (recent and recent[1].flow.p == p and recent[0] == key):
            self._recent = recent = key, self._orbit(u.copy(), p)
        return recent[1]

    def _orbit(self, u: np.ndarray, p: float) -> Orbit:
        flow, size = self.at(p), len(self.mesh.times) * len(self.flow.backward)
        states, durations = u[:size].reshape(len(self.mesh.times), -1), u[size:-1]
        if not self.phase:
            return Orbit(flow, self.mesh.following(flow.switches), states, flow.period or np.nan)
        if flow.period:
            return Orbit(flow, self.mesh.stretched(u[-1] - 2, durations), states, flow.period)
        return Orbit(flow, self.mesh.stretched(0.0, durations / u[-1]), states, float(u[-1]))

    def point(self, states: np.ndarray, period: float, p: float, mesh: PeriodMesh | None = None) -> np.ndarray:
        """The unknowns and p, of states on the problem's own mesh or on a `mesh` that has moved from it."""
        mesh = mesh or self.mesh
        if not self.phase:
            return np.append(states, p)
        if self.flow.period:  # the end is counted from a period earlier, so that it is never near 0
            return np.concatenate([states.ravel(), mesh.lengths, [mesh.breaks[0] + 2, p]])
        return np.concatenate([states.ravel(), mesh.lengths * period, [period, p]])

    def placed(self, reference: Orbit) -> np.ndarray:
        """The point of the orbit that is this problem's reference."""
        return self.point(reference.on(reference.flow, self.mesh).u, reference.period, reference.flow.p)

    def has_collapsed(self, u: np.ndarray) -> bool:
        """Whether a free cycle has become a steady state."""
        return bool(self.phase and not self.flow.period and self.phase.amplitude(u) < 1e-3)

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        return self.residual_of(self.orbit(u, p), u)

    @np.errstate(all="ignore")
    def residual_of(self, orbit: Orbit, u: np.ndarray) -> np.ndarray:
        """The residual, given the orbit that has these unknowns."""
        if not self.phase:
            return orbit.residual.ravel()
        durations, forced = u[orbit.u.size : -1], self.flow.period
        if not durations.min() > 0 or (not forced and self.phase.amplitude(u) < -1e-9):
            return np.full(len(u), np.nan)
        excess = durations.sum() - (1.0 if forced else u[-1])
        return np.concatenate([orbit.residual.ravel(), self.phase.offsets(orbit), [excess]])

    def residual_near(self, x: np.ndarray) -> Residual:
        """The residual for differences in p about x. Without forcing or thresholds, only the rates hold p."""
        if self.flow.period or self.crossings:
            return self.residual
        orbit = self.orbit(x[:-1], float(x[-1]))
        conditions = np.zeros(len(x) - 1 - orbit.u.size)

        def residual(u: np.ndarray, p: float) -> np.ndarray:
            flow = self.at(p)
            return np.append(orbit.defects(orbit.spans * flow.rates(orbit.u, None), flow.mass), conditions)

        return residual

    def jacobian(self, u: np.ndarray, p: float, dense: bool = False) -> CollocationJacobian | SparseJacobian:
        orbit, kind = self.orbit(u, p), SparseJacobian if self.flow.is_sparse and not dense else CollocationJacobian
        return kind(orbit, self.phase.gradients(orbit) if self.phase else None)

    def isolated(self, x: np.ndarray) -> Node:
        """The node of a cycle that is not being followed: it has no tangent to speak of."""
        jacobian = self.jacobian(x[:-1], float(x[-1]))
        return Node(x, 0 * x, jacobian, 0 * x[:-1], jacobian.solve)

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        """The distance from the bounds, or from a border, beyond which these equations are not those of the cycle."""
        orbit = self.orbit(x[:-1], float(x[-1]))
        return min(self.within_bounds(orbit, scale), self.within_borders(orbit))

    def within_borders(self, orbit: Orbit) -> float:
        """The distance from where the cycle gains or loses a crossing, or meets a jump that it cannot cross."""
        return min(self.crossings.margin(orbit) if self.crossings else np.inf, orbit.flow.clearance(orbit.u, orbit.t))

    def within_bounds(self, orbit: Orbit, scale: np.ndarray) -> float:
        """How far the cycle keeps within the states' bounds, relative to `scale`."""
        low, high = orbit.flow.bounds
        if np.isinf([low, high]).all():
            return np.inf

        def excess(u: np.ndarray) -> np.ndarray:
            return (np.maximum(low - u, u - high) / scale[: len(low)]).max(axis=1)

        if (at_nodes := excess(orbit.u).max()) < -0.02:
            return -float(at_nodes)
        return -float(peaks(lambda times: excess(orbit(times))[None], orbit.mesh, 1e3, orbit.flow.mass is None)[1][0])

    def swelling(self, u: np.ndarray, tangent: np.ndarray) -> float:
        """The relative growth of a free cycle's amplitude along a tangent."""
        return self.phase.amplitude(tangent) / self.phase.amplitude(u) if self.phase and not self.flow.period else 0.0

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        if other is self:
            return x
        p = float(x[-1])
        orbit, flow = other.orbit(x[:-1], p), self.at(p)
        if not self.phase:
            return self.point(orbit.on(flow, self.mesh.following(flow.switches)).u, orbit.period, p)
        orbit = orbit.on(flow, orbit.mesh)
        vertices = self.phase.registered(orbit)
        mesh = self.mesh.stretched(vertices[0], np.diff(vertices))
        return self.point(orbit(mesh.times), orbit.period, p, mesh)

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        """The problem and the point of a record. A cycle is its own reference; at a Hopf point, its mode is."""
        arrays, period, p = record.arrays, record.period, record.parameters[self.settings.parameter]
        mesh = PeriodMesh(arrays["time_vertices"], arrays["orbit"].shape[1], arrays.get("time_anchors", np.empty(0)))
        flow, u = self.flow.restored(record).at(p), arrays["orbit"].reshape(len(mesh.times), -1)
        reference = u + wave(arrays["mode"], mesh) if "mode" in arrays else u
        problem = self.anew(flow, mesh, Orbit(flow, mesh, reference, period))
        return problem, problem.point(u, period, p)

    def anew(self, flow: VectorField, mesh: PeriodMesh, reference: Orbit) -> Self:
        return type(self)(flow, mesh, self.settings, reference)


def wave(mode: np.ndarray, mesh: PeriodMesh) -> np.ndarray:
    """Re(mode·e^(iωt)) at the nodes."""
    return np.outer(np.exp(2j * np.pi * mesh.times), mode).real
