"""The best path with constraints: that of the model without them if it keeps to them, or one on which they bind."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from contfish.constrained import admissibility
from contfish.constrained.paths import Say, spatial_paths
from contfish.control.best.verdict import without_targets
from contfish.control.paths.task import Task
from contfish.control.rival.search import Rival
from contfish.model.specification import Specification
from contfish.records import PathKind, PathRecord, PointRecord

RivalOf = Callable[[Task], Rival | None]
Search = Callable[[Task, Rival | None], list[PathRecord]]
"""Gives the paths of a task without constraints, best first; none if it has no best path."""


def if_none_binds(task: Task, rival_of: RivalOf, search: Search) -> list[PathRecord]:
    """The very search that the model would have without its constraints. Empty if its best path breaks one.

    It is not begun if the rival's first policy does.
    """
    free = replace(task, space=task.space.of(replace(task.space.spec, constraints={}), task.space.kernel))
    rival = rival_of(free)
    if rival and not (rival.first() and admissibility.is_admissible(task, rival.first()[0])):
        return []
    judged = [admissibility.judged(task, record) for record in search(free, rival)]
    return sorted(judged, key=lambda record: not record.reached) if judged and judged[0].reached else []


@np.errstate(all="ignore")
def where_they_bind(
    task: Task, spec: Specification, rival: Rival | None, saddles: Callable[[], Sequence[PointRecord]], say: Say
) -> list[PathRecord]:
    """By arcs in an ODE, and by penalties on a domain. `spec` is the model as it was written."""
    if rival and not (rival.first() or rival.all()):
        return [admissibility.without_policy(task, say)]
    if spec.domain:
        return spatial_paths(task, spec, rival, [] if task.header.kind == PathKind.OPTIMAL else saddles(), say)
    assert rival is not None
    lack = "the direct search found no policy that keeps to the constraints and has a value"
    return without_targets(rival) or [replace(task.header, reason=lack)]
