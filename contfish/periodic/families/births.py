"""The first cycle of a family that is born at a Hopf point."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from contfish.continuation.curve import Curve
from contfish.continuation.failures import Failure
from contfish.continuation.scales import field_sizes
from contfish.continuation.system import Event, Place, Rejected
from contfish.periodic.accuracy import Accuracy, first_mesh, is_small
from contfish.periodic.endings import NEAR, Hopf
from contfish.periodic.flow import VectorField
from contfish.periodic.orbit import Orbit
from contfish.periodic.problem import CycleProblem
from contfish.periodic.system import CycleSettings, wave
from contfish.periodic.timemesh import PeriodMesh
from contfish.records import PointKind, PointRecord
from contfish.steady.lyapunov import first_lyapunov

_NONLINEAR = 2e-2  # the fraction by which the Jacobian changes along the first cycle
_TRIES = 12  # ever smaller amplitudes


class Birth:
    """The small cycles u + ε Re(q e^(iωt)) of a Hopf point, on whichever side of it they lie."""

    def __init__(self, flow: VectorField, hopf: Hopf, settings: CycleSettings) -> None:
        self.hopf, self.period = hopf, 2 * np.pi / hopf.frequency
        self.flow, self.settings = flow.at(hopf.p), settings
        self.failure: Failure | None = None
        """Why no first cycle was found, unless the Hopf point lies on an end of the range."""

    @cached_property
    def problem(self) -> CycleProblem:
        """The Problem on a mesh that resolves the multipliers, with the critical mode as its reference."""
        mesh, tolerance = first_mesh(self.flow), self.settings.tolerance
        while finer := Accuracy(self._orbit(mesh, 0.0), tolerance).time_mesh(mesh, afresh=False):
            mesh = finer
        return CycleProblem(self.flow, mesh, self.settings, self._orbit(mesh, 1.0))

    def record(self) -> PointRecord:
        """The Hopf point itself, as a cycle with no amplitude."""
        hopf, problem = self.hopf, self.problem
        x = problem.point(np.tile(hopf.u, len(problem.mesh.times)), self.period, hopf.p)
        node = problem.isolated(x)
        indicators = problem.indicators(x, node.jacobian)
        lyapunov = first_lyapunov(problem.flow.operator, hopf.u, problem.flow.fields, hopf.frequency)
        critical = (int(np.abs(indicators.spectrum).argmin()),)
        measures = {"frequency": hopf.frequency, "lyapunov": lyapunov}
        record = problem.record(node, indicators, Event(PointKind.HOPF, critical, measures))
        return replace(record, arrays={**record.arrays, "mode": self._mode})

    def first_cycle(self) -> Place | None:
        """A cycle so small that no event comes before it. None if none is within the range, or after a `failure`."""
        hopf, problem, limits = self.hopf, self.problem, self.settings.limits
        swing, fraction, reach = wave(self._mode, problem.mesh), 1.0, NEAR * limits.typical(hopf.p)
        for _ in range(_TRIES):
            guess = problem.point(hopf.u + fraction * swing, self.period, hopf.p)
            sizes = field_sizes(guess[:-1], problem.fields)
            curve = Curve(problem, limits, np.where(sizes > 0, sizes, 1.0))
            direction = problem.point(fraction * swing, 0.0, 0.0)
            try:
                x = curve.correct(guess, direction)
            except Rejected as rejected:
                fraction /= 4
                self.failure = rejected.failure if limits.low + reach < hopf.p < limits.high - reach else None
                continue
            if abs(x[-1] - hopf.p) <= reach:
                return Place(problem, x, curve.unit(direction))
            fraction *= 0.8 * np.sqrt(reach / abs(x[-1] - hopf.p))  # the parameter moves as the amplitude's square
        return None

    @cached_property
    def _mode(self) -> np.ndarray:
        return _cleared(self.flow, self.hopf) * _amplitude(self.flow, self.hopf)

    def _orbit(self, mesh: PeriodMesh, fraction: float) -> Orbit:
        return Orbit(self.flow, mesh, self.hopf.u + fraction * wave(self._mode, mesh), self.period)


def _jacobian(flow: VectorField, u: np.ndarray) -> np.ndarray | sp.csr_array:
    matrix = flow.jacobian(u, 0.0)
    return matrix.dense() if is_small(flow) else matrix.sparse()


def _cleared(flow: VectorField, hopf: Hopf) -> np.ndarray:
    """The critical mode, with 0 in each field that is mere rounding, as one is that misses its own equation."""
    q, jacobian = hopf.right, _jacobian(flow, hopf.u)
    mass = np.eye(len(q)) if is_small(flow) else sp.eye_array(len(q)) if flow.mass is None else flow.mass.sparse()
    pencil = jacobian - 1j * hopf.frequency * mass
    for _ in np.unique(flow.fields):
        misses, terms = field_sizes(pencil @ q, flow.fields), field_sizes(abs(pencil) @ np.abs(q), flow.fields)
        q = np.where(misses > 1e-3 * terms, 0, q)
    return q


@np.errstate(all="ignore")
def _amplitude(flow: VectorField, hopf: Hopf) -> float:
    """An ε at which the equations are still nearly linear, found by search since no state need have a size."""
    q, adjoint = hopf.right, hopf.left
    inertia = hopf.frequency * abs(np.vdot(adjoint, q if flow.mass is None else flow.mass @ q))
    own = _jacobian(flow, hopf.u)

    def nonlinear(exponent: float, order: int) -> bool:
        """Whether the Jacobian changes at this amplitude: at order 2, by way of the other unknowns."""
        for direction in (q.real, q.imag, -q.real, -q.imag):
            change = _jacobian(flow, hopf.u + 10**exponent * direction) - own
            moved = q if order == 1 else change @ q if flow.mass is None else flow.mass.solve(change @ q)
            allowed = _NONLINEAR * inertia * (hopf.frequency if order == 2 else 1.0)
            if not np.abs(adjoint.conj() @ change) @ np.abs(moved) < allowed:
                return True
        return False

    known = np.log10(np.abs(hopf.u).max() or 1.0)
    low = next((known + shift for shift in range(-2, -40, -2) if not nonlinear(known + shift, 1)), known - 6)
    steps = ((low + shift, order) for order in (1, 2) for shift in range(2, 40, 2))
    high, order = next((step for step in steps if nonlinear(*step)), (None, 0))
    if high is None:
        return 10**low
    low = high - 2
    for _ in range(4):
        middle = (low + high) / 2
        low, high = (low, middle) if nonlinear(middle, order) else (middle, high)
    return 10**low
