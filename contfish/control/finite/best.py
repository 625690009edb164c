"""The canonical paths over a finite horizon, by the default search or by coordinate descent."""

from dataclasses import replace

import numpy as np

from contfish.control.finite.descent import descend
from contfish.control.finite.exhaustion import ends_of, with_exhaustion
from contfish.control.finite.search import soft_paths
from contfish.control.finite.solving import SolvedPath, coarse_problem, ranked_paths
from contfish.control.paths.task import Task
from contfish.control.paths.work import Budget, within
from contfish.control.rival.search import Rival
from contfish.progress import Listener
from contfish.records import PathRecord

_WORK = 800_000  # in the units of `Budget`


def descended(task: Task, say: Listener) -> PathRecord:
    """The path that coordinate descent leads to, with the first costates after each sweep."""
    path, sweeps = descend(coarse_problem(task), say)
    record = ranked_paths(task, [path], say)[0].record
    return replace(
        record, measures={**record.measures, "sweeps": len(sweeps)}, arrays={**record.arrays, "sweeps": sweeps}
    )


def searched(task: Task, rival: Rival | None, say: Listener) -> list[PathRecord]:
    """The paths, best first. Where the rival of an ODE has a policy to fall back on, the search has a budget."""

    def solve(task: Task) -> list[SolvedPath]:
        return ranked_paths(task, soft_paths(coarse_problem(task), rival.seeds() if rival else (), say), say)

    policies = rival.first() if rival and not task.space.spec.domain else []
    with within(Budget(_WORK if policies else np.inf)):
        ends = ends_of(policies[0].candidate) if policies else frozenset()
        return [outcome.record for outcome in with_exhaustion(task, solve, ends)]
    return []
