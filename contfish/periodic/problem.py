"""The cycles of a flow as a Problem for the engine: their multipliers, events, ends, records and new meshes."""

from typing import Self, cast
from weakref import WeakKeyDictionary

import numpy as np

from contfish.continuation.system import Event, EventTests, Node, Place, Rejected
from contfish.linear.matrices import Solvable
from contfish.periodic import borders, endings
from contfish.periodic.accuracy import Accuracy, is_small, leading_window
from contfish.periodic.crossings import landed
from contfish.periodic.dense.floquet import log_eigenvalues
from contfish.periodic.dense.jacobian import CollocationJacobian
from contfish.periodic.flow import VectorField
from contfish.periodic.orbit import Orbit
from contfish.periodic.report import CycleReport
from contfish.periodic.sparse.jacobian import SparseJacobian
from contfish.periodic.sparse.subspace import BEYOND
from contfish.periodic.system import CycleSettings, CycleSystem
from contfish.periodic.timemesh import PeriodMesh
from contfish.records import End, PointKind, PointRecord

FAR = 30.0
"""Tests are cut off here, where they say nothing of an event."""
REAL = 1e-4
"""Rounding may turn a double real multiplier into a pair with up to this angle."""

_DRIFT = 0.1  # of a mean season: how far the switches may move before a rigid mesh is laid out about them anew
_LANDINGS = 4  # so often the crossings of a first cycle may be sought anew


class _Unturned(Event):
    """A multiplier passes 1 and no turn is seen: a branch point, or a fold too flat to show, as in a canard."""


class CycleProblem(CycleSystem):
    """The Problem of the cycles on one mesh. It is Piecewise, with borders at thresholds."""

    extrapolates = True

    def __init__(
        self, flow: VectorField, mesh: PeriodMesh, settings: CycleSettings, reference: Orbit | None = None
    ) -> None:
        super().__init__(flow, mesh, settings, reference)
        self._accuracies: WeakKeyDictionary[PointRecord, Accuracy] = WeakKeyDictionary()
        # Until a step has been completed on a mesh it is only refined, so that no two points undo each other's.
        self._proven = False
        self._folds = endings.Folds()
        self._landings = 0
        self.settled = np.inf
        """The period from which on the family has looked homoclinic."""
        self._last: Orbit | None = None

    def indicators(self, x: np.ndarray, jacobian: Solvable) -> EventTests:
        """The multipliers' log moduli as test functions. The spectrum has their logarithms, but the trivial one."""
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

    def event(self, indicators: EventTests, vanishing: tuple[int, ...], turn: PointKind | None) -> Event | None:
        angles = np.abs(indicators.spectrum[list(vanishing)].imag)
        if turn and not np.abs(indicators.spectrum).min(initial=np.inf) < 0.1:
            return None  # near a homoclinic orbit the parameter stands still, and rounding turns it
        neutral = int((angles < REAL).sum())
        if turn == PointKind.FOLD and neutral <= 1:
            return Event(PointKind.FOLD, vanishing)
        if turn or neutral:
            named = Event if turn or neutral > 1 else _Unturned
            return named(PointKind.BRANCH, vanishing, {"multiplicity": max(neutral, 1)})
        if (angles > np.pi - REAL).all():
            return Event(PointKind.PERIOD_DOUBLING, vanishing, {"multiplicity": len(angles)})
        return Event(PointKind.TORUS, vanishing, {"angle": float(angles.min()), "multiplicity": (len(angles) + 1) // 2})

    def beyond(self, node: Node, sizes: np.ndarray, end: End) -> Place | End:
        orbit = self.orbit(node.u, node.p)
        if (end := self.cause(orbit, sizes, end)) is not End.GRAZING:
            return end
        if not self.crossings or orbit.flow.clearance(orbit.u, orbit.t) < 1e-4:
            return End.GRAZING
        return borders.beyond(self, node, sizes) or (End.SLIDING if self.crossings.slides(orbit) else End.GRAZING)

    def cause(self, orbit: Orbit, sizes: np.ndarray, end: End) -> End:
        """Why a leg has ended. To the engine a threshold is a bound, and a homoclinic orbit may look like a stall."""
        if end is End.STALLED and self.settled < np.inf:
            return End.HOMOCLINIC
        if end is not End.STATE_BOUND:
            return end
        on_bound = self.within_bounds(orbit, sizes[self.fields]) < min(self.within_borders(orbit) + 1e-8, 1e-4)
        return end if on_bound else End.GRAZING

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

    def reached(self, orbit: Orbit, tangent: np.ndarray, pace: float) -> End | None:
        """Take note of the cycle at the end of a step. Returns whether it grazes, or has become homoclinic.

        Along the `tangent` of its unknowns, the parameters change by the fraction `pace`.
        """
        self._proven, self._last = True, orbit
        if self.crossings and self.crossings.closing(orbit, tangent)[0] < borders.CLOSE:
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

    def record(self, node: Node, indicators: EventTests, event: Event) -> PointRecord:
        orbit = self.orbit(node.u, node.p)
        flow, report = orbit.flow, CycleReport(orbit)
        accuracy = Accuracy(orbit, self.settings.tolerance, indicators.spectrum)
        if isinstance(event, _Unturned) and abs(node.tangent[-1]) < 1e-6 * self.settings.limits.typical(node.p):
            event = Event(PointKind.FOLD, event.tests)
        count = len(indicators.positive - set(event.tests))
        stability: dict[str, float] = {"unstable": count}
        if flow.discount is not None:
            stability = {"defect": max(count - len(flow.fields) // 2, 0), "value": report.value()}
        mesh = orbit.mesh if self.phase else self.mesh
        arrays = {
            **flow.arrays(orbit(np.array([report.start]))[0]),
            "multipliers": self._multipliers(indicators.spectrum, accuracy.window),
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
        """The problem on a mesh that will serve the next steps better, or with this cycle as the reference."""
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
        """The problem that goes on with the same family, on these meshes and about this reference."""
        successor = self.anew(flow, mesh, reference)
        successor._folds, successor._landings, successor.settled = self._folds, self._landings, self.settled
        successor._last = successor.phase.reference if self._last and successor.phase else None
        return successor

    @np.errstate(all="ignore")
    def _multipliers(self, logs: np.ndarray, window: tuple[float, float]) -> np.ndarray:
        """The multipliers that the mesh resolves, and the trivial one, by decreasing modulus."""
        kept = (logs.real > window[0]) & (logs.real < window[1]) & (np.abs(logs) != BEYOND)
        logs = np.append(logs[kept], [] if self.flow.period else [0])
        logs = logs[np.argsort(-logs.real, kind="stable")]
        real = np.abs(logs.imag) % np.pi == 0
        return np.where(real, np.exp(logs.real) * np.cos(logs.imag), np.exp(logs)).astype(complex)
