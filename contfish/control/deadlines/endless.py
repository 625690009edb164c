"""An infinite horizon without a target: a stock is used up or grows for ever, or the model has a trend in time.

The path is the limit of those to ever later deadlines. Each of them is wrong towards its own end, so only the
stretch on which the last two agree is reported.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from contfish.control.deadlines.exhaustion import with_exhaustion
from contfish.control.deadlines.search import Say, soft_paths
from contfish.control.deadlines.solving import Outcome, Task
from contfish.control.deadlines.system import Course
from contfish.errors import ComputationError
from contfish.model.tree import Number
from contfish.records import PathRecord
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.quantities import Quantities

_HORIZONS = (1.0, 3.0, 7.0, 12.0, 17.0, 24.0, 34.0, 48.0, 68.0, 96.0)  # in units of 1/ρ
_FAR = 12.0  # a change in the model that comes later than this counts for next to nothing
_RETREATS = 3
_AGREEMENT = 1e-4
_COSTATES = np.outer([1, -1], 10.0 ** np.arange(-12, 25, 2)).ravel()


def applies(space: Discretization) -> bool:
    return not space.spec.domain and space.at({}).discount > 0


@np.errstate(all="ignore")
def extinction_may_pay(galerkin: Galerkin, start: np.ndarray) -> bool:
    """For one stock: a control can take its last unit, which grows more slowly than money (Clark 1973)."""
    low = galerkin.bounds[0][0]
    if galerkin.space.states > 1 or not -np.inf < low < start[0]:
        return False
    height = 1e-7 * (start[0] - low)
    rows = np.column_stack([np.full(len(_COSTATES), low + height), _COSTATES])
    growth = galerkin.residuals(rows)[:, 0] / height
    growth = growth[np.isfinite(growth)]
    return bool(len(growth) and growth.max() < galerkin.discount and growth.min() < -1e4 * galerkin.discount)


def endless(task: Task, rivals: Sequence[np.ndarray], say: Say) -> PathRecord | None:
    """None if no path is found, or if it lingers at one of `rivals`: the states of targets that have been reached."""
    discount, horizons, retreats = task.space.at({}).discount, list(_HORIZONS), _RETREATS
    found, growing, forced = list[Outcome](), False, task.space.spec.depends_on_time
    while len(found) < len(horizons):
        horizon = horizons[len(found)]
        say(f"seeking a path without a target, up to t = {horizon / discount:.3g}")
        if (outcome := _until(task, horizon / discount, found[-1] if found else None)) is None:
            if growing or not retreats:
                break
            horizons.insert(len(found), (horizons[len(found) - 1] + horizon) / 2 if found else horizon / 4)
            retreats -= 1
            continue
        found.append(outcome)
        if _lingers(outcome.course, rivals):
            return None
        if _rests(outcome.course):
            return _at_rest(task, outcome)
        changes = np.abs(np.diff([each.course.value for each in found])) / outcome.course.stake
        if len(changes) < 2:
            continue
        if (error := _remainder(changes)) <= task.tolerance / 2 and (horizon >= _FAR or not forced):
            return _limit(found[-2], outcome, error)
        paces = changes / np.diff(horizons[: len(found)])
        if (growing := bool(horizon > 3 and paces[-1] > 0.99 * paces[-2] + 1e-9)) and horizon >= _FAR:
            break
    reason = "the value keeps changing as the horizon grows, so it may be infinite"
    return replace(task.header, reason=reason) if growing else None


def _until(task: Task, horizon: float, like: Outcome | None) -> Outcome | None:
    space, objective = task.space, task.space.spec.objective
    assert objective is not None
    spec = replace(space.spec, objective=replace(objective, horizon=Number(horizon)))

    def solve(task: Task) -> list[Outcome]:
        return task.ranked(soft_paths(task.rough(), tuple, lambda text: None), lambda text: None)

    try:
        best = with_exhaustion(replace(task, space=Discretization(spec, space.mesh, space.kernel)), solve, like)[0]
    except ComputationError:
        return None
    return best if best.record.reached else None


def _remainder(changes: np.ndarray) -> float:
    """What the value has yet to change by, if its changes go on falling as they did."""
    ratio = changes[-1] / max(changes[-2], 1e-8)
    return float(changes[-1] * max(1.0, ratio / (1 - ratio))) if ratio < 1 else np.inf


def _lingers(course: Course, rivals: Sequence[np.ndarray]) -> bool:
    states = course.system.target.states
    middle = course.at(course.system.mesh.horizon * np.array([0.45, 0.55]))[:, states]
    return any((np.abs(middle - rival) < 0.05 * np.abs(rival)).all() for rival in rivals)


def _rests(course: Course) -> bool:
    """Whether the stocks are gone well before the horizon, so that a later one would change nothing."""
    target = course.system.target
    late = course.at(target.horizon * np.array([0.95, 1.0]))
    gone = np.abs(late - target.galerkin.bounds[0]) <= 1e-7 * course.sizes
    profits = Quantities(target.galerkin, late).objective
    steady = abs(profits[1] - profits[0]) <= 1e-9 * target.galerkin.discount * course.stake
    return bool(not target.forced and gone[:, target.states].all() and steady)


def _at_rest(task: Task, outcome: Outcome) -> PathRecord:
    course, galerkin = outcome.course, outcome.course.system.target.galerkin
    horizon = np.array([course.system.mesh.horizon])
    tail = float(course.discounted(course.at(horizon), horizon)[0]) / galerkin.discount
    reason = f"it uses up {' and '.join(task.space.spec.states)} in a finite time"
    return _reported(outcome.record, reason, np.inf, tail, 0.0)


def _limit(earlier: Outcome, last: Outcome, error: float) -> PathRecord:
    times = last.record.series["t"]
    times = times[times <= earlier.course.system.mesh.horizon]
    before, after = earlier.course.at(times), last.course.at(times)
    apart = (np.abs(after - before) > _AGREEMENT * np.maximum.accumulate(np.abs(after))).any(axis=1)
    end = times[apart.argmax() if apart.any() else -1]
    return _reported(last.record, "it has no target, and is the limit of paths to ever later horizons", end, 0.0, error)


def _reported(record: PathRecord, reason: str, end: float, tail: float, error: float) -> PathRecord:
    """Up to the time `end`. Arrow's condition was tested before the horizon alone, so it proves nothing."""
    kept = record.series["t"] <= max(end, record.series["t"][1])
    measures = {name: figure for name, figure in record.measures.items() if name not in ("distance", "check.concave")}
    measures |= {name: measures[name] + tail for name in ("value", "simulated")}
    measures |= {"error": measures["error"] + error, "horizon": float(record.series["t"][kept][-1])}
    arrays = {name: a[a[:, 0] <= end] if name.startswith("switches.") else a for name, a in record.arrays.items()}
    series = {name: samples[kept] for name, samples in record.series.items()}
    arrays = {name: array for name, array in arrays.items() if len(array)}
    return replace(record, reason=reason, measures=measures, series=series, arrays=arrays)
