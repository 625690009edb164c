"""Where a curve of cycles shrinks to a steady state: at an event of the Hopf curve that it meets there.

A fold of cycles is born at a Bautin point, and a torus point at a zero-Hopf or a double Hopf point (Kuznetsov, Elements
of Applied Bifurcation Theory, chapter 8). The augmented system of the cycles is singular there, and that of the Hopf
curve is not.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.curves.following import Follower
from contfish.continuation.curves.plane import ParameterPlane
from contfish.errors import ComputationError
from contfish.linear.eigenvalues import eigenvectors
from contfish.periodic.curves.augmented import FOLD, TORUS
from contfish.periodic.endings import Hopf, lingers
from contfish.periodic.families.births import Birth
from contfish.periodic.orbit import Orbit
from contfish.periodic.problem import CycleProblem
from contfish.records import PointKind, PointRecord

BIRTHPLACES: dict[str, tuple[PointKind, ...]] = {
    FOLD: (PointKind.BAUTIN,),
    TORUS: (PointKind.ZERO_HOPF, PointKind.DOUBLE_HOPF),
}
"""The kinds of point at which each kind of curve is born."""

_NEAR = 2e-3  # the fraction of the parameters' ranges that may lie between such a point and the cycle next to it
_DETUNED = 0.05  # a small cycle's frequency is within this fraction of an eigenvalue at its centre
_FLAT = 1e-4  # a Lyapunov coefficient that has fallen by this factor at the end of a range is 0 there
_MOST_POINTS = 60


class Birthplaces:
    """Finds the points at which one kind of curve is born, by following Hopf curves, and remembers them."""

    def __init__(self, follow: str, hopf: Follower) -> None:
        self.follow, self._hopf, self._plane = follow, hopf, hopf.plane
        self._found: list[PointRecord] = []

    def ends_here(self, orbit: Orbit, remaining: np.ndarray) -> bool:
        """Whether a curve is about to shrink to a steady state, after the change that a parabola foretells.

        `remaining` is that of the parameters, in the order and in the widths of their ranges.
        """
        flow, frequency, reach = orbit.flow, 2 * np.pi / orbit.period, np.abs(remaining).max()
        if self.follow not in BIRTHPLACES or not reach < _NEAR or lingers(orbit):
            return False
        (value,), *_ = eigenvectors(flow.jacobian(orbit.mean, 0.0), flow.mass, 1j * frequency)
        if not abs(value - 1j * frequency) < _DETUNED * frequency:
            return False
        ranges = zip(self._plane.ranges.items(), remaining, strict=True)
        ahead = {
            name: limits.clip(flow.parameters[name] + fraction * limits.width) for (name, limits), fraction in ranges
        }
        if not self.beside(ahead):
            arrays = flow.arrays(orbit.mean)
            self._search(
                PointRecord(PointKind.HOPF, {**flow.parameters, **ahead}, {}, {"frequency": frequency}, {}, arrays)
            )
        # A torus's birthplace may be a branch point of steady states, which the Hopf curve need not show.
        if self.follow == TORUS:
            return True
        # The parameters stand as still at a cusp. And one may change with the fourth power of the amplitude.
        found = self.beside(ahead)
        return found is not None and self._distance(found.parameters, ahead) < 0.6 * reach + 1e-9

    def beside(self, parameters: Mapping[str, float]) -> PointRecord | None:
        """The birthplace that has been found near these parameters, if any."""
        near = [point for point in self._found if self._distance(point.parameters, parameters) < 2 * _NEAR]
        return min(near, key=lambda point: self._distance(point.parameters, parameters), default=None)

    def _search(self, guess: PointRecord) -> None:
        def beyond(point: PointRecord) -> float:
            return self._distance(point.parameters, guess.parameters) - 2 * _NEAR

        plan = BranchPlan(self._plane.limits, stop=beyond, max_points=_MOST_POINTS)
        try:
            points = self._hopf.through(guess, plan, lambda position, point: None).points
        except ComputationError:  # no regular Hopf curve passes here
            return
        self._found += self._among(points)

    def _distance(self, a: Mapping[str, float], b: Mapping[str, float]) -> float:
        return max(abs(a[name] - b[name]) / limits.width for name, limits in self._plane.ranges.items())

    def _among(self, points: tuple[PointRecord, ...]) -> list[PointRecord]:
        """The birthplaces among a Hopf curve's points. A test that vanishes just at a range's end makes no event."""
        found = [point for point in points if point.kind in BIRTHPLACES[self.follow]]
        if found or self.follow != FOLD:
            return found
        sizes = np.abs([point.lyapunov for point in points])
        return [replace(points[end], kind=PointKind.BAUTIN) for end in (0, -1) if sizes[end] < _FLAT * np.nanmax(sizes)]


def birth_at(cycles: CycleProblem, plane: ParameterPlane, point: PointRecord) -> Birth:
    """The cycles about a point of a Hopf curve."""
    p, frequency = point.parameters[plane.p], point.frequency
    flow = cycles.flow.restored(point).at(p, {plane.q: point.parameters[plane.q]})
    u = flow.steady.restore(point)[1][:-1]
    (value,), right, left = eigenvectors(flow.operator.jacobian(u), flow.operator.mass, 1j * frequency)
    return Birth(flow, Hopf(u, p, float(value.imag), right[:, 0], left[:, 0]), cycles.settings)


def as_cycle(birth: Birth, point: PointRecord) -> PointRecord:
    """The birthplace as a cycle with no amplitude."""
    record = birth.record()
    measures = {name: value for name, value in record.measures.items() if name != "lyapunov"}
    if point.kind == PointKind.BAUTIN:
        measures["lyapunov"] = 0.0
    else:
        measures["angle"] = _second_angle(point.arrays["eigenvalues"], birth.hopf.frequency)
    return replace(record, kind=point.kind, measures=measures)


def _second_angle(eigenvalues: np.ndarray, frequency: float) -> float:
    """How far the other mode on the imaginary axis turns in one period, from 0 to π."""
    others = eigenvalues[eigenvalues.imag >= 0]
    others = np.delete(others, np.abs(others - 1j * frequency).argmin())
    return float(np.arccos(np.cos(2 * np.pi * others[np.abs(others.real).argmin()].imag / frequency)))
