"""From coarse paths to results: accurate, checked and ranked."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from contfish.control.bangbang.limit import refined_path
from contfish.control.checks.canonical import checked
from contfish.control.finite.search import ACCURACY, CLOSED, UNBOUNDED, alike, tightened
from contfish.control.infinite.accuracy import Accurate
from contfish.control.infinite.paths import recorded
from contfish.control.paths.finite import FiniteHorizon, FiniteHorizonTrajectory
from contfish.control.paths.remeshing import Lost, full_steps, solved_on
from contfish.control.paths.task import Task
from contfish.control.spaces.kinds import spaces_for
from contfish.errors import ComputationError
from contfish.progress import Listener
from contfish.records import PathRecord
from contfish.records.checks import optimality
from contfish.space.outputs.quantities import Quantities

_RUNS_AWAY = f"a control may grow without bound, and need a `max`. Or {UNBOUNDED}"
_OVERSHOOT = 0.2  # the most, as a fraction of its size, by which a coarse mesh in space carries a state past a bound
_BESIDE = 1e-12  # how far from a jump in time its two samples lie, relative


@dataclass(frozen=True)
class SolvedPath:
    """A result, with the discrete solution behind it."""

    record: PathRecord
    path: FiniteHorizonTrajectory


def coarse_problem(task: Task) -> FiniteHorizon:
    """The problem on a cheap mesh in space, which shows the start and the final states fairly well."""
    first = FiniteHorizon(task.space.at({}), task.initial)
    coarse = spaces_for(task.space).between(task.space, [task.initial, first.finals], first.horizon)
    return first if coarse is task.space else first.on(coarse)


def ranked_paths(task: Task, soft: Iterable[FiniteHorizonTrajectory], say: Listener) -> list[SolvedPath]:
    """The results that coarse paths lead to: the best first, and then those that are not admissible.

    If none meets the final states, there is only the nearest. If there is none at all, an error gives the cause.
    """
    outcomes, short, known = list[SolvedPath](), [], list[FiniteHorizonTrajectory]()
    cause, allowed = "", max(task.tolerance, CLOSED)
    try:
        for path in (tightened(each, say) for each in soft):
            if any(alike(path, other) for other in known):
                continue
            known.append(path)
            result = Accurate(path, np.inf, {})
            if path.gap <= allowed and not _is_far_out(path):  # refining is dear, and could not make that admissible
                say("bringing a path to the tolerance")
                try:
                    result = _accurate(task, path, task.tolerance)
                except Lost as loss:
                    cause = f"a path to the horizon was found, but is lost on finer meshes: {loss}"
                    cause += f"; {_RUNS_AWAY}" if loss.diverged else ""
                    continue
            if (path := cast(FiniteHorizonTrajectory, result.path)).gap > allowed:
                short.append(path)
                continue
            outcomes.append(SolvedPath(horizon_record(task, result, path), path))
            if optimality(outcomes[-1].record) == "global":
                break
    except Lost as loss:
        cause = f"no path to the horizon was found: {loss}"
    if not (outcomes or short):
        raise ComputationError(f"{task.space.spec.source}: {cause}.")
    if not outcomes:
        return [_nearest(task, min(short, key=lambda path: path.gap))]
    outcomes.sort(key=lambda outcome: -outcome.path.gain)
    admissible = [outcome for outcome in outcomes if outcome.record.reached]
    if admissible and admissible[0] is not outcomes[0]:
        note = "a better path crosses a state's bound, so the optimum may rest on that bound."
        best = admissible[0].record
        admissible[0] = replace(admissible[0], record=replace(best, warnings=(*best.warnings, note)))
    return admissible + [outcome for outcome in outcomes if not outcome.record.reached]


def _is_far_out(path: FiniteHorizonTrajectory) -> bool:
    """Whether a state is further beyond its bound than a coarse mesh could carry it."""
    if not (end := path.system.target).space.spec.domain:
        return False
    (low, high), nodal = end.galerkin.bounds, end.galerkin.embedded(path.rows)
    beyond = np.maximum(low - nodal, nodal - high).max(axis=(0, 1))[: end.space.states]
    return bool((beyond > _OVERSHOOT * np.maximum(end.sizes, nodal.max(axis=(0, 1))[: end.space.states])).any())


def _accurate(task: Task, path: FiniteHorizonTrajectory, tolerance: float) -> Accurate:
    space = spaces_for(task.space).for_refining(task.space, coarse := path.system.target.space)
    return unregularized(path if space is coarse else solved_on(path, ACCURACY, space=space), tolerance)


def horizon_record(task: Task, result: Accurate, path: FiniteHorizonTrajectory) -> PathRecord:
    """The checked result of an accurate path, or the report that it crosses a bound."""
    target = path.system.target
    measures = {"value": path.value} | ({"distance": path.gap} if target.fixed.any() else {})
    reason = "it ends at the final states" if target.fixed.any() else "it runs to the horizon"
    header = replace(task.header, reason=reason, measures=measures)
    record = recorded(header, result, task.tolerance, times := sample_times(path))
    if not record.reached:
        return replace(record, measures={})
    series = {**record.series, "t": np.where(times < (1 - 2 * _BESIDE) * target.horizon, times, target.horizon)}
    record = replace(record, series=series, arrays={**record.arrays, "stiffness": target.stiffness})
    return checked(record, target.space, task.initial, result.conjugate_points)


def until(record: PathRecord, end: float) -> PathRecord:
    """The first part of a path to an artificial horizon, as a result for an infinite one."""
    kept = record.series["t"] <= max(end, record.series["t"][1])
    series = {name: samples[kept] for name, samples in record.series.items()}
    profiles = {name: rows[kept] if rows.ndim > 1 else rows for name, rows in record.profiles.items()}
    arrays = {name: a[a[:, 0] <= end] if name.startswith("switches.") else a for name, a in record.arrays.items()}
    arrays = {name: array for name, array in arrays.items() if len(array) and name != "stiffness"}
    measures = {name: figure for name, figure in record.measures.items() if name not in ("distance", "sample_error")}
    measures["horizon"] = float(series["t"][-1])
    return replace(record, series=series, profiles=profiles, arrays=arrays, measures=measures)


def _nearest(task: Task, path: FiniteHorizonTrajectory) -> SolvedPath:
    """The report of a path that falls short of the final states."""
    with suppress(Lost):  # the coarse path then tells where it ends
        path = cast(FiniteHorizonTrajectory, _accurate(task, path, 1e-4).path)
    target = path.system.target
    end = Quantities(target.galerkin, path.at(target.anchors[-1:]), target.anchors[-1:])
    names = [name for name, state in task.space.spec.states.items() if not state.uniform]
    nearest = {name: float(end.values(extremes=False)[name][0]) for name in names}
    listed = ", ".join(f"{name} = {value:.6g}" for name, value in nearest.items())
    reason = (
        f"no path was found to the final states; the nearest end that was is {path.gap:.3g} away, relative, "
        f"with {'the means ' if task.space.spec.domain else ''}{listed}"
    )
    measures = {"distance": path.gap, **{f"nearest.{name}": value for name, value in nearest.items()}}
    return SolvedPath(replace(task.header, reason=reason, measures=measures), path)


def unregularized(path: FiniteHorizonTrajectory, tolerance: float) -> Accurate:
    """Bring a path to the tolerance, or for an ODE well below it, since that is cheap. Raises Lost.

    On the very edge of what can be reached, Newton's method may need softer springs. What they leave is an error.
    """
    aim = tolerance if path.system.target.space.spec.domain else max(tolerance / 100, 1e-13)
    losses = []
    for softer in (1.0, 1e-3, 1e-5)[: 3 if path.system.target.fixed.any() else 1]:
        try:
            result = refined_path(path if softer == 1 else _softened(path, softer), aim)
        except Lost as loss:
            losses.append(loss)
            continue
        path = cast(FiniteHorizonTrajectory, result.path)
        return replace(result, error=result.error + (path.gap > CLOSED) * abs(path.gap_worth) / path.value_scale)
    raise losses[0]


@np.errstate(all="ignore")
def _softened(path: FiniteHorizonTrajectory, factor: float) -> FiniteHorizonTrajectory:
    """A guess for the path with softer springs. The way off the controls' bounds leads over a kink."""
    end = path.system.target
    system = path.system.towards(end.pulling(factor * end.stiffness, end.lift))
    *_, (u, _) = full_steps(system, path.u, 4)
    return system.path(u if np.isfinite(u).all() else path.u)


def sample_times(path: FiniteHorizonTrajectory) -> np.ndarray:
    """The times at which a path is reported: three in each element, and one on each side of a jump in time.

    A control may be infinite at the horizon, which then has no sample.
    """
    mesh, anchors = path.system.mesh, path.system.target.anchors
    times = np.setdiff1d(mesh.spread(np.arange(3) / 3), anchors[1:])
    last = anchors[-1] * (1 - _BESIDE * path.system.target.forced)
    times = np.unique([*times[times < last], *anchors[1:-1] * (1 - _BESIDE), *anchors[1:-1] * (1 + _BESIDE), last])
    return times[np.isfinite(path.discounted(path.at(times), times))]
