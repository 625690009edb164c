"""The best path with constraints: that of the model without them if it keeps to them, or one on which they bind."""

from dataclasses import replace

import numpy as np

from contfish.constrained import admissibility
from contfish.constrained.paths import spatial_paths
from contfish.control.best.comparison import Caller, best_paths
from contfish.control.best.verdict import without_targets
from contfish.control.paths.task import Task
from contfish.control.rival.search import rival_of
from contfish.errors import ComputationError, InputError
from contfish.records import PathKind, PathRecord


def constrained_paths(task: Task, caller: Caller, bounded: bool) -> list[PathRecord]:
    """The paths that were compared, best first. If `bounded`, the Hamiltonian has a maximum without the constraints."""
    assert task.written.objective is not None
    free = _if_none_binds(task, caller) if bounded and not task.written.objective.earliest else []
    return free or _where_they_bind(task, caller)


def _if_none_binds(task: Task, caller: Caller) -> list[PathRecord]:
    """The very search that the model would have without its constraints. Empty if its best path breaks one.

    It is not begun if the rival's first policy does. Its paths are not kept for storing before they have been judged.
    """
    free = replace(task, space=task.space.of(replace(task.space.spec, constraints={}), task.space.kernel))
    rival = rival_of(free, caller.say)
    if rival and not (rival.first() and admissibility.is_admissible(task, rival.first()[0])):
        return []
    try:
        judged = [admissibility.judged(task, path) for path in best_paths(free, rival, replace(caller, found=[]))]
    except ComputationError:  # without its constraints the model need have no best path
        return []
    return sorted(judged, key=lambda path: not path.reached) if judged[0].reached else []


@np.errstate(all="ignore")
def _where_they_bind(task: Task, caller: Caller) -> list[PathRecord]:
    """The paths on which constraints bind: by arcs in an ODE, and by penalties on a domain."""
    spec, rival = task.written, rival_of(task, caller.say)
    if rival and not (rival.first() or rival.all()):
        return [admissibility.without_policy(task, caller.say)]
    if spec.domain and task.header.kind == PathKind.OPTIMAL:
        return spatial_paths(task, rival, [], caller.say)
    if spec.domain and spec.depends_on_time:
        raise InputError(f"{spec.source}: on a domain, a constraint that binds and t need an objective.horizon.")
    if spec.domain:
        return spatial_paths(task, rival, caller.saddles()[0], caller.say)
    assert rival is not None
    lack = "the direct search found no policy that keeps to the constraints and has a value"
    return without_targets(rival) or [replace(task.header, reason=lack)]
