"""An equilibrium without a target, as the limit of those of ever longer horizons (Fudenberg and Levine 1983).

It serves where a stock is used up or grows for ever, and where the model depends on time.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from contfish.continuation.scales import field_sizes
from contfish.control.finite.exhaustion import with_exhaustion
from contfish.control.finite.search import soft_paths
from contfish.control.finite.solving import SolvedPath, coarse_problem, ranked_paths, until
from contfish.control.infinite.paths import shortcomings
from contfish.control.paths.task import Task
from contfish.errors import ComputationError, cause_of
from contfish.model.expressions.tree import Number
from contfish.progress import Listener
from contfish.records import PathRecord
from contfish.space.outputs.accounts import discounts

_LENGTHS = (6.0, 10.0, 14.0, 18.0, 23.0)  # of the horizons, in units of 1/ρ; the last leaves 1e-10 of the gross value
_SETTLING = 0.2  # the greatest ratio of two successive changes of the values at which they count as converging
_COARSEST = 1e-3  # the greatest error of an answer
_AGREEMENT = 1e-4  # of two paths, relative, up to which the longer one is reported


def to_horizon(task: Task, say: Listener) -> list[SolvedPath]:
    """The paths over a finite horizon that meet every player's conditions."""
    return with_exhaustion(task, lambda task: ranked_paths(task, soft_paths(coarse_problem(task), (), say), say))


def limit_path(task: Task, say: Listener, check: Callable[[PathRecord, Task], PathRecord]) -> PathRecord | str:
    """The path, or why there is none. `check` is applied to the game of the longest horizon."""
    known: list[SolvedPath] = []
    changes, remainder, cause = list[float](), np.inf, ""
    for truncated in _truncations(task):
        try:
            solved = to_horizon(truncated, say)[0]
        except ComputationError as failure:
            cause = cause_of(failure, task.space.spec.source)
            break
        if not solved.record.reached:
            cause = solved.record.reason
            break
        changes += [solved.path.change_to(known[-1].path)] if known else []
        known, longest = [*known, solved], truncated
        ratio = changes[-1] / (changes[-2] + 1e-300) if len(changes) > 1 else None
        if changes:  # a change is the error of the shorter horizon, and those that are to come fall as it did
            remainder = changes[-1] * (1.0 if ratio is None else min(3 * ratio, 1.0))
        if remainder <= task.tolerance / 2 or (ratio or 0.0) > _SETTLING:
            break
    if not changes:
        return f"none was found for a long horizon either: {cause}"
    if not remainder < _COARSEST:
        return "the values do not settle as the horizon grows"
    record = check(known[-1].record, longest)
    error, outdated = record.error + remainder, shortcomings(record.error, task.tolerance)
    record = until(record, _agreed_until(*known[-2:]))
    notes = (*(note for note in record.warnings if note not in outdated), *shortcomings(error, task.tolerance))
    reason = "it has no target, and is the limit of ever longer horizons"
    return replace(record, reason=reason, measures={**record.measures, "error": error}, warnings=notes)


def _truncations(task: Task) -> Iterator[Task]:
    """The game with ever longer horizons."""
    space, slowest = task.space, min(discounts(task.space.at({})).values())
    assert space.spec.objective is not None
    for length in _LENGTHS:
        end = Number(length / slowest)
        players = {n: replace(p, objective=replace(p.objective, horizon=end)) for n, p in space.spec.players.items()}
        spec = replace(space.spec, players=players, objective=replace(space.spec.objective, horizon=end))
        yield replace(task, space=space.of(spec, space.kernel))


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
