"""Optimal paths over a finite horizon."""

from dataclasses import replace

import numpy as np

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates, described, read_initial
from contfish.api.inputs.times import Times, times_setting
from contfish.api.recording import File, Progress, Recorder, recording
from contfish.api.rivals import keeping_on_failure, rival_of, stored
from contfish.api.verbs.canonical_path import TOLERANCE
from contfish.control.finite import owners
from contfish.control.finite.descent import descend
from contfish.control.finite.exhaustion import ends_of, with_exhaustion
from contfish.control.finite.search import Say, soft_paths
from contfish.control.finite.solving import RankedPaths, coarse_problem, ranked_paths
from contfish.control.rival import Rival
from contfish.control.task import Task
from contfish.control.verdict import decided
from contfish.control.work import Budget, within
from contfish.errors import ComputationError, InputError, suggestion
from contfish.model.model import Model
from contfish.records import PathRecord
from contfish.space.discretization import Discretization

METHODS = ("coordinate-descent", "nash")
_WORK = 800_000


def deadline_paths(
    model: Model,
    start: StartStates,
    method: str | None,
    tolerance: float | None,
    file: File,
    progress: Progress,
    times: Times = None,
) -> list[PathRecord]:
    """The paths that were compared, best first. If the final states are out of reach, one that says so."""
    task = posed(model, start, method, tolerance, times)
    with recording(file, progress) as recorder:
        return stored(compared_to_horizon(task, rival_of(model, task, recorder), method, recorder), recorder)


def compared_to_horizon(task: Task, rival: Rival | None, method: str | None, recorder: Recorder) -> list[PathRecord]:
    """The paths, best first. They are not stored yet."""
    paths, failure = list[PathRecord](), None
    with keeping_on_failure(paths, recorder):
        try:
            paths += [_descended(task, recorder.say)] if method else _searched(task, rival, recorder.say)
        except ComputationError as error:
            failure = error
        records = decided(rival, paths) if rival and not (method and failure) else paths
    if not records:
        raise failure or ComputationError(f"{task.space.spec.source}: no path to the horizon was found.")
    return records


def posed(model: Model, start: StartStates, method: str | None, tolerance: float | None, times: Times = None) -> Task:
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
    origin = sources.origin_of(
        model, start=described(start), method=method, tolerance=tolerance, **times_setting(times)
    )
    header = PathRecord("optimal", origin, model.parameters, None, reached=False, reason="")
    return Task(header, space, initial, tolerance)


def space_for(model: Model, method: str | None, linear: bool = False) -> Discretization:
    if method is not None and method not in METHODS:
        advice = suggestion(str(method), METHODS) or f" There are: {', '.join(METHODS)}."
        raise InputError(f"method: unknown method {method!r}.{advice}")
    owned = owners.separately_owned(model.spec, method) if method else None
    space = sources.discretized(model, linear)
    return Discretization(owned, space.mesh) if owned and method == "nash" else space


def _descended(task: Task, say: Say) -> PathRecord:
    course, sweeps = descend(coarse_problem(task), say)
    record = ranked_paths(task, [course], say)[0].record
    return replace(
        record, measures={**record.measures, "sweeps": len(sweeps)}, arrays={**record.arrays, "sweeps": sweeps}
    )


def _searched(task: Task, rival: Rival | None, say: Say) -> list[PathRecord]:
    """Where the rival of an ODE has a policy to fall back on, the canonical solver has a budget."""

    def solve(task: Task) -> list[RankedPaths]:
        return ranked_paths(task, soft_paths(coarse_problem(task), rival.seeds() if rival else (), say), say)

    policies = rival.first() if rival and not task.space.spec.domain else []
    with within(Budget(_WORK if policies else np.inf)):
        ends = ends_of(policies[0].candidate) if policies else frozenset()
        return [outcome.record for outcome in with_exhaustion(task, solve, ends)]
    return []
