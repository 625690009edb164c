"""Repeat a simulation with smaller steps and finer meshes until two runs agree."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from contfish.errors import ComputationError
from contfish.progress import Listener
from contfish.simulation.flow import Flow, Setup
from contfish.simulation.fronts import carries_jump, change_of_means
from contfish.simulation.run import Run
from contfish.simulation.setups import DISCOUNTING
from contfish.space.discretization import Discretization
from contfish.space.error import resolution
from contfish.space.mesh import AnyMesh
from contfish.space.meshing import along_kinks, first_space
from contfish.space.region import memory

_FINEST = 3e-14
_WIDEST_RAMP = 1e-4
_FARTHEST = 600  # in units of 1/discount
_STRIDES = 60  # in which a discount that moves must add up to what is asked
_AHEAD = 25
_SCOUTING = 5000  # steps
_BLURRED = 100  # times the tolerance, to which the means are refined beside a jump: they converge slowly too
_LONG_RUN = 1e6  # steps × unknowns
_CHECKS = np.linspace(0, 1, 51)[1:]
_EARLY = np.geomspace(1e-6, _CHECKS[0], 12)


@dataclass(frozen=True)
class ConvergedRun:
    """The finer of two runs that agree, with its error."""

    run: Run
    error: float
    since: float = 0.0
    """The time from which the states are that accurate. Fine features of a start are not resolved at once."""
    blur: float = 0.0
    """The error of the profiles, if a current carries a jump or a kink. `error` is then that of the means."""


def converged(setup: Setup, end: float | None, tolerance: float, say: Listener, at_least: float = 0.0) -> ConvergedRun:
    """Simulate ever more finely, until two runs agree.

    Without an `end`, run until the rest of the value is negligible, and `at_least` that long.
    """

    def started(space: Discretization, accuracy: float, last: Run | None) -> Run:
        accuracy = max(accuracy, _FINEST)
        return Run(Flow(setup, space, min(100 * accuracy, _WIDEST_RAMP)), accuracy, last.sizes if last else None, say)

    def finished(space: Discretization, accuracy: float, last: Run) -> Run:
        run = started(space, accuracy, last)
        run.advance(horizon)
        return run

    space = _first_space(setup)
    # Diffusion forgets the errors of steps, but a current carries them along.
    accuracy = min(tolerance, 1e-3) * (3e-2 if setup.spec.domain and not setup.spec.has_current else 1e-3)
    coarse = started(space, accuracy, None)
    if end is None:
        horizon, rest = _exhaust(coarse, tolerance)
        if at_least > horizon:
            coarse.advance(horizon := at_least)
    else:
        coarse.advance(horizon := end)
        rest = 0.0
    while not setup.spec.domain:
        fine = finished(space, accuracy := accuracy / 100, coarse)
        if (error := _difference(coarse, fine)) <= tolerance / 2 or accuracy < _FINEST:
            return ConvergedRun(fine, error + rest)
        coarse = fine
    error = np.inf
    while True:
        fine = finished(space.finer, accuracy / 10, coarse)
        # An adaptive run returns the finer of the two, which has about half of the other's error at most.
        change = _difference(coarse, fine) / (2 if setup.spec.region and resolution.adaptive(space) else 1)
        before, error = error, resolution.error_from(change, fine.flow, setup.initial.expressions)
        since = _resolved_since(coarse, fine, 2 * max(error, tolerance))
        if not resolution.adaptive(space):
            return ConvergedRun(finished(space, accuracy / 10, fine), error + rest, since)
        local = _local_errors(coarse, fine)
        finer = resolution.refined(space, space.mesh.worst(local), "simulation")
        # A kink that a current carries along is blurred on every mesh, and each halving costs four times as much.
        # So is a jump in a stock that does not move.
        slow = error > before / 4 and setup.spec.has_current
        slow = slow or bool(setup.spec.region and error > max(before / 2, 5 * tolerance))
        futile = slow and len(fine.times) * len(fine.y) > _LONG_RUN / (4 if setup.spec.region else 1)
        kinked = slow and setup.spec.totals and len(fine.flow.frame.inlets)
        if error + rest > tolerance and (kinked or carries_jump(fine.flow)):
            of_means = _difference(coarse, fine, means=True) + rest
            if of_means <= _BLURRED * tolerance or not finer or futile:
                return ConvergedRun(fine, of_means, since, error)
        if error + rest <= tolerance or not finer or futile:
            return ConvergedRun(fine, error + rest, since)
        if local.max() < error / 30:  # what the mesh does not explain may come from the steps
            accuracy = max(accuracy / 5, 1e-4 * tolerance)
        coarse = finished(space := finer, accuracy, fine)


def single_run(
    setup: Setup, end: float | None, mesh: AnyMesh | None, accuracy: float, ramp: float, say: Listener
) -> Run:
    """One run with no estimate of its error, on the first mesh unless another is given."""
    space = _first_space(setup)
    run = Run(Flow(setup, space.on(mesh or space.mesh), ramp), accuracy, None, say)
    if end is None:
        _exhaust(run, 100 * accuracy)
    else:
        run.advance(end)
    return run


def _first_space(setup: Setup) -> Discretization:
    space = first_space(setup.spec)
    memory.check_on(setup.spec, space.mesh, "simulation")
    if not resolution.adaptive(space):
        return space
    reported = [definition.expression for definition in setup.spec.definitions.values()]
    return space.on(along_kinks(space, [*reported, *setup.initial.expressions], setup.initial.kinks))


def _exhaust(run: Run, tolerance: float) -> tuple[float, float]:
    """Advance until the earnings have died away. Return that time, and the rest of the value as a fraction of it."""
    earned, latest = np.inf, 0.0
    for decay in np.log(1 / tolerance) + np.arange(0, _FARTHEST, 3):
        first = len(run.samples) - 1
        horizon = _advance_until(run, decay)
        before, earned = earned, np.abs(np.diff([y[-1] for y in run.samples[first:]])).sum()
        size, ratio = _value_size(run), max(earned / before if before else 0.0, np.exp(-3))
        rest = earned * ratio / (1 - ratio) / size if ratio < 1 else np.inf
        if run.stop:
            return float(horizon), 0.0
        if rest < tolerance / 50 and before < np.inf and horizon >= latest:
            times, later = _later_earnings(run, size)
            if later[0] < tolerance / 10:
                return float(horizon), float(max(rest, later[0]))
            latest = times[np.argmax(later < tolerance / 10)]
    raise _unsettled(run)


def _unsettled(run: Run) -> ComputationError:
    return ComputationError(f"{run.flow.space.spec.source}: the value has not settled by t = {run.t:g}. Give a time.")


def _advance_until(run: Run, decay: float) -> float:
    """Advance until the discount factor has fallen to exp(−decay), or a little lower. Returns the time aimed at."""
    flow = run.flow
    if DISCOUNTING not in flow.names:
        assert flow.setup.discount
        run.advance(horizon := decay / flow.setup.discount)
        return horizon
    own = np.append(flow.space.fields == flow.names.index(DISCOUNTING), False)
    for _ in range(_STRIDES):
        if run.stop or (left := decay - run.y[own].mean()) < 0.1:
            return run.t
        # The discount may soon rise far above its present value, so no stride is long beside the time so far.
        rate = flow.rates(run.t, run.y)[own].mean()
        run.advance(run.t + min(left / rate if rate > 0 else np.inf, run.t or (1e-3 / rate if rate > 0 else 1e-3)))
    raise _unsettled(run)


def _mean_discount(run: Run) -> float:
    flow = run.flow
    if DISCOUNTING not in flow.names:
        return flow.setup.discount or np.nan
    return float(run.y[:-1][flow.space.fields == flow.names.index(DISCOUNTING)].mean() / run.t)


def _later_earnings(run: Run, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Times beyond the run's end, and what is earned after each, as a fraction of the value. Earnings may start late.

    A coarse run looks ahead until the discount factor has fallen by 11 more decades, or further while nothing is
    earned.
    """
    scout, discount = run.scout(max(run.accuracy, 1e-6), _WIDEST_RAMP), _mean_discount(run)
    with suppress(ComputationError):  # so far ahead, a state that grows without end may overflow
        scout.advance(run.t + _AHEAD / discount)
        idle = not any(y[-1] for y in run.samples)
        for _ in range(_FARTHEST // _AHEAD if idle else 0):
            if scout.y[-1] or len(scout.times) > _SCOUTING:
                break
            scout.advance(scout.t + _AHEAD / discount)
    values = np.array([y[-1] for y in scout.samples])
    later = np.maximum.accumulate(np.abs(values[-1] - values)[::-1])[::-1]
    return np.array(scout.times), later / max(size, later[0])


def _value_size(run: Run) -> float:
    return max(abs(run.y[-1]), 1e-3 * max(abs(y[-1]) for y in run.samples), 1e-300)


def _resolved_since(coarse: Run, fine: Run, allowed: float) -> float:
    """The first of the early times from which the two runs agree."""
    changes = fine.flow.space.restricted(_state_changes(coarse, fine, _EARLY))
    (apart,) = np.nonzero([resolution.field_error(fine.flow, change) > allowed for change in changes[:-1]])
    return float(fine.t * _EARLY[apart[-1] + 1]) if len(apart) else 0.0


def _difference(coarse: Run, fine: Run, means: bool = False) -> float:
    """The greatest relative change in the value, in the times of events, and in the states at evenly spaced times.

    With `means`, only the states' means over the domain count.
    """
    changes = [abs(fine.y[-1] - coarse.y[-1]) / _value_size(fine)]
    for old, new in ((coarse.t, fine.t), (coarse.extinction, fine.extinction)):
        old, new = (fine.t if time is None else time for time in (old, new))
        changes.append(abs(new - old) / max(old, new, 1e-300))
    if means:
        return float(max(*changes, change_of_means(fine.flow, _state_changes(coarse, fine, _CHECKS))))
    states = fine.flow.space.restricted(_state_changes(coarse, fine, _CHECKS))
    return float(max(*changes, *(resolution.field_error(fine.flow, change) for change in states)))


def _state_changes(coarse: Run, fine: Run, fractions: np.ndarray) -> np.ndarray:
    """Times × the fine nodes × states, relative to each state's size then, or to a hundredth of its peak."""
    old, new = (run.flow.nodal(run.at(run.t * fractions)[:, :-1]) for run in (coarse, fine))
    sizes = np.maximum(np.abs(new).max(axis=1, keepdims=True), 1e-2 * fine.sizes[:-1] + 1e-300)
    return (new - coarse.flow.space.mesh.carry(old, fine.flow.space.mesh)) / sizes


def _local_errors(coarse: Run, fine: Run) -> np.ndarray:
    """The first instants count by how long they last, since the value is made in them too."""
    fractions = np.concatenate([_EARLY, _CHECKS])
    weights = np.minimum(fractions / _CHECKS[0], 1.0)[:, None, None]
    changes = np.hstack(list(weights * _state_changes(coarse, fine, fractions)))
    return coarse.flow.space.mesh.local_errors(changes)
