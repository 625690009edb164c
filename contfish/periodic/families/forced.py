"""Find the cycles of a forced model with no guess: from the steady states of its average over time."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np

from contfish.continuation.curve import Curve
from contfish.continuation.newton import damped_newton
from contfish.continuation.parameter import Range
from contfish.continuation.scales import field_sizes
from contfish.continuation.stepping import Stalled, StepControl, follow
from contfish.continuation.system import Event, Rejected
from contfish.errors import InputError
from contfish.linear.matrices import Banded, Dense, Matrix, Solvable
from contfish.model.expressions.evaluation import evaluate
from contfish.model.layout import TIME
from contfish.periodic.accuracy import first_mesh
from contfish.periodic.crossings import landed
from contfish.periodic.families.tracing import solutions_at
from contfish.periodic.models import ModelFlow
from contfish.periodic.orbit import Orbit
from contfish.periodic.problem import CycleProblem
from contfish.periodic.signals import timed_parts
from contfish.periodic.system import CycleSettings
from contfish.periodic.timemesh import PeriodMesh, uniform
from contfish.records import PointRecord
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.maxima import probes
from contfish.steady import problem as spatial
from contfish.steady.multistart.guesses import Guesses
from contfish.steady.states import all_states, same_state

_SPURIOUS = 1e-2  # a cycle with a greater error on the finest mesh belongs to the mesh, not to the model
_STEPS, _NEWTON_STEPS = 200, 30  # the most, of the homotopy and of Newton's method

Resolved = tuple[CycleProblem, np.ndarray, PointRecord]
"""A cycle on meshes that meet the tolerance: its problem, its point and its record."""


class NoCycle(Exception):
    """A guess led to no valid cycle. The text is a clause that tells the user why."""


def check_periodic(flow: ModelFlow) -> None:
    """Refuse a forcing that does not have the period that the model states."""
    space, random = flow.space, np.random.default_rng(0)
    assert flow.period is not None
    fields = probes(flow.galerkin, "domain", 200)[:, : space.width]
    u, t = fields[:, flow.fields], random.random(len(fields)) * flow.period
    with np.errstate(all="ignore"):
        now, later, elsewhen = (flow.rates(u, times) for times in (t, t + flow.period, t[::-1]))
        differs = np.abs(later - now) > 1e-6 * (np.abs(now) + np.abs(elsewhen))
    if differs.any(axis=1).sum() > 2:
        raise InputError(
            f"{space.spec.source}, period: the equations do not repeat after t = {flow.period:g}. "
            "Give the forcing's true period, or write it in mod(t, period)."
        )


class MeanStates:
    """The search for steady states of the mean rates, at one value of a parameter after another.

    A forcing's amplitude often leaves the mean alone. Then the search of an ODE is not repeated.
    """

    def __init__(self) -> None:
        self._rates: np.ndarray | None = None
        self._points: Sequence[PointRecord] = ()

    def of(self, averaged: "_Averaged", flow: ModelFlow) -> Sequence[PointRecord]:
        if flow.space.spec.domain:
            return all_states(averaged, 0.5).points
        mean = averaged.operator({})
        samples = probes(flow.galerkin, "domain", 200)[:, : flow.space.width]
        rates = np.array([mean.residual(u) for u in samples])
        if self._rates is None or not np.allclose(rates, self._rates, rtol=1e-9, atol=0, equal_nan=True):
            self._rates, self._points = rates, all_states(averaged, 0.5).points
        return self._points


def forced_cycles(
    flow: ModelFlow, settings: CycleSettings, means: MeanStates | None = None, setbacks: list[str] | None = None
) -> Iterator[Resolved]:
    """Yield valid cycles at the flow's parameters, each on meshes that meet the tolerance. Some may repeat.

    Why a start led to none is added to `setbacks`, as a clause for the user.
    """
    p, mesh = flow.p, _forcing_mesh(flow, settings.limits)
    averaged = _Averaged(flow.space, spatial.Settings(1e-4, stability=False))
    averaged.parameters, averaged.times = flow.parameters, mesh.following(flow.switches)
    states = (means or MeanStates()).of(averaged, flow)
    starts = [(flow.restored(state), averaged.restore(state)[1][:-1]) for state in states]
    if (guesses := Guesses(flow.galerkin)).given:
        starts.append((flow, guesses.written(np.random.default_rng(0))))
    causes = [] if setbacks is None else setbacks
    if not starts:
        causes.append("the rates' mean over a period has no steady state to start from")
    for here, state in starts:
        problem = CycleProblem(here, mesh, settings)
        try:
            u = _switched_on(problem, np.tile(state, len(mesh.times)), p)
            found = cycle_near(problem.orbit(u, p), settings)
        except NoCycle as cause:
            causes.append(str(cause))
        else:
            yield found


def lies_on(problem: CycleProblem, cycle: PointRecord, branch: Sequence[PointRecord]) -> bool:
    """Whether a forced cycle lies on a branch, as its state at t = 0 tells."""
    p = cycle.parameters[problem.settings.parameter]
    return any(same_state(cycle, other) for other in solutions_at(problem, branch, p))


def resolved(orbit: Orbit, settings: CycleSettings) -> Resolved | None:
    """The `cycle_near` one guess of many, or None."""
    try:
        return cycle_near(orbit, settings)
    except NoCycle:
        return None


def cycle_near(orbit: Orbit, settings: CycleSettings) -> Resolved:
    """The valid cycle near an orbit, at its parameters and on meshes that meet the tolerance. Raises NoCycle."""
    flow, p = orbit.flow, orbit.flow.p
    problem = CycleProblem(flow, landed(orbit) if flow.has_thresholds else orbit.mesh, settings, orbit)
    guess = problem.placed(orbit)[:-1]
    while True:
        node = problem.isolated(x := np.append(_solved(problem, guess, p), p))
        try:
            record = problem.record(node, problem.indicators(x, node.jacobian), Event())
        except Rejected:
            raise NoCycle("its Floquet multipliers could not be computed") from None
        if (finer := problem.refined(node, record)) is None:
            break
        problem, guess = finer, finer.adopt(problem, x)[:-1]
    if not problem.margin(x, field_sizes(x[:-1], problem.fields) + 1e-300) > -1e-8:
        raise NoCycle("the periodic solution leaves the bounds of the states, or cannot cross a threshold")
    if not record.error < _SPURIOUS:
        raise NoCycle(f"the periodic solution keeps an error of {record.error:.0e} on the finest mesh")
    return problem, x, record


def _solved(problem: CycleProblem, guess: np.ndarray, p: float) -> np.ndarray:
    result = damped_newton(problem, guess, p, _NEWTON_STEPS)
    if result.failure:
        raise NoCycle(result.failure)
    return result.last


def _forcing_mesh(flow: ModelFlow, limits: Range) -> PeriodMesh:
    """A first mesh that sees each narrow pulse, with a vertex at each switch, also of a season about to open."""
    nearby = (flow.at(limits.clip(flow.p + shift * limits.width)).switches for shift in (0, -1e-3, 1e-3))
    mesh = first_mesh(flow).anchored(max(nearby, key=len))
    parts, fine = list(timed_parts(flow.spec)), uniform(64, 5)
    for _ in range(10):
        missed = np.zeros(mesh.elements, bool)
        actual = mesh.following(flow.switches)
        for part in parts:
            seen, true = (
                np.reshape(evaluate(part, {**flow.parameters, TIME: actual.spread(s) * flow.period}), (-1, len(s))) @ w
                for s, w in ((mesh.element.nodes, mesh.element.weights), (fine.times, fine.weights))
            )
            missed |= np.abs(seen - true) * actual.lengths > 1e-3 * np.abs(true) @ actual.lengths
        if not missed.any() or len(missed) > 100:
            break
        mesh = mesh.divided(1 + missed)
    return mesh


@np.errstate(all="ignore")
def _switched_on(problem: CycleProblem, constant: np.ndarray, p: float) -> np.ndarray:
    """Follow a constant state while the force that holds it still is taken away: a Newton homotopy. Raises NoCycle."""
    homotopy = _Homotopy(problem, p, problem.residual(constant, p))
    if not homotopy.force.any():
        return constant
    drift = problem.jacobian(constant, p).solve(homotopy.force)
    sizes = np.fmax(field_sizes(constant, problem.fields), 0.3 * field_sizes(drift, problem.fields))
    curve = Curve(homotopy, Range(0.0, 1.0), np.where(sizes > 0, sizes, 1.0), accuracy=1e-7)
    with suppress(Rejected, Stalled):
        start = curve.node(np.append(constant, 0.0), curve.along_parameter())
        for node in islice(follow(curve, start, StepControl(0.1, longest=1.0, turn=0.2)), _STEPS):
            if node.p == 1:
                return node.u
    return _solved(problem, constant, p)


@dataclass(frozen=True)
class _Homotopy:
    problem: CycleProblem
    p: float
    force: np.ndarray

    @property
    def fields(self) -> np.ndarray:
        return self.problem.fields

    def residual(self, u: np.ndarray, homotopy: float) -> np.ndarray:
        return self.problem.residual(u, self.p) - (1 - homotopy) * self.force

    def jacobian(self, u: np.ndarray, homotopy: float) -> Solvable:
        return self.problem.jacobian(u, self.p)


class _Averaged(spatial.ModelProblem):
    """The steady states of the rates' mean over one period."""

    parameters: Mapping[str, float]
    times: PeriodMesh

    def on(self, space: Discretization) -> "_Averaged":
        other = super().on(space)
        other.parameters, other.times = self.parameters, self.times
        return other

    def operator(self, changed: Mapping[str, float]) -> Galerkin:
        return _Mean(self.space, self.parameters, self.times)


class _Mean(Galerkin):
    def __init__(self, space: Discretization, parameters: Mapping[str, float], times: PeriodMesh) -> None:
        super().__init__(space, parameters)
        assert space.spec.period is not None
        self._t, self._weights = times.times * evaluate(space.spec.period, parameters), times.weights

    @np.errstate(all="ignore")
    def residual(self, u: np.ndarray) -> np.ndarray:
        rates = self.residuals(np.tile(u, (len(self._t), 1)), self._t)
        mean = self._weights @ rates
        return np.where(np.abs(mean) < 1e-15 * np.abs(rates).max(axis=0), 0.0, mean)  # a forcing may have mean 0

    @np.errstate(all="ignore")
    def jacobian(self, u: np.ndarray, t: float | None = None) -> Matrix:
        states = np.tile(u, (len(self._t), 1))
        if self.space.spec.dimension == 1:
            return Banded(np.tensordot(self._weights, self.bands(states, self._t), 1).T)
        spec = self.space.spec
        if not spec.domain or self.space.condensed or spec.totals or spec.has_nonlinear_transport:
            return Dense(
                np.tensordot(self._weights, Galerkin(self.space, self.parameters).jacobians(states, self._t), 1)
            )
        # A region's matrix is dear, and linear in the local Jacobians, so only their mean is assembled.
        terms = self.terms(self.nodal(states), self._t, 1)
        apart = {site: blocks.reshape(len(states), -1, *blocks.shape[1:]) for site, blocks in terms.items()}
        return self.frame.jacobian({site: np.tensordot(self._weights, each, 1) for site, each in apart.items()}, None)
