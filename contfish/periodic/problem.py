"""The cycles of a flow, as a Problem for the engine.

The unknowns are the states at the nodes of a time mesh and then, without forcing, the period. A free cycle
may be shifted in time. Its phase is held by Im(w*·c) = 0, with c its first Fourier coefficient and w a
reference that is kept for as long as it serves. Re(w*·c) is an amplitude, which stays positive.
"""

from dataclasses import dataclass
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
from contfish.periodic.orbit import Orbit, harmonic_weights
from contfish.periodic.report import Report, peaks
from contfish.periodic.timemesh import TimeMesh
from contfish.records import End, PointRecord

_FAR = 30.0  # tests are cut off here, where they say nothing of an event
_REAL = 1e-4  # rounding may turn a double real multiplier into a pair with up to this angle


@dataclass(frozen=True)
class Settings:
    parameter: str
    limits: Range
    tolerance: float


class CycleProblem:
    def __init__(self, flow: Flow, mesh: TimeMesh, reference: np.ndarray | None, settings: Settings) -> None:
        """`reference` is None under forcing."""
        self.flow, self.mesh, self.reference, self.settings = flow, mesh, reference, settings
        self.at = lru_cache(maxsize=4)(flow.at)
        self.fields = np.tile(flow.fields, len(mesh.nodes))
        self._gauge = self._phase = None
        if reference is not None:
            self.fields = np.append(self.fields, flow.fields.max() + 1)
            self._gauge = np.outer(harmonic_weights(mesh), reference.conj()).ravel()
            self._phase = self._gauge.imag.copy()
        self._accuracies: WeakKeyDictionary[PointRecord, Accuracy] = WeakKeyDictionary()
        # Until a step has been completed on a mesh it is only refined, so that no two points undo each other's.
        self._proven = False

    def orbit(self, u: np.ndarray, p: float) -> Orbit:
        flow = self.at(p)
        states = u[: len(self.mesh.nodes) * len(flow.fields)].reshape(len(self.mesh.nodes), -1)
        return Orbit(flow, self.mesh.following(flow.switches), states, flow.period or float(u[-1]))

    def point(self, states: np.ndarray, period: float, p: float) -> np.ndarray:
        return np.append(states, [p] if self.reference is None else [period, p])

    @np.errstate(all="ignore")
    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        residual = self.orbit(u, p).residual.ravel()
        if self._gauge is None:
            return residual
        harmonic = self._gauge @ u[:-1]
        passed_hopf = harmonic.real < -1e-12 * np.abs(self._gauge) @ np.abs(u[:-1])
        return np.append(residual, np.nan if passed_hopf or u[-1] <= 0 else harmonic.imag)

    def jacobian(self, u: np.ndarray, p: float) -> Linearization:
        return Linearization(self.orbit(u, p), self._phase)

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
            return Event("branch", vanishing, {"multiplicity": max(neutral, 1)})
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
        if self._gauge is None:
            return None
        orbit, limits = self.orbit(node.u, node.p), self.settings.limits
        swelling = (self._gauge @ node.tangent[:-2]).real / (self._gauge @ node.x[:-2]).real
        if swelling < 0 and endings.shrinks_to_hopf(orbit, node.p, -node.tangent[-1] / (2 * swelling), limits):
            return End.HOPF
        settled = abs(node.tangent[-1]) * orbit.period < endings.SETTLED * limits.typical(node.p) * node.tangent[-2]
        return End.HOMOCLINIC if settled and endings.lingers(orbit) else None

    def record(self, node: Node, reading: Reading, event: Event) -> PointRecord:
        orbit = self.orbit(node.u, node.p)
        flow, report, accuracy = orbit.flow, Report(orbit), Accuracy(orbit, self.settings.tolerance)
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
            **({} if self.reference is None else {"phase": self.reference}),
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
            return self._with(orbit.flow, orbit.mesh.anchored(switches), None)
        base = orbit.mesh if len(switches) == len(anchors) else self.mesh
        mesh = accuracy.time_mesh(base, self._proven)
        # An error in time that is far too great shows up as one in space too.
        flow = accuracy.finer_flow() if mesh is None or accuracy.pieces.max() < 2 else None
        drifted = np.abs(base.anchors - anchors).max(initial=0.0) * len(anchors) > 0.1
        if not (mesh or flow or (self._proven and (drifted or self._astray(node)))):
            return None
        if self.reference is None or not (flow or self._astray(node)):
            return self._with(flow or self.flow, mesh or base, self.reference)
        flow = flow or orbit.flow
        carried = Orbit(flow, orbit.mesh, flow.carried(orbit.u, orbit.flow), orbit.period)
        return self._with(flow, mesh or base, reference_of(carried))

    def finer_in_time(self, record: PointRecord) -> Self | None:
        mesh = self._accuracies[record].time_mesh(self.mesh, afresh=False)
        return self._with(self.flow, mesh, self.reference) if mesh else None

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        p = float(x[-1])
        orbit, flow = other.orbit(x[:-1], p), self.at(p)
        orbit = Orbit(flow, orbit.mesh, flow.carried(orbit.u, orbit.flow), orbit.period)
        mesh, shift = self.mesh.following(flow.switches), 0.0
        if self.reference is not None and not np.array_equal(self.reference, cast(np.ndarray, other.reference)):
            shift = -float(np.angle(np.vdot(self.reference, orbit.harmonic))) / (2 * np.pi)
        same = not shift and np.array_equal(mesh.nodes, orbit.mesh.nodes)
        return self.point(orbit.u if same else orbit(mesh.nodes + shift), orbit.period, p)

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        arrays = record.arrays
        mesh = TimeMesh(arrays["time_vertices"], arrays["orbit"].shape[1], arrays.get("time_anchors", np.empty(0)))
        problem = self._with(self.flow.restored(record), mesh, arrays.get("phase"))
        p = record.parameters[self.settings.parameter]
        return problem, problem.point(arrays["orbit"], record.measures["period"], p)

    def _with(self, flow: Flow, mesh: TimeMesh, reference: np.ndarray | None) -> Self:
        return type(self)(flow, mesh, reference, self.settings)

    def _astray(self, node: Node) -> bool:
        """Whether the terms of w*·c have come to cancel, so that the phase is ill defined."""
        if self.reference is None:
            return False
        orbit = self.orbit(node.u, node.p)
        swings = np.abs(self.reference) @ np.ptp(orbit.u, axis=0)
        own = reference_of(orbit)
        held = np.vdot(self.reference, orbit.harmonic).real / swings
        return bool(held < 0.3 * np.vdot(own, orbit.harmonic).real / (np.abs(own) @ np.ptp(orbit.u, axis=0)))

    @np.errstate(all="ignore")
    def _multipliers(self, logs: np.ndarray, window: tuple[float, float]) -> np.ndarray:
        """Those that the mesh resolves, and the trivial one, by decreasing modulus."""
        logs = np.append(logs[(logs.real > window[0]) & (logs.real < window[1])], [] if self._gauge is None else [0])
        logs = logs[np.argsort(-logs.real, kind="stable")]
        real = np.isin(np.abs(logs.imag), (0, np.pi))
        return np.where(real, np.exp(logs.real) * np.cos(logs.imag), np.exp(logs)).astype(complex)


def reference_of(orbit: Orbit) -> np.ndarray:
    """The w that suits an orbit, and whose condition it meets: its own c, in units of each field's size."""
    sizes = orbit.sizes
    weighted = orbit.harmonic / sizes / sizes
    return weighted / np.vdot(weighted, orbit.harmonic).real
