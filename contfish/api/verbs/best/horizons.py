"""Optimal paths over a finite horizon."""

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates, described, read_initial
from contfish.api.inputs.model import Model
from contfish.api.inputs.times import Times, times_setting
from contfish.api.problems.paths import TOLERANCE
from contfish.api.problems.stored_paths import space_for
from contfish.api.recording import File, Progress, Recorder, recording
from contfish.api.verbs.best.rivals import keeping_on_failure, rival_of, stored
from contfish.control.best.verdict import decided
from contfish.control.finite import best
from contfish.control.paths.task import Task
from contfish.control.rival.search import Rival
from contfish.errors import ComputationError, InputError
from contfish.records import PathKind, PathRecord


def finite_horizon_paths(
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
            paths += [best.descended(task, recorder.say)] if method else best.searched(task, rival, recorder.say)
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
    header = PathRecord(PathKind.OPTIMAL, origin, model.parameters, None, reached=False, reason="")
    return Task(header, space, initial, tolerance)
