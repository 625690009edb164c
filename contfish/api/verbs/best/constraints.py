"""The best path of a model with constraints or a chosen horizon."""

from functools import partial

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates, described, read_initial
from contfish.api.inputs.model import Model
from contfish.api.inputs.times import Times, times_setting
from contfish.api.problems.paths import TOLERANCE
from contfish.api.problems.stored_paths import constrained_space
from contfish.api.recording import File, Progress, Recorder, recording
from contfish.api.verbs.best.horizons import compared_to_horizon
from contfish.api.verbs.best.rivals import rival_of, stored
from contfish.api.verbs.best.targets import compared_to_targets, request, stored_saddles
from contfish.constrained import admissibility
from contfish.constrained.best import if_none_binds, where_they_bind
from contfish.control.paths.task import Task
from contfish.control.rival.search import Rival
from contfish.errors import ComputationError, InputError
from contfish.model.specification import Specification
from contfish.records import PathKind, PathRecord, PointRecord


def is_constrained(spec: Specification) -> bool:
    return bool(spec.constraints or (spec.objective and spec.objective.earliest))


def constrained_paths(
    model: Model,
    start: StartStates,
    method: str | None,
    tolerance: float | None,
    file: File,
    progress: Progress,
    times: Times,
) -> list[PathRecord]:
    """The paths that were compared, best first. If the best one without the constraints keeps to them, it is that."""
    if method is not None:
        raise InputError(f"{model.spec.source}: the method {method} takes no [constraints] and no chosen horizon.")
    task, bounded = _posed(model, start, tolerance, times)
    admissibility.check_ends(task)
    assert model.spec.objective is not None
    with recording(file, progress) as recorder:
        rivals, records = partial(rival_of, model, recorder=recorder), []
        if bounded and not model.spec.objective.earliest:
            records = if_none_binds(task, rivals, partial(_free_paths, model, start, times, recorder))
        saddles = partial(_saddles, model, task, recorder)
        return stored(records or where_they_bind(task, model.spec, rivals(task), saddles, recorder.say), recorder)


def _posed(model: Model, start: StartStates, tolerance: float | None, times: Times) -> tuple[Task, bool]:
    """The task, and whether its Hamiltonian has a maximum without the constraints."""
    spec = model.spec
    assert spec.objective is not None
    sources.refuse_noise(model)
    space, bounded = constrained_space(model)
    if not (spec.objective.horizon or space.at({}).discount > 0 or not (spec.domain or spec.depends_on_time)):
        raise InputError(f"{spec.source}: with [constraints], give it a discount above 0 or an objective.horizon.")
    tolerance, initial = sources.tolerance_for(model, tolerance, TOLERANCE), read_initial(model, space.at({}), start)
    kind, own = (PathKind.OPTIMAL, {"method": None}) if spec.objective.horizon else (PathKind.CANONICAL, {})
    origin = sources.origin_of(model, start=described(start), **own, tolerance=tolerance, **times_setting(times))
    return Task(PathRecord(kind, origin, model.parameters, None, False, ""), space, initial, tolerance), bounded


def _free_paths(
    model: Model, start: StartStates, times: Times, recorder: Recorder, free: Task, rival: Rival | None
) -> list[PathRecord]:
    if free.header.kind != PathKind.OPTIMAL:
        job = request(model, start, free.tolerance, times)
        job.space = free.space
        return compared_to_targets(job, rival, recorder)
    try:
        return compared_to_horizon(free, rival, None, recorder)
    except ComputationError:  # without its constraints the model need have no best path
        return []


def _saddles(model: Model, task: Task, recorder: Recorder) -> list[PointRecord]:
    if model.spec.depends_on_time:
        raise InputError(f"{model.spec.source}: on a domain, a constraint that binds and t need an objective.horizon.")
    return stored_saddles(model, task.tolerance, recorder)[0]
