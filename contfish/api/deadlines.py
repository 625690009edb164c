"""Optimal paths over a finite horizon."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from contfish.api import sources
from contfish.api.canonical import TOLERANCE
from contfish.api.initial import StartStates, described, read_initial
from contfish.api.paths import Path
from contfish.api.recording import File, Progress, recording
from contfish.api.states import find_all
from contfish.control.deadlines import owners
from contfish.control.deadlines.deadline import Deadline
from contfish.control.deadlines.descent import descend
from contfish.control.deadlines.exhaustion import with_exhaustion
from contfish.control.deadlines.search import Say, soft_paths
from contfish.control.deadlines.solving import Outcome, Task
from contfish.errors import ComputationError, InputError, suggestion
from contfish.model.model import Model
from contfish.records import PathRecord
from contfish.records.checks import optimality
from contfish.space.discretization import Discretization
from contfish.space.resolution import stored_mesh

METHODS = ("coordinate-descent", "nash")
_MOST_TURNPIKES = 5


def deadline_paths(
    model: Model,
    start: StartStates = None,
    *,
    method: str | None = None,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> list[Path]:
    """The paths that several guesses lead to, best first. If the final states are out of reach, one that says so."""
    task = posed(model, start, method, tolerance)
    with recording(file, progress) as recorder:
        records = [recorder.put(outcome.record) for outcome in solved(model, task, method, recorder.say)]
        if optimality(records[0]) == "none":
            recorder.warnings.append(f"{records[0].label}: the best path found is no local optimum; a better exists.")
    return [Path(record, model) for record in records]


def posed(model: Model, start: StartStates, method: str | None, tolerance: float | None) -> Task:
    """Check everything before anything is computed."""
    if not isinstance(sources.checked(model, "path"), Model) or not (
        model.spec.objective and model.spec.objective.horizon
    ):
        raise InputError(f"{sources.place_of(model)}: a method is for a model with an objective.horizon.")
    tolerance, space = (
        sources.tolerance_for(model, tolerance, TOLERANCE),
        space_for(model, method, linear=method is None),
    )
    initial = read_initial(model, space.at({}), start)
    origin = sources.origin_of(model, start=described(start), method=method, tolerance=tolerance)
    header = PathRecord("optimal", origin, model.parameters, None, reached=False, reason="")
    return Task(header, space, initial, tolerance)


def space_for(model: Model, method: str | None, linear: bool = False) -> Discretization:
    if method is not None and method not in METHODS:
        advice = suggestion(str(method), METHODS) or f" There are: {', '.join(METHODS)}."
        raise InputError(f"method: unknown method {method!r}.{advice}")
    owned = owners.separately_owned(model.spec, method) if method else None
    space = sources.discretized(model, linear)
    return Discretization(owned, space.mesh) if owned and method == "nash" else space


def solved(model: Model, task: Task, method: str | None, say: Say) -> list[Outcome]:
    if method is None:
        return with_exhaustion(task, partial(_searched, model, say))
    course, sweeps = descend(task.rough(), say)
    (outcome,) = task.ranked([course], say)
    record = outcome.record
    record = replace(
        record, measures={**record.measures, "sweeps": len(sweeps)}, arrays={**record.arrays, "sweeps": sweeps}
    )
    return [replace(outcome, record=record)]


def _searched(model: Model, say: Say, task: Task) -> list[Outcome]:
    deadline = task.rough()
    return task.ranked(soft_paths(deadline, partial(_turnpikes, model, deadline), say), say)


def _turnpikes(model: Model, deadline: Deadline) -> Iterable[np.ndarray]:
    """The saddle points, near one of which a long path spends most of its time; if they are cheap to find."""
    if deadline.forced or deadline.space.states > 2 or any(deadline.space.kernel.searched):
        return []
    with suppress(ComputationError):
        saddles = [point for point in find_all(model, 1e-3, effort=0.25).points if point.measures["defect"] == 0]
        return [
            deadline.space.carried(point.arrays["solution"][None], stored_mesh(point.arrays))[0]
            for point in saddles[:_MOST_TURNPIKES]
        ]
    return []
