"""Where a curve of cycles shrinks to a steady state: at an event of the Hopf curve that it meets there.

A fold of cycles is born at a Bautin point, and a torus point at a zero-Hopf or a double Hopf point (Kuznetsov, Elements
of Applied Bifurcation Theory, chapter 8). The augmented system of the cycles is singular there, and that of the Hopf
curve is not.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from contfish.continuation.branches.leg import BranchPlan
from contfish.continuation.curves.following import Follower
from contfish.continuation.curves.plane import ParameterPlane
from contfish.errors import ComputationError
from contfish.linear.eigenvalues import eigenvectors
from contfish.periodic.births import Birth
from contfish.periodic.curves.augmented import FOLD, TORUS
from contfish.periodic.endings import Hopf, lingers
from contfish.periodic.orbit import Orbit
from contfish.periodic.problem import CycleProblem
from contfish.records import PointRecord

BIRTHPLACES = {FOLD: ("bautin",), TORUS: ("zero-hopf", "double-hopf")}
"""The kinds of point at which each kind of curve is born."""

NEAR = 2e-3
"""The share of the parameters' ranges that may lie between such a point and the cycle next to it."""

_DETUNED = 0.05  # a small cycle's frequency is within this share of an eigenvalue at its centre
_FLAT = 1e-4  # a Lyapunov coefficient that has fallen by this factor at the end of a range is 0 there
_MOST_POINTS = 60


@dataclass(frozen=True)
class Birthplaces:
    follow: str
    hopf: Follower
    """That of the Hopf curves."""
    _known: dict[tuple[float, ...], PointRecord] = field(default_factory=dict)
    """Those that have been found, by the parameters of the cycle beside them."""

    def near(self, orbit: Orbit, remaining: np.ndarray | None = None) -> PointRecord | None:
        """The steady state at which a small cycle's curve is about to end; None if there is none.

        `remaining` is the change of the parameters that a parabola foretells, in shares of their ranges.
        """
        flow, frequency, plane = orbit.flow, 2 * np.pi / orbit.period, self.hopf.plane
        if (key := tuple(flow.parameters.values())) in self._known and remaining is None:
            return self._known[key]
        if self.follow not in BIRTHPLACES or lingers(orbit):
            return None
        (value,), *_ = eigenvectors(flow.operator.jacobian(orbit.mean), flow.operator.mass, 1j * frequency)
        if not abs(value - 1j * frequency) < _DETUNED * frequency:
            return None
        centre = PointRecord("hopf", flow.parameters, {}, {"frequency": frequency}, {}, flow.arrays(orbit.mean))

        def distance(point: PointRecord) -> float:
            return float(np.abs(shares(plane, point) - shares(plane, centre)).max())

        course = BranchPlan(plane.limits, stop=lambda point: distance(point) - 3 * NEAR, max_points=_MOST_POINTS)
        try:
            points = self.hopf.through(centre, course, lambda position, point: None).points
        except ComputationError:  # no Hopf curve passes here, so the cycle is not as small as it seems
            return None
        found = min(self._among(points), key=distance, default=None)
        if found is not None:
            self._known[key] = found
        if found is None or remaining is None:
            return found
        # A parameter may change with the fourth power of the amplitude, and then half of its change remains.
        missed = np.abs(shares(plane, found) - shares(plane, centre) - remaining).max()
        return found if missed < 0.6 * np.abs(remaining).max() + 1e-9 else None

    def _among(self, points: tuple[PointRecord, ...]) -> list[PointRecord]:
        """A test that vanishes just at the end of a range makes no event there."""
        found = [point for point in points if point.kind in BIRTHPLACES[self.follow]]
        if found or self.follow != FOLD:
            return found
        sizes = np.abs([point.measures.get("lyapunov", np.nan) for point in points])
        return [replace(points[end], kind="bautin") for end in (0, -1) if sizes[end] < _FLAT * np.nanmax(sizes)]


def birth_at(cycles: CycleProblem, plane: ParameterPlane, point: PointRecord) -> Birth:
    """The cycles about a point of a Hopf curve."""
    p, frequency = point.parameters[plane.p], point.measures["frequency"]
    flow = cycles.flow.restored(point).at(p, {plane.q: point.parameters[plane.q]})
    u = flow.steady.restore(point)[1][:-1]
    (value,), right, left = eigenvectors(flow.operator.jacobian(u), flow.operator.mass, 1j * frequency)
    return Birth(flow, Hopf(u, p, float(value.imag), right[:, 0], left[:, 0]), cycles.settings)


def as_cycle(birth: Birth, point: PointRecord) -> PointRecord:
    """The birthplace as a cycle with no amplitude."""
    record = birth.record()
    measures = {name: value for name, value in record.measures.items() if name != "lyapunov"}
    if point.kind == "bautin":
        measures["lyapunov"] = 0.0
    else:
        measures["angle"] = _second_angle(point.arrays["eigenvalues"], birth.hopf.frequency)
    return replace(record, kind=point.kind, measures=measures)


def shares(plane: ParameterPlane, point: PointRecord) -> np.ndarray:
    """The two parameters of a point, in the order and in the widths of their ranges."""
    return np.array([point.parameters[name] / limits.width for name, limits in plane.ranges.items()])


def _second_angle(eigenvalues: np.ndarray, frequency: float) -> float:
    """How far the other mode on the imaginary axis turns in one period, from 0 to π."""
    others = eigenvalues[eigenvalues.imag >= 0]
    others = np.delete(others, np.abs(others - 1j * frequency).argmin())
    return float(np.arccos(np.cos(2 * np.pi * others[np.abs(others.real).argmin()].imag / frequency)))
