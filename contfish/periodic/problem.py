"""The cycles of a flow, as a Problem for the engine.

The unknowns are the states at the nodes of a time mesh. Unless that mesh is rigid, the durations of its elements
follow, and then the time at which the last one ends. For a free cycle, that is the period.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import Self, cast
from weakref import WeakKeyDictionary

import numpy as np

from contfish.continuation.curve import Range
from contfish.continuation.system import Event, EventTests, Node, Place, Rejected, Residual
from contfish.linear.matrices import Solvable
from contfish.periodic import borders, endings
from contfish.periodic.accuracy import Accuracy, is_small, leading_window
from contfish.periodic.crossings import landed
from contfish.periodic.floquet import log_eigenvalues
from contfish.periodic.flow import VectorField
from contfish.periodic.linearization import CollocationJacobian
from contfish.periodic.orbit import Orbit
from contfish.periodic.phase import Phase
from contfish.periodic.report import CycleReport, peaks
from contfish.periodic.sparse.jacobian import SparseJacobian
from contfish.periodic.sparse.subspace import BEYOND
from contfish.periodic.timemesh import PeriodMesh
from contfish.records import End, PointRecord

FAR = 30.0
"""Tests are cut off here, where they say nothing of an event."""
REAL = 1e-4
"""Rounding may turn a double real multiplier into a pair with up to this angle."""

_DRIFT = 0.1  # of a mean season: how far the switches may move before a rigid mesh is laid out about them anew
_LANDINGS = 4  # so often the crossings of a first cycle may be sought anew


class _Unturned(Event):
    """A multiplier passes 1 and no turn is seen: a branch point, or a fold too flat to show, as in a canard."""


@dataclass(frozen=True)
class CycleSettings:
    parameter: str
    limits: Range
    tolerance: float


class CycleProblem:
    extrapolates = True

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
        self._accuracies: WeakKeyDictionary[PointRecord, Accuracy] = WeakKeyDictionary()
        # Until a step has been completed on a mesh it is only refined, so that no two points undo each other's.
        self._proven = False
        self._folds = endings.Folds()
        self._landings = 0
        self.settled = np.inf
        """The period from which on the family has looked homoclinic."""
        self._last: Orbit | None = None
        self._recent: tuple[bytes, Orbit] | None = None

    def holding(self, p: float, others: Mapping[str, float]) -> Self:
        """The same unknowns and conditions with other parameters changed, for use at p."""
        held, flow = copy(self), self.flow.at(p, others)
        held.flow, held.at = flow, lru_cache(maxsize=1)(lambda value: flow if value == p else flow.at(value))
        held._recent = None
        return held

    def orbit(self, u: np.ndarray, p: float) -> Orbit:
        """The last one is kept with all that is known of it, since a point is asked many things in a row."""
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
        """For the orbit that has these unknowns."""
        if not self.phase:
            return orbit.residual.ravel()
        durations, forced = u[orbit.u.size : -1], self.flow.period
        if not durations.min() > 0 or (not forced and self.phase.amplitude(u) < -1e-9):
            return np.full(len(u), np.nan)
        excess = durations.sum() - (1.0 if forced else u[-1])
        return np.concatenate([orbit.residual.ravel(), self.phase.offsets(orbit), [excess]])

    def residual_near(self, x: np.ndarray) -> Residual:
        """For differences in p about x. Without forcing or thresholds, neither the mesh nor its conditions hold p."""
        if self.flow.period or self.crossings:
            return self.residual
        orbit = self.orbit(x[:-1], float(x[-1]))
        conditions = np.zeros(len(x) - 1 - orbit.u.size)
        return lambda u, p: np.concatenate([orbit.residual_under(self.at(p)).ravel(), conditions])

    def jacobian(self, u: np.ndarray, p: float) -> CollocationJacobian | SparseJacobian:
        if not self.flow.is_sparse:
            return self.dense_jacobian(u, p)
        orbit = self.orbit(u, p)
        return SparseJacobian(orbit, self.phase.gradients(orbit) if self.phase else None)

    def dense_jacobian(self, u: np.ndarray, p: float) -> CollocationJacobian:
        orbit = self.orbit(u, p)
        return CollocationJacobian(orbit, self.phase.gradients(orbit) if self.phase else None)

    def isolated(self, x: np.ndarray) -> Node:
        """The node of a cycle that is not being followed: it has no tangent to speak of."""
        jacobian = self.jacobian(x[:-1], float(x[-1]))
        return Node(x, 0 * x, jacobian, 0 * x[:-1], jacobian.solve)

    def reading(self, x: np.ndarray, jacobian: Solvable) -> EventTests:
        """The spectrum holds the logarithms of the multipliers, without the trivial one."""
        linearization = cast(CollocationJacobian | SparseJacobian, jacobian)
        if not linearization.defined:
            raise Rejected
        small = is_small(self.flow)
        if isinstance(linearization, SparseJacobian):
            logs = linearization.log_multipliers()
        else:
            window = (-np.inf, np.inf) if small else leading_window(linearization.orbit)
            logs = log_eigenvalues(linearization.transfers(self.crossings), window)
        if totals := self.flow.steady.totals:  # the terms that hold them have multipliers, which are not the model's
            for gain in totals.conservation.gains:
                logs = np.delete(logs, np.abs(logs.real.clip(-1e100) + gain * linearization.orbit.period).argmin())
        rounding = 1e-8 if small else 1e-7
        return EventTests(np.clip(logs.real, -FAR, FAR), rounding if self.flow.discount is None else -rounding, logs)

    def event(self, reading: EventTests, vanishing: tuple[int, ...], turn: str | None) -> Event | None:
        angles = np.abs(reading.spectrum[list(vanishing)].imag)
        if turn and not np.abs(reading.spectrum).min(initial=np.inf) < 0.1:
            return None  # near a homoclinic orbit the parameter stands still, and rounding turns it
        neutral = int((angles < REAL).sum())
        if turn == "fold" and neutral <= 1:
            return Event("fold", vanishing)
        if turn or neutral:
            return (Event if turn or neutral > 1 else _Unturned)("branch", vanishing, {"multiplicity": max(neutral, 1)})
        if (angles > np.pi - REAL).all():
            return Event("period-doubling", vanishing, {"multiplicity": len(angles)})
        return Event("torus", vanishing, {"angle": float(angles.min()), "multiplicity": (len(angles) + 1) // 2})

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        """Thresholds count as bounds: beyond a border these equations are no longer those of the cycle."""
        orbit = self.orbit(x[:-1], float(x[-1]))
        return min(self._within_bounds(orbit, scale), self._within_borders(orbit))

    def closing(self, x: np.ndarray, tangent: np.ndarray) -> tuple[float, np.ndarray]:
        """After what length of the tangent two crossings meet, and their vertices."""
        assert self.crossings is not None
        orbit = self.orbit(x[:-1], float(x[-1]))
        return self.crossings.closing(orbit, tangent[orbit.u.size : -2])

    def beyond(self, node: Node, sizes: np.ndarray, end: End) -> Place | End:
        orbit = self.orbit(node.u, node.p)
        if (end := self.cause(orbit, sizes, end)) is not End.GRAZING:
            return end
        if not self.crossings or self._clearance(orbit) < 1e-4:
            return End.GRAZING
        return borders.beyond(self, node, sizes) or (End.SLIDING if self.crossings.slides(orbit) else End.GRAZING)

    def cause(self, orbit: Orbit, sizes: np.ndarray, end: End) -> End:
        """Why a leg has ended. To the engine a threshold is a bound, and a homoclinic orbit may look like a stall."""
        if end is End.STALLED and self.settled < np.inf:
            return End.HOMOCLINIC
        if end is not End.STATE_BOUND:
            return end
        on_bound = self._within_bounds(orbit, sizes[self.fields]) < min(self._within_borders(orbit) + 1e-8, 1e-4)
        return end if on_bound else End.GRAZING

    def _within_borders(self, orbit: Orbit) -> float:
        return min(self.crossings.margin(orbit) if self.crossings else np.inf, self._clearance(orbit))

    def _clearance(self, orbit: Orbit) -> float:
        return orbit.flow.clearance(orbit.u, orbit.t)

    def _within_bounds(self, orbit: Orbit, scale: np.ndarray) -> float:
        low, high = orbit.flow.bounds
        if np.isinf([low, high]).all():
            return np.inf

        def excess(u: np.ndarray) -> np.ndarray:
            return (np.maximum(low - u, u - high) / scale[: len(low)]).max(axis=1)

        if (at_nodes := excess(orbit.u).max()) < -0.02:
            return -float(at_nodes)
        return -float(peaks(lambda times: excess(orbit(times))[None], orbit, 1e3)[1][0])

    def end(self, node: Node, record: PointRecord) -> End | None:
        orbit, limits = self.orbit(node.u, node.p), self.settings.limits
        end = self.reached(orbit, node.tangent[:-1], abs(node.tangent[-1]) / limits.typical(node.p))
        if end is End.GRAZING or self.flow.period:
            return end
        swelling = self.swelling(node.u, node.tangent[:-1])
        if swelling < 0 and endings.shrinks_to_hopf(orbit, node.p, -node.tangent[-1] / (2 * swelling), limits):
            return End.HOPF
        self._folds = self._folds.after(node.p, orbit.period, node.tangent[-1])
        return End.HOMOCLINIC if self._folds.converge(20 if is_small(self.flow) else 6) else end

    def swelling(self, u: np.ndarray, tangent: np.ndarray) -> float:
        """The relative growth of a free cycle's amplitude along a tangent."""
        return self.phase.amplitude(tangent) / self.phase.amplitude(u) if self.phase and not self.flow.period else 0.0

    def reached(self, orbit: Orbit, tangent: np.ndarray, pace: float) -> End | None:
        """Take note of the cycle at the end of a step. Returns whether it grazes, or has become homoclinic.

        Along the `tangent` of its unknowns, the parameters change by the share `pace`.
        """
        self._proven, self._last = True, orbit
        if self.crossings and self.crossings.closing(orbit, tangent[orbit.u.size : -1])[0] < borders.CLOSE:
            return End.GRAZING
        if self.flow.period:
            return None
        settled, lengthening = self.settled, tangent[-1] / orbit.period
        self.settled = np.inf
        if lengthening > 0:
            changes = tangent[: orbit.u.size].reshape(orbit.u.shape) / lengthening
            if endings.nears_homoclinic(orbit, pace / lengthening, changes, self.settings.tolerance):
                self.settled = min(settled, orbit.period)
        # A canard can begin among values that are minute beside their fields, so the signs must last.
        return End.HOMOCLINIC if orbit.period >= (1.3 if is_small(self.flow) else 1) * self.settled else None

    def record(self, node: Node, reading: EventTests, event: Event) -> PointRecord:
        orbit = self.orbit(node.u, node.p)
        flow, report, accuracy = (
            orbit.flow,
            CycleReport(orbit),
            Accuracy(orbit, self.settings.tolerance, reading.spectrum),
        )
        if isinstance(event, _Unturned) and abs(node.tangent[-1]) < 1e-6 * self.settings.limits.typical(node.p):
            event = Event("fold", event.tests)
        count = len(reading.positive - set(event.tests))
        stability: dict[str, float] = {"unstable": count}
        if flow.discount is not None:
            stability = {"defect": max(count - len(flow.fields) // 2, 0), "value": report.value()}
        mesh = orbit.mesh if self.phase else self.mesh
        arrays = {
            **flow.arrays(orbit(np.array([report.start]))[0]),
            "multipliers": self._multipliers(reading.spectrum, accuracy.window),
            "orbit": orbit.y.copy(),
            "time_vertices": mesh.breaks,
            **({"time_anchors": mesh.anchors} if len(mesh.anchors) else {}),
        }
        measures = {
            "period": orbit.period,
            **stability,
            **event.measures,
            "error": accuracy.error + self._bias(node, orbit),
        }
        record = PointRecord(event.kind, flow.parameters, report.values(), measures, report.profiles(), arrays)
        self._accuracies[record] = accuracy
        return record

    def _bias(self, node: Node, orbit: Orbit) -> float:
        """How far a regularization of the flow has moved the states' means, the period and p, relative."""
        if (change := orbit.flow.bias(orbit.u, orbit.t)) is None:
            return 0.0
        on_branch, load = node.tangent.any(), np.zeros(len(node.x))
        load[: change.size] = (orbit.spans * change).ravel()
        step = node.solve(load) if on_branch else np.append(node.solve(load[:-1]), 0.0)

        def measured(move: np.ndarray) -> np.ndarray:
            """The states at the nodes, and then the period and p."""
            states = (move[: change.size].reshape(change.shape) / orbit.sizes)[:, ~orbit.flow.backward]
            period = 0.0 if orbit.flow.period else move[-2] / orbit.period
            return np.append(states, [period, move[-1] / self.settings.limits.typical(node.p)])

        # A move along the branch is no error, and a costate that only the regularization makes may cause a long one.
        shift, way = measured(step), measured(node.tangent)
        shift -= way * (way @ shift) / (way @ way) if on_branch else 0.0
        means = orbit.mesh.weights @ shift[:-2].reshape(len(change), -1)
        return float(np.abs([*means, *shift[-2:]]).max())

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        accuracy = self._accuracies[record]
        orbit, anchors = accuracy.orbit, self.mesh.anchors
        switches = anchors if self.phase else orbit.flow.switches
        if len(switches) > len(anchors):
            return self.anew(orbit.flow, orbit.mesh.anchored(switches), orbit)
        if self.crossings and not self._last and self._landings < _LANDINGS and self.crossings.margin(orbit) < -1e-8:
            other = self.anew(orbit.flow, landed(orbit), orbit)
            other._landings = self._landings + 1
            return other
        base = orbit.mesh if len(switches) == len(anchors) else self.mesh
        mesh = accuracy.time_mesh(base, self._proven) if accuracy.pieces.max() > 1 else None
        # An error in time that is far too great shows up as one in space too.
        flow = accuracy.finer_flow() if mesh is None or accuracy.pieces.max() < 2 else None
        if not (mesh or flow or (self._proven and self.phase and not self.phase.holds(orbit))):
            return None
        mesh = mesh or base
        if self.phase and (last := self._last):  # the step is taken again from there
            mesh, orbit = mesh.moved(orbit.mesh, last.mesh), last
        return self._successor(flow or self.flow, mesh, orbit)

    def renewed(self, node: Node, record: PointRecord) -> Self | None:
        """After a good step: on a mesh that will serve the next ones better, or with this cycle as the reference."""
        accuracy = self._accuracies[record]
        orbit, anchors = accuracy.orbit, self.mesh.anchors
        if not self.phase and len(orbit.flow.switches) != len(anchors):
            return None
        mesh = accuracy.time_mesh(orbit.mesh, afresh=True)
        if self.phase:
            stale = not self.phase.suits(orbit)
        else:
            stale = np.abs(orbit.mesh.anchors - anchors).max(initial=0.0) * len(anchors) > _DRIFT
        return self._successor(self.flow, mesh or orbit.mesh, orbit) if mesh or stale else None

    def _successor(self, flow: VectorField, mesh: PeriodMesh, reference: Orbit) -> Self:
        """One that goes on with the same family."""
        successor = self.anew(flow, mesh, reference)
        successor._folds, successor._landings, successor.settled = self._folds, self._landings, self.settled
        successor._last = successor.phase.reference if self._last and successor.phase else None
        return successor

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
        """A cycle is its own reference. At a Hopf point, the critical mode is."""
        arrays, period, p = record.arrays, record.measures["period"], record.parameters[self.settings.parameter]
        mesh = PeriodMesh(arrays["time_vertices"], arrays["orbit"].shape[1], arrays.get("time_anchors", np.empty(0)))
        flow, u = self.flow.restored(record).at(p), arrays["orbit"].reshape(len(mesh.times), -1)
        reference = u + wave(arrays["mode"], mesh) if "mode" in arrays else u
        problem = self.anew(flow, mesh, Orbit(flow, mesh, reference, period))
        return problem, problem.point(u, period, p)

    def anew(self, flow: VectorField, mesh: PeriodMesh, reference: Orbit) -> Self:
        return type(self)(flow, mesh, self.settings, reference)

    @np.errstate(all="ignore")
    def _multipliers(self, logs: np.ndarray, window: tuple[float, float]) -> np.ndarray:
        """Those that the mesh resolves, and the trivial one, by decreasing modulus."""
        kept = (logs.real > window[0]) & (logs.real < window[1]) & (np.abs(logs) != BEYOND)
        logs = np.append(logs[kept], [] if self.flow.period else [0])
        logs = logs[np.argsort(-logs.real, kind="stable")]
        real = np.isin(np.abs(logs.imag), (0, np.pi))
        return np.where(real, np.exp(logs.real) * np.cos(logs.imag), np.exp(logs)).astype(complex)


def wave(mode: np.ndarray, mesh: PeriodMesh) -> np.ndarray:
    """Re(mode·e^(iωt)) at the nodes."""
    return np.outer(np.exp(2j * np.pi * mesh.times), mode).real
