"""The open-loop Nash equilibrium of a game, from one start."""

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates
from contfish.api.inputs.model import Model
from contfish.api.inputs.times import Times
from contfish.api.problems.paths import PathRequest
from contfish.api.recording import File, Progress, Recorder, recording
from contfish.api.verbs.best.horizons import posed
from contfish.api.verbs.best.targets import stored_saddles
from contfish.constrained.admissibility import check_ends
from contfish.constrained.equilibria import penalized_paths
from contfish.control.games.equilibria import finite_equilibria, infinite_equilibria, why_no_target
from contfish.control.games.verdict import ranked
from contfish.control.paths.task import Task
from contfish.errors import InputError
from contfish.records import PathRecord, PointRecord


def equilibrium_paths(
    model: Model,
    start: StartStates,
    method: str | None,
    tolerance: float | None,
    file: File,
    progress: Progress,
    times: Times = None,
) -> list[PathRecord]:
    """The paths that meet every player's conditions, each checked by best responses. The answer comes first."""
    spec = model.spec
    assert spec.objective is not None
    if method not in (None, "nash"):
        raise InputError(f"method: a game has its Nash equilibrium, and no method {method!r}. Leave the method out.")
    if spec.objective.horizon:
        job, task = None, posed(model, start, None, tolerance, times)
    else:
        job = PathRequest(sources.checked(model, "optimal_path"), start, tolerance, linear=True, times=times)
        task = job.task
    if spec.constraints:
        check_ends(task)
    with recording(file, progress) as recorder:
        paths = _over_infinite_horizon(job, recorder) if job else _over_finite_horizon(task, recorder)
        return [recorder.put(path) for path in ranked(paths, task.header, spec.sign)]


def _over_finite_horizon(task: Task, recorder: Recorder) -> list[PathRecord]:
    if task.space.spec.constraints:
        return list(penalized_paths(task, task.space.spec, [None], recorder.say))
    return finite_equilibria(task, recorder.say)


def _over_infinite_horizon(job: PathRequest, recorder: Recorder) -> list[PathRecord]:
    """All steady states are stored."""
    spec, saddles, lack = job.model.spec, list[PointRecord](), "the game depends on t, so it has no steady state"
    if not job.space.spec.depends_on_time:
        saddles, found = stored_saddles(job.model, job.tolerance, recorder)
        lack = why_no_target(job.space, found)
    if spec.constraints:
        paths = list(penalized_paths(job.task, spec, saddles, recorder.say))
        return paths or [job.header(None, f"{lack}. With [constraints], a game then needs a horizon")]
    to_saddles = [job.to_target(state, recorder.say, check=True) for state in saddles]
    return infinite_equilibria(job.task, to_saddles, lack, recorder.say)
