"""An equilibrium without a target, as the limit of those of ever longer horizons (Fudenberg and Levine 1983).

It serves where a stock is used up or grows for ever, and where the model depends on time.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from contfish.continuation.scales import field_sizes
from contfish.control.finite.exhaustion import with_exhaustion
from contfish.control.finite.search import Say, soft_paths
from contfish.control.finite.solving import SolvedPath, coarse_problem, ranked_paths
from contfish.control.infinite.paths import shortcomings
from contfish.control.paths.task import Task
from contfish.errors import ComputationError
from contfish.model.expressions.tree import Number
from contfish.records import PathRecord
from contfish.space.outputs.accounts import discounts

_LENGTHS = (6.0, 10.0, 14.0, 18.0, 23.0)  # of the horizons, in units of 1/ρ; the last leaves 1e-10 of the gross value
_SETTLING = 0.2  # the greatest ratio of two successive changes of the values at which they count as converging
_COARSEST = 1e-3  # the greatest error of an answer
_AGREEMENT = 1e-4  # of two paths, relative, up to which the longer one is reported


def to_horizon(task: Task, say: Say) -> list[SolvedPath]:
    """The paths over a finite horizon that meet every player's conditions."""
    return with_exhaustion(task, lambda task: ranked_paths(task, soft_paths(coarse_problem(task), (), say), say))


def limit_path(task: Task, say: Say, check: Callable[[PathRecord, Task], PathRecord]) -> PathRecord | str:
    """The path, or why there is none. `check` is applied to the game of the longest horizon."""
    known: list[SolvedPath] = []
    changes, remainder = list[float](), np.inf
    for solved, truncated in _truncations(task, say):
        changes += [solved.path.change_to(known[-1].path)] if known else []
        known, longest = [*known, solved], truncated
        ratio = changes[-1] / (changes[-2] + 1e-300) if len(changes) > 1 else None
        if changes:  # a change is the error of the shorter horizon, and those that are to come fall as it did
            remainder = changes[-1] * (1.0 if ratio is None else min(3 * ratio, 1.0))
        if remainder <= task.tolerance / 2 or (ratio or 0.0) > _SETTLING:
            break
    if not changes:
        return "none was found for a long horizon either"
    if not remainder < _COARSEST:
        return "the values do not settle as the horizon grows"
    record = check(known[-1].record, longest)
    error = record.error + remainder
    record = _until(record, _agreed_until(*known[-2:]))
    notes = record.warnings or shortcomings(error, task.tolerance)
    reason = "it has no target, and is the limit of ever longer horizons"
    return replace(record, reason=reason, measures={**record.measures, "error": error}, warnings=notes)


def _truncations(task: Task, say: Say) -> Iterator[tuple[SolvedPath, Task]]:
    """The equilibria of games with ever longer horizons, and those games, for as long as they have a path."""
    space, slowest = task.space, min(discounts(task.space.at({})).values())
    assert space.spec.objective is not None
    for length in _LENGTHS:
        end = Number(length / slowest)
        players = {n: replace(p, objective=replace(p.objective, horizon=end)) for n, p in space.spec.players.items()}
        spec = replace(space.spec, players=players, objective=replace(space.spec.objective, horizon=end))
        try:
            best = to_horizon(finite := replace(task, space=space.of(spec, space.kernel)), say)[0]
        except ComputationError:
            return
        if not best.record.reached:
            return
        yield best, finite


def _agreed_until(shorter: SolvedPath, longer: SolvedPath) -> float:
    """The time up to which the states and the costates do not feel the shorter horizon."""
    times, rows = shorter.path.system.mesh.times, shorter.path.rows
    others = longer.path.carried(shorter.path.system).reshape(rows.shape)
    fields = shorter.path.system.target.space.fields
    sizes = np.array([field_sizes(row, fields) for row in np.maximum.accumulate(np.abs(rows))])
    apart = (np.abs(others - rows) > _AGREEMENT * np.maximum(sizes, _AGREEMENT * shorter.path.sizes)).any(axis=1)
    # The longer path is as far from its own horizon at a time that is later by their difference.
    gained = longer.path.system.mesh.horizon - shorter.path.system.mesh.horizon
    return float(times[apart.argmax() if apart.any() else -1]) + gained


def _until(record: PathRecord, end: float) -> PathRecord:
    kept = record.series["t"] <= end
    series = {name: samples[kept] for name, samples in record.series.items()}
    profiles = {name: rows[kept] if rows.ndim > 1 else rows for name, rows in record.profiles.items()}
    arrays = {name: a[a[:, 0] <= end] if name.startswith("switches.") else a for name, a in record.arrays.items()}
    measures = {name: figure for name, figure in record.measures.items() if name not in ("distance", "sample_error")}
    return replace(
        record,
        series=series,
        profiles=profiles,
        arrays={name: array for name, array in arrays.items() if len(array) and name != "stiffness"},
        measures={**measures, "horizon": float(series["t"][-1])},
    )
