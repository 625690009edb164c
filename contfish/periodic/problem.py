"""The cycles of a flow, as a Problem for the engine.

The unknowns are the states at the nodes of a time mesh and then, without forcing, the period.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self, cast
from weakref import WeakKeyDictionary

import numpy as np

from contfish.continuation.curve import Range
from contfish.continuation.system import Event, Node, Reading, Rejected
from contfish.linear.matrices import Solvable
from contfish.periodic import endings
from contfish.periodic.accuracy import Accuracy, is_small, leading_window
from contfish.periodic.floquet import log_eigenvalues
from contfish.periodic.flow import Flow
from contfish.periodic.linearization import Linearization
from contfish.periodic.orbit import Orbit
from contfish.periodic.phase import Phase
from contfish.periodic.report import Report, peaks
from contfish.periodic.timemesh import TimeMesh
from contfish.records import End, PointRecord

_FAR = 30.0  # tests are cut off here, where they say nothing of an event
_CROSSING = "crossing"
"""A multiplier passes 1 and no turn is seen: a branch point, or a fold too flat to show, as in a canard explosion."""
_REAL = 1e-4  # rounding may turn a double real multiplier into a pair with up to this angle


@dataclass(frozen=True)
class Settings:
    parameter: str
    limits: Range
    tolerance: float


class CycleProblem:
    def __init__(self, flow: Flow, mesh: TimeMesh, settings: Settings, reference: Orbit | None = None) -> None:
        """A free cycle needs a `reference`, on any meshes, to hold its phase."""
        self.flow, self.mesh, self.settings = flow, mesh, settings
        self.phase = Phase(reference.on(flow.at(reference.flow.p), mesh)) if reference else None
        self.at = lru_cache(maxsize=4)(flow.at)
        self.fields = np.tile(flow.fields, len(mesh.nodes))
        if self.phase:
            self.fields = np.append(self.fields, flow.fields.max() + 1)
        self._accuracies: WeakKeyDictionary[PointRecord, Accuracy] = WeakKeyDictionary()
        # Until a step has been completed on a mesh it is only refined, so that no two points undo each other's.
        self._proven = False
        self._folds = endings.Folds()

    def orbit(self, u: np.ndarray, p: float) -> Orbit:
        flow = self.at(p)
        states = u[: len(self.mesh.nodes) * len(flow.fields)].reshape(len(self.mesh.nodes), -1)
        return Orbit(flow, self.mesh.following(flow.switches), states, flow.period or float(u[-1]))

    def point(self, states: np.ndarray, period: float, p: float) -> np.ndarray:
        return np.append(states, [period, p] if self.phase else [p])

    @np.errstate(all="ignore")
    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        residual = self.orbit(u, p).residual.ravel()
        if self.phase is None:
            return residual
        beyond = self.phase.amplitude(u[:-1]) < 0 or u[-1] <= 0
        return np.append(residual, np.nan if beyond else self.phase.offset(u[:-1]))

    def jacobian(self, u: np.ndarray, p: float) -> Linearization:
        return Linearization(self.orbit(u, p), self.phase.gradient if self.phase else None)

    def isolated(self, x: np.ndarray) -> Node:
        """The node of a cycle that is not being followed: it has no tangent to speak of."""
        jacobian = self.jacobian(x[:-1], float(x[-1]))
        return Node(x, 0 * x, jacobian, 0 * x[:-1], jacobian.solve)

    def reading(self, x: np.ndarray, jacobian: Solvable) -> Reading:
        """The spectrum holds the logarithms of the multipliers, without the trivial one."""
        linearization = cast(Linearization, jacobian)
        if not linearization.defined:
            raise Rejected
        small = is_small(self.flow)
        window = (-np.inf, np.inf) if small else leading_window(linearization.orbit)
        logs = log_eigenvalues(linearization.transfers(), window)
        rounding = 1e-8 if small else 1e-7
        return Reading(np.clip(logs.real, -_FAR, _FAR), rounding if self.flow.discount is None else -rounding, logs)

    def event(self, reading: Reading, vanishing: tuple[int, ...], turn: str | None) -> Event | None:
        angles = np.abs(reading.spectrum[list(vanishing)].imag)
        if turn and not np.abs(reading.spectrum).min(initial=np.inf) < 0.1:
            return None  # near a homoclinic orbit the parameter stands still, and rounding turns it
        neutral = int((angles < _REAL).sum())
        if turn == "fold" and neutral <= 1:
            return Event("fold", vanishing)
        if turn or neutral:
            return Event("branch" if turn or neutral > 1 else _CROSSING, vanishing, {"multiplicity": max(neutral, 1)})
        if (angles > np.pi - _REAL).all():
            return Event("period-doubling", vanishing, {"multiplicity": len(angles)})
        return Event("torus", vanishing, {"angle": float(angles.min()), "multiplicity": (len(angles) + 1) // 2})

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        orbit = self.orbit(x[:-1], float(x[-1]))
        low, high = orbit.flow.bounds

        def excess(u: np.ndarray) -> np.ndarray:
            return (np.maximum(low - u, u - high) / scale[: len(low)]).max(axis=1)

        if (at_nodes := excess(orbit.u).max()) < -0.02:
            return -float(at_nodes)
        return -float(peaks(lambda times: excess(orbit(times))[None], orbit.mesh, 5)[1][0])

    def end(self, node: Node, record: PointRecord) -> End | None:
        self._proven = True
        if self.phase is None:
            return None
        orbit, limits = self.orbit(node.u, node.p), self.settings.limits
        swelling = self.phase.amplitude(node.tangent[:-2]) / self.phase.amplitude(node.x[:-2])
        if swelling < 0 and endings.shrinks_to_hopf(orbit, node.p, -node.tangent[-1] / (2 * swelling), limits):
            return End.HOPF
        self._folds = self._folds.after(node.p, orbit.period, node.tangent[-1])
        if self._folds.converge(20 if is_small(self.flow) else 6):
            return End.HOMOCLINIC
        if not (lengthening := node.tangent[-2] / orbit.period) > 0:
            return None
        drift = abs(node.tangent[-1]) / limits.typical(node.p) / lengthening
        return End.HOMOCLINIC if endings.nears_homoclinic(orbit, drift, self.settings.tolerance) else None

    def record(self, node: Node, reading: Reading, event: Event) -> PointRecord:
        orbit = self.orbit(node.u, node.p)
        flow, report, accuracy = orbit.flow, Report(orbit), Accuracy(orbit, self.settings.tolerance)
        if event.kind == _CROSSING:
            upright = abs(node.tangent[-1]) < 1e-6 * self.settings.limits.typical(node.p)
            event = Event("fold", event.tests) if upright else replace(event, kind="branch")
        count = len(reading.positive - set(event.tests))
        stability: dict[str, float] = {"unstable": count}
        if flow.discount is not None:
            stability = {"defect": max(count - len(flow.fields) // 2, 0), "value": report.value()}
        arrays = {
            **flow.arrays(orbit(np.array([report.start]))[0]),
            "multipliers": self._multipliers(reading.spectrum, accuracy.window),
            "orbit": orbit.y.copy(),
            "time_vertices": self.mesh.vertices,
            **({"time_anchors": self.mesh.anchors} if len(self.mesh.anchors) else {}),
        }
        measures = {"period": orbit.period, **stability, **event.measures, "error": accuracy.error}
        record = PointRecord(event.kind, flow.parameters, report.values(), measures, report.profiles(), arrays)
        self._accuracies[record] = accuracy
        return record

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        accuracy = self._accuracies[record]
        orbit, anchors = accuracy.orbit, self.mesh.anchors
        switches = orbit.flow.switches
        if len(switches) > len(anchors):
            return self._with(orbit.flow, orbit.mesh.anchored(switches), orbit)
        base = orbit.mesh if len(switches) == len(anchors) else self.mesh
        mesh = accuracy.time_mesh(base, self._proven)
        # An error in time that is far too great shows up as one in space too.
        flow = accuracy.finer_flow() if mesh is None or accuracy.pieces.max() < 2 else None
        drifted = np.abs(base.anchors - anchors).max(initial=0.0) * len(anchors) > 0.1
        stale = self._proven and (drifted or (self.phase and not self.phase.suits(orbit)))
        if not (mesh or flow or stale):
            return None
        successor = self._with(flow or self.flow, mesh or base, orbit)
        successor._folds = self._folds
        return successor

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        if other is self:
            return x
        p = float(x[-1])
        orbit, flow = other.orbit(x[:-1], p), self.at(p)
        if self.phase:
            return self.point(self.phase.aligned(orbit.on(flow, orbit.mesh)), orbit.period, p)
        return self.point(orbit.on(flow, self.mesh.following(flow.switches)).u, orbit.period, p)

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        """A cycle is its own reference. At a Hopf point, the critical mode is."""
        arrays, period, p = record.arrays, record.measures["period"], record.parameters[self.settings.parameter]
        mesh = TimeMesh(arrays["time_vertices"], arrays["orbit"].shape[1], arrays.get("time_anchors", np.empty(0)))
        flow, u = self.flow.restored(record).at(p), arrays["orbit"].reshape(len(mesh.nodes), -1)
        reference = u + wave(arrays["mode"], mesh) if "mode" in arrays else u
        problem = self._with(flow, mesh, Orbit(flow, mesh, reference, period))
        return problem, problem.point(u, period, p)

    def _with(self, flow: Flow, mesh: TimeMesh, reference: Orbit) -> Self:
        return type(self)(flow, mesh, self.settings, None if flow.period else reference)

    @np.errstate(all="ignore")
    def _multipliers(self, logs: np.ndarray, window: tuple[float, float]) -> np.ndarray:
        """Those that the mesh resolves, and the trivial one, by decreasing modulus."""
        logs = np.append(logs[(logs.real > window[0]) & (logs.real < window[1])], [0] if self.phase else [])
        logs = logs[np.argsort(-logs.real, kind="stable")]
        real = np.isin(np.abs(logs.imag), (0, np.pi))
        return np.where(real, np.exp(logs.real) * np.cos(logs.imag), np.exp(logs)).astype(complex)


def wave(mode: np.ndarray, mesh: TimeMesh) -> np.ndarray:
    """Re(mode·e^(iωt)) at the nodes."""
    return np.outer(np.exp(2j * np.pi * mesh.nodes), mode).real
