"""The stable cycle that a simulation tends to: run until the motion returns to a Poincaré section where it left."""

from collections.abc import Iterator

import numpy as np

from contfish.continuation.roots import bracketed
from contfish.continuation.scales import field_sizes
from contfish.errors import ComputationError
from contfish.linear.eigenvalues import Tracker
from contfish.linear.matrices import as_matrix
from contfish.periodic.accuracy import first_mesh
from contfish.periodic.crossings import Crossings
from contfish.periodic.families.forced import NoCycle, Resolved, cycle_near, resolved
from contfish.periodic.flow import VectorField
from contfish.periodic.models import ModelFlow
from contfish.periodic.orbit import Orbit
from contfish.periodic.system import CycleSettings
from contfish.periodic.timemesh import PeriodMesh
from contfish.progress import Listener
from contfish.simulation.convergence import single_run
from contfish.simulation.flow import Setup
from contfish.simulation.run import Run

_ACCURACY, _RAMP = 1e-8, 1e-6  # of the simulation, and the width over which it spreads a jump
_MOST_STEPS = 40_000
_DOUBLINGS = 60  # of the horizon
_REPEATS, _ALIKE = 1e-3, 5e-2  # distances of a return, relative to the swing
_STILL = 1e-6  # of each field's size: motion that moves less over the later half of a run has stopped
_MOST_RETURNS = 64
_MOST_ELEMENTS = 300


def attractor(flow: VectorField, setup: Setup, settings: CycleSettings, say: Listener) -> Resolved:
    """The cycle that a simulation tends to. Raises ComputationError, with what the motion does instead."""
    assert isinstance(flow, ModelFlow)
    if totals := flow.steady.totals:
        start = setup.initial.at(flow.space.mesh.nodes)[0]
        flow = ModelFlow(flow.steady.holding(totals.through(start, flow.steady.changed(flow.p))), flow.p)
    run = single_run(setup, 0.0, flow.space.mesh, _ACCURACY, _RAMP, say)
    horizon = _first_horizon(flow, run)
    for _ in range(_DOUBLINGS):
        run.advance(horizon := 2 * horizon)
        if run.stop:
            raise ComputationError(f"a state reaches its {run.stop.bound} at t = {run.t:.6g}")
        times, states = np.array(run.times), np.array(run.samples)[:, :-1]
        late = slice(max(times.searchsorted(run.t / 2) - 1, 0), None)
        is_still = (np.ptp(states[late], axis=0) <= _STILL * field_sizes(np.abs(states).max(axis=0), flow.fields)).all()
        if is_still and not flow.period and _growth(flow, run.y[:-1]) * run.t < -1:  # else it may yet be repelled
            break
        doubt = "the motion never repeats; it may be chaotic, or quasi-periodic"
        for laps, guess in _guesses(flow, run, times[late], states[late]):
            if flow.period and laps > 1:
                doubt = f"the motion repeats only after {laps} periods. Give the model a period {laps} times as long"
                continue
            try:
                if _attracts(found := cycle_near(guess, settings), guess):
                    return _run_once(found, laps)
            except NoCycle as cause:
                if laps == 1:
                    doubt = (
                        f"the motion all but repeats, yet no isolated cycle was found there ({cause}); "
                        "a quantity may be conserved"
                    )
            if obstacle := _obstacle(guess):
                raise ComputationError(obstacle)
        if len(run.times) > _MOST_STEPS:
            raise ComputationError(f"up to t = {run.t:.6g}, {doubt}")
    fate = "settles at a steady state" if is_still else "drifts on, and neither settles nor repeats"
    raise ComputationError(f"the motion {fate}")


def _first_horizon(flow: VectorField, run: Run) -> float:
    fastest = np.abs(np.linalg.eigvals(np.nan_to_num(flow.local_jacobians(run.y[None, :-1], np.zeros(1))[0]))).max()
    return 2 * flow.period if flow.period else 10 / fastest if fastest > 0 else 1.0


def _growth(flow: VectorField, u: np.ndarray) -> float:
    """The greatest rate at which a perturbation of a state grows. A slope that has no value counts as 0."""
    jacobian = flow.jacobian(u, 0.0).sparse().copy()
    jacobian.data = np.nan_to_num(jacobian.data)
    return float(Tracker().leading(as_matrix(jacobian), flow.mass).real.max())


def _guesses(flow: VectorField, run: Run, times: np.ndarray, states: np.ndarray) -> Iterator[tuple[int, Orbit]]:
    """The stretches of a late motion that repeats, from the first few returns that come close, with their laps.

    A return that is merely close may be the true one, of a cycle that is approached from alternate sides.
    """
    swings = field_sizes(np.ptp(states, axis=0), flow.fields) + 1e-4 * field_sizes(states[-1], flow.fields) + 1e-300
    end, starts = _forced_returns(run, flow.period) if flow.period else _returns(run, times, states / swings, swings)
    there, *earlier = run.at(np.array([end, *starts]))[:, :-1] / swings
    gaps = np.array([np.abs(state - there).max() for state in earlier])
    if (gaps < _REPEATS).any():
        for lap in np.flatnonzero(gaps[: (gaps < _REPEATS).argmax() + 1] < _ALIKE)[:3]:
            yield lap + 1, _stretch(flow, run, starts[lap], end)


def _forced_returns(run: Run, period: float) -> tuple[float, list[float]]:
    laps = round(run.t / period)
    return laps * period, [(laps - back) * period for back in range(1, min(laps // 2, _MOST_RETURNS) + 1)]


def _returns(run: Run, times: np.ndarray, places: np.ndarray, swings: np.ndarray) -> tuple[float, list[float]]:
    """A late time of fast motion, and the earlier ones at which the plane across it was passed, latest first."""
    chords = np.diff(places, axis=0)
    speeds = np.linalg.norm(chords, axis=1) / np.maximum(np.diff(times), 1e-12 * run.t)
    k = int(np.where(times[1:] > 0.9 * run.t, speeds, -1.0).argmax())
    heights = (places[:k] - places[k]) @ chords[k]

    def height(t: float) -> float:
        return float((run.at(np.array([t]))[0, :-1] / swings - places[k]) @ chords[k])

    passes = np.flatnonzero((heights[:-1] < 0) & (heights[1:] >= 0))[::-1][:_MOST_RETURNS]
    return float(times[k]), [bracketed(height, times[i], times[i + 1], 1e-10 * run.t) for i in passes]


def _stretch(flow: VectorField, run: Run, start: float, end: float) -> Orbit:
    """A stretch of the run as an orbit. Each element is several of the integrator's steps, which crowd at fronts."""
    steps = np.array([start, *(t for t in run.times if start < t < end), end])
    count = np.clip(len(steps) // 8, 12, _MOST_ELEMENTS if flow.mass is None else 20)
    fractions = (steps - start) / (end - start)
    ranks = np.linspace(0, 1, len(steps)) + 0.3 * fractions
    mesh = PeriodMesh(np.interp(np.linspace(0, ranks[-1], count + 1), ranks, fractions), first_mesh(flow).points)
    mesh = mesh.anchored(flow.switches)
    return Orbit(flow, mesh, run.at(start + np.mod(mesh.times, 1.0) * (end - start))[:, :-1], end - start)


def _attracts(found: Resolved, guess: Orbit) -> bool:
    """Whether the motion tends to this cycle. Chaos passes unstable ones, and a slow spiral solves to its centre."""
    problem, x, record = found
    swings = (np.ptp(orbit.u / guess.sizes, axis=0).max() for orbit in (problem.orbit(x[:-1], float(x[-1])), guess))
    return not record.unstable and (bool(guess.flow.period) or next(swings) > 0.5 * next(swings))


def _run_once(found: Resolved, laps: int) -> Resolved:
    """The cycle with its least period. Motion that alternates about one leads Newton's method to two laps of it."""
    problem, x, record = found
    orbit, alike = problem.orbit(x[:-1], float(x[-1])), 1e-5 + 10 * record.error
    for times in range(laps, 1, -1):
        if np.abs((orbit(orbit.mesh.times + 1 / times) - orbit.u) / orbit.sizes).max() < alike:
            vertices = times * orbit.mesh.breaks
            mesh = PeriodMesh(np.append(vertices[vertices < 1 - 1e-3], 1.0), orbit.mesh.points)
            once = Orbit(orbit.flow, mesh, orbit(mesh.times / times), orbit.period / times)
            shorter = resolved(once, problem.settings)
            return shorter if shorter and not shorter[2].unstable else found
    return found


def _obstacle(guess: Orbit) -> str | None:
    """What keeps a motion that repeats from being solved for, if a threshold does."""
    if guess.flow.clearance(guess.u, guess.t) < 0:
        return "the cycle crosses a threshold at which a rate jumps, which on a domain is not supported"
    if guess.flow.has_thresholds and Crossings(guess).clings(guess):
        return "the cycle slides along a threshold at which a rate jumps, and sliding cycles are not supported"
    return None
