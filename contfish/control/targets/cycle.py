"""A saddle cycle as the target of paths.

With n states, the paths that wind towards it fill a manifold of dimension n. Near the phase θ that is
λ − λ̂(θ) = P(θ) (v − v̂(θ)), where P is the periodic solution of the Riccati equation. A path joins a free cycle
at the phase that is nearest to its last state. Under forcing it lasts whole periods, and so joins at t = 0.
"""

from contextlib import suppress
from copy import copy

import numpy as np
import scipy.linalg as la
from scipy.interpolate import CubicSpline, make_interp_spline

from contfish.bvp.mesh import FIRST, LAST, TimeMesh
from contfish.bvp.sweep import Blocks, RiccatiFactors
from contfish.continuation.newton import damped_newton
from contfish.continuation.parameter import Range
from contfish.continuation.scales import field_sizes
from contfish.control.targets.saddle import GONE, NoSaddle
from contfish.control.targets.target import Target
from contfish.periodic import timemesh as periodic
from contfish.periodic.models import ModelFlow
from contfish.periodic.orbit import Orbit
from contfish.periodic.problem import CycleProblem
from contfish.periodic.report import CycleReport
from contfish.periodic.system import CycleSettings
from contfish.records import PointRecord
from contfish.space.discretization import Discretization
from contfish.space.outputs.accounts import discounts, earnings
from contfish.steady import problem as spatial

MOST_ELEMENTS = 2000
"""That a coarse path may need for its last approach."""

_PARTS = 6  # of each of the cycle's elements, on the mesh for P
_PIECES = 200  # of a period, each with three Gauss points, for what players earn in it
_BESIDE = 1e-10  # how far from a switch of the forcing its two samples lie, relative
_MOST_SWEEPS = 2000
_STRONGEST = 12.0  # a faster decay than by e to this power in a period is lost in the errors of the multipliers


def flow_on(space: Discretization) -> ModelFlow:
    """The canonical system at the model's own parameters."""
    return ModelFlow(spatial.ModelProblem(space, spatial.Settings(1.0)), 0.0)


def fixed(tolerance: float) -> CycleSettings:
    """The settings of a CycleProblem in which no parameter varies."""
    return CycleSettings("", Range(-1.0, 1.0), tolerance)


def stored_orbit(point: PointRecord, space: Discretization) -> Orbit:
    """The cycle of a point, on the point's own meshes, as a guess for the model of `space`."""
    flow, y = flow_on(space).restored(point), point.arrays["orbit"]
    mesh = periodic.PeriodMesh(point.arrays["time_vertices"], y.shape[1], point.arrays.get("time_anchors", np.empty(0)))
    mesh = mesh.following(flow.switches) if flow.rigid else mesh
    return Orbit(flow, mesh, y.reshape(-1, y.shape[2]), flow.period or point.period)


def posed(orbit: Orbit, tolerance: float) -> tuple[CycleProblem, np.ndarray]:
    """The problem of the cycle near this orbit, and its unknowns."""
    problem = CycleProblem(orbit.flow, orbit.mesh, fixed(tolerance), orbit)
    return problem, problem.placed(orbit)[:-1]


class Cycle(Target):
    """The whole cycle, seen from one `phase`, to which `u` and `feedback` belong. Phases count in periods."""

    def __init__(self, orbit: Orbit) -> None:
        assert isinstance(orbit.flow, ModelFlow)
        super().__init__(orbit.flow.galerkin)
        self.orbit, self.period, self.forced = orbit, orbit.period, bool(orbit.flow.period)
        self._mean_objective = float(orbit.mesh.weights @ orbit.flow.objective(orbit.u, orbit.t))
        peaks, swings = (field_sizes(a, self.space.fields) for a in (np.abs(orbit.u).max(axis=0), np.ptp(orbit.u, 0)))
        # A path that is near a small cycle only by the measure of its states may yet end at the steady state inside.
        self.sizes = peaks if self.forced else np.clip(swings, 1e-3 * peaks, peaks)
        self._scale = np.where(peaks > 0, peaks, peaks.max() or 1.0)
        first = 0.0 if self.forced else orbit.mesh.breaks[0]
        inner = np.mod(orbit.mesh.breaks - first, 1.0)
        inner = np.unique(inner[(inner > 1e-9) & (inner < 1 - 1e-9)])
        self._vertices = first + np.array([0.0, *inner[np.diff(inner, prepend=0.0) > 1e-9], 1.0])
        self._phases = TimeMesh(self._vertices).divided(_PARTS).breaks
        self._samples = orbit(self._phases)
        self._samples[-1] = self._samples[0]
        feedbacks, self._transfers = self._riccati()
        self._feedback_at = make_interp_spline(self._phases, feedbacks, 1)
        self._states_at = CubicSpline(self._phases, self._samples[:, self.states], bc_type="periodic")
        self._metric = self._whitening()
        self._rates = self._floquet_rates()
        self._pinned = self.forced
        self._look_from(first)

    @classmethod
    def near(cls, guess: Orbit, space: Discretization) -> "Cycle":
        """The cycle on `space` that belongs to one on any mesh."""
        problem, u = posed(guess.on(flow_on(space), guess.mesh), 1.0)
        if (solved := damped_newton(problem, u, 0.0, iterations=12).u) is None:
            raise NoSaddle(GONE)
        with suppress(np.linalg.LinAlgError):
            return cls(problem.orbit(solved, 0.0))
        raise NoSaddle("the linearization about the cycle is singular")

    @property
    def rates(self) -> np.ndarray:
        return self._rates

    @property
    def objective(self) -> float:
        return self._mean_objective

    def on(self, space: Discretization) -> "Cycle":
        return self if space is self.space else Cycle.near(self.orbit, space)._seen_at(self.phase)

    def end_for(self, v: np.ndarray) -> "Cycle":
        return self if self._pinned else self._joined_from(v)

    def pinned_near(self, v: np.ndarray) -> "Cycle":
        """The cycle with the end condition of one phase for all states. Far from it, the nearest phase may jump."""
        cycle = self._seen_at(self._nearest(v))
        cycle._pinned = True
        return cycle

    def distance(self, v: np.ndarray) -> float:
        return float(np.abs((v - self.end_for(v).u[self.states]) / self._units).max())

    def costates_at(self, v: np.ndarray) -> np.ndarray:
        return Target.costates_at(self.end_for(v), v)

    def staying(self, times: np.ndarray) -> np.ndarray:
        return self.orbit(self.phase + times / self.period)

    def suited(self, mesh: TimeMesh) -> TimeMesh:
        """A mesh that follows the cycle; under forcing, to the end of a period and through every switch."""
        if not self.forced:
            return mesh.divided(np.ceil(mesh.lengths / self.longest - 1e-9).astype(int))
        periods = np.arange(np.ceil(mesh.horizon / self.period - 1e-9))
        return mesh.through(self.period * np.append(periods[:, None] + self._vertices[:-1], len(periods)))

    def beside_switches(self, times: np.ndarray) -> np.ndarray:
        """Times for samples, with one on each side of a switch of the forcing in place of the switch itself."""
        laps = np.arange(times[-1] / self.period + 1)
        switches = self.period * (laps[:, None] + self.orbit.flow.switches).ravel()
        switches = switches[(switches > _BESIDE * self.period) & (switches < times[-1] * (1 + _BESIDE))]
        before, after = switches * (1 - _BESIDE), switches * (1 + _BESIDE)
        clear = times[np.searchsorted(before, times) == np.searchsorted(after, times)]
        return np.unique([*clear, *before, *np.minimum(after, times[-1])])

    def approach(self, v: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The linear path from v. It is linearized afresh in each period, since its phase drifts."""
        rows = np.empty((len(times), self.space.size))
        laps, fractions = np.divmod(times / self.period, 1.0)
        for lap in range(int(laps.max()) + 1):
            *course, last = self._joined_from(v)._lap(v, np.append(fractions[laps == lap], 1.0))
            rows[laps == lap], v = np.reshape(course, (-1, len(last))), last[self.states]
        return rows

    def excess(self, v: np.ndarray) -> float:
        """The value from v, less that of earning the cycle's mean for ever."""
        end = self.end_for(v)
        return CycleReport(self.orbit, end.phase).value() + end.worth(v) - self.objective / self.galerkin.discount

    def earnings_after(self, v: np.ndarray, time: float) -> dict[str, float]:
        galerkin, lap = self.galerkin, TimeMesh(np.linspace(0, self.period, _PIECES + 1))
        rates = earnings(galerkin, galerkin.nodal(self.approach(v, lap.times)), time + lap.times)
        return {
            name: float(lap.weights * np.exp(-rho * lap.times) @ rates[name] / -np.expm1(-rho * self.period))
            for name, rho in discounts(galerkin).items()
        }

    def worth(self, v: np.ndarray) -> float:
        """λ̂·(v − v̂), which to first order is what v is worth beyond the cycle, if the costates are derived."""
        return float(self.u[self.costates] @ self.mass[np.ix_(self.states, self.states)] @ (v - self.u[self.states]))

    @property
    def elapsed(self) -> float:
        """The time from the cycle's own t = 0 to its phase."""
        return float(np.mod(self.phase - CycleReport(self.orbit).start, 1.0) * self.period)

    @property
    def longest(self) -> float:
        """A time element that still follows it."""
        return self.period * min(1 / 10, float(np.median(np.diff(self._vertices))))

    @property
    def _units(self) -> np.ndarray:
        return np.where(self.sizes > 0, self.sizes, self._scale)[self.states]

    def _joined_from(self, v: np.ndarray) -> "Cycle":
        return self if self.forced else self._seen_at(self._nearest(v))

    def _seen_at(self, phase: float) -> "Cycle":
        cycle = copy(self)
        cycle._look_from(phase)
        return cycle

    def _look_from(self, phase: float) -> None:
        self.phase = self._phases[0] + np.mod(phase - self._phases[0], 1.0)
        self.u, self.feedback = self.orbit(np.array([self.phase]))[0], self._feedback_at(self.phase)

    def _nearest(self, v: np.ndarray) -> float:
        """The phase whose state is closest to v. The end condition depends on it only to second order."""
        if not np.isfinite(v).all():
            return self.phase
        j = np.linalg.norm((self._samples[:, self.states] - v) @ self._metric, axis=1).argmin()
        phase, reach = self._phases[j], np.diff(self._phases).max()
        for _ in range(20):
            gap = (v - self._states_at(phase)) @ self._metric
            slope, bend = (self._states_at(phase, order) @ self._metric for order in (1, 2))
            step = slope @ gap / max(slope @ slope - bend @ gap, 0.2 * slope @ slope, 1e-300)
            phase += np.clip(step, -reach, reach)
            if abs(step) < 1e-10:
                break
        return float(phase)

    def _whitening(self) -> np.ndarray:
        """A map of the states to coordinates in which the cycle is round, so that its opposite sides lie apart."""
        centred = (self.orbit.u - self.orbit.mean)[:, self.states] / self._units
        spreads, axes = la.eigh(centred.T @ (self.orbit.mesh.weights[:, None] * centred))
        return axes / np.sqrt(np.abs(spreads) + 1e-2 * spreads[-1] + 1e-300) / self._units[:, None]

    @np.errstate(all="ignore")
    def _riccati(self) -> tuple[np.ndarray, np.ndarray]:
        """P at each phase, and the matrices that take v − v̂ to the next: sweep backward until P repeats."""
        mesh, states, costates, scale = TimeMesh(self._phases), self.states, self.costates, self._scale
        blocks, bands = Blocks(self.mass, states, costates, scale), self.galerkin.bands(*self.orbit.at(mesh.times))
        units, last = scale[costates, None] / scale[states], np.zeros((len(states), len(states)))
        for _ in range(_MOST_SWEEPS):
            responses = RiccatiFactors(blocks, bands, mesh.lengths * self.period, last).responses
            feedbacks = np.einsum("k,ekab->eab", FIRST, responses[:, :, costates])
            change, last = np.abs((feedbacks[0] - last) / units).max(), feedbacks[0]
            if not np.isfinite(change):
                break
            if change <= 1e-7 * np.abs(last / units).max() + 1e-12:
                return np.vstack([feedbacks, last[None]]), np.einsum("k,ekab->eab", LAST, responses[:, :, states])
        raise NoSaddle("the feedback about the cycle does not settle, so it has no stable manifold to end on")

    def _floquet_rates(self) -> np.ndarray:
        """The slowest rate at which paths approach, and the fastest at which anything moves."""
        monodromy = np.eye(len(self.states))
        for transfer in self._transfers:
            monodromy = transfer @ monodromy
        multipliers = np.linalg.eigvals(monodromy)
        if not self.forced:
            multipliers = np.delete(multipliers, np.abs(multipliers - 1).argmin())
        decay = min(-np.log(np.abs(multipliers).max(initial=1e-300)), _STRONGEST)
        if not decay > 6 * (len(self._vertices) - 1) / MOST_ELEMENTS:
            raise NoSaddle("paths approach the cycle too slowly to be followed to it")
        jacobian = self.galerkin.jacobians(*self.orbit.at(self._phases[:1]))[0]
        fastest = np.abs(np.linalg.eigvals(np.linalg.solve(self.mass, jacobian))).max()
        return -np.array([decay / self.period, max(fastest, _STRONGEST / self.period)])

    def _lap(self, v: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """The linear path from v, at these fractions of the period that begins at this phase."""
        count, first = len(self._transfers), int(np.abs(self._phases[:-1] - self.phase).argmin())
        order, gaps = (first + np.arange(count)) % count, [v - self.u[self.states]]
        for transfer in self._transfers[order]:
            gaps.append(transfer @ gaps[-1])
        passed = np.append(0.0, np.cumsum(np.diff(self._phases)[order]))
        gap = make_interp_spline(passed, np.array(gaps), 1, check_finite=False)(fractions)
        phases = self._phases[0] + np.mod(self.phase + fractions - self._phases[0], 1.0)
        rows = self.orbit(phases)
        rows[:, self.states] += gap
        rows[:, self.costates] += np.einsum("tab,tb->ta", self._feedback_at(phases), gap)
        return rows
