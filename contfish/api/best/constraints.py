"""The best path of a model with constraints or a chosen horizon."""

from dataclasses import replace

import numpy as np

from contfish.api.best.targets import compared_to_targets, request, stored_saddles
from contfish.api.deadlines import compared_to_horizon
from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates, described, read_initial
from contfish.api.inputs.times import Times, times_setting
from contfish.api.recording import File, Progress, Recorder, recording
from contfish.api.rivals import rival_of, stored
from contfish.api.verbs.canonical_path import TOLERANCE
from contfish.constrained import admissibility
from contfish.constrained.paths import spatial_paths
from contfish.constrained.rewriting import with_idle_controls
from contfish.control.direct.inequalities import is_on_controls
from contfish.control.task import Task
from contfish.control.verdict import without_targets
from contfish.errors import ComputationError, InputError
from contfish.kernels.kernel import kernel_for
from contfish.model.model import Model
from contfish.model.specification import Specification
from contfish.records import PathRecord, PointRecord
from contfish.space.discretization import Discretization
from contfish.space.interval.meshing import first_space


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
        records = None
        if bounded and not model.spec.objective.earliest:
            records = _if_none_binds(model, task, start, times, recorder)
        return stored(records or _bound(model, task, recorder), recorder)


def _posed(model: Model, start: StartStates, tolerance: float | None, times: Times) -> tuple[Task, bool]:
    """The task, and whether its Hamiltonian has a maximum without the constraints."""
    spec, bounded = model.spec, True
    assert spec.objective is not None
    sources.refuse_noise(model)
    try:
        space = sources.discretized(model, linear=True)
    except InputError:
        if not any(is_on_controls(spec, constraint) for constraint in spec.constraints.values()):
            raise
        idle = first_space(with_idle_controls(spec))
        space, bounded = idle.of(spec, kernel_for(idle.spec)), False
    if not (spec.objective.horizon or space.at({}).discount > 0 or not (spec.domain or spec.depends_on_time)):
        raise InputError(f"{spec.source}: with [constraints], give it a discount above 0 or an objective.horizon.")
    tolerance, initial = sources.tolerance_for(model, tolerance, TOLERANCE), read_initial(model, space.at({}), start)
    kind, own = ("optimal", {"method": None}) if spec.objective.horizon else ("canonical", {})
    origin = sources.origin_of(model, start=described(start), **own, tolerance=tolerance, **times_setting(times))
    return Task(PathRecord(kind, origin, model.parameters, None, False, ""), space, initial, tolerance), bounded


def _if_none_binds(
    model: Model, task: Task, start: StartStates, times: Times, recorder: Recorder
) -> list[PathRecord] | None:
    """The very search that the model would have without its constraints, unless the rival's first policy breaks one."""
    free = replace(task, space=_without_constraints(task.space))
    rival = rival_of(model, free, recorder)
    if rival and not (rival.first() and admissibility.is_admissible(task, rival.first()[0])):
        return None
    if task.header.kind == "optimal":
        try:
            records = compared_to_horizon(free, rival, None, recorder)
        except ComputationError:  # without its constraints the model need have no best path
            return None
    else:
        job = request(model, start, task.tolerance, times)
        job.space = free.space
        records = compared_to_targets(job, rival, recorder)
    judged = [admissibility.judged(task, record) for record in records]
    return sorted(judged, key=lambda record: not record.reached) if judged[0].reached else None


def _without_constraints(space: Discretization) -> Discretization:
    return space.of(replace(space.spec, constraints={}), space.kernel)


@np.errstate(all="ignore")
def _bound(model: Model, task: Task, recorder: Recorder) -> list[PathRecord]:
    rival = rival_of(model, task, recorder)
    if rival and not (rival.first() or rival.all()):
        return [admissibility.without_policy(task, recorder.say)]
    if not model.spec.domain:
        assert rival is not None
        lack = "the direct search found no policy that keeps to the constraints and has a value"
        return without_targets(rival) or [replace(task.header, reason=lack)]
    saddles = [] if task.header.kind == "optimal" else _saddles(model, task, recorder)
    return spatial_paths(task, model.spec, rival, saddles, recorder.say)


def _saddles(model: Model, task: Task, recorder: Recorder) -> list[PointRecord]:
    if model.spec.depends_on_time:
        raise InputError(f"{model.spec.source}: on a domain, a constraint that binds and t need an objective.horizon.")
    return stored_saddles(model, task.tolerance, recorder)[0]
