"""The open-loop Nash equilibrium of a game, from one start."""

from dataclasses import replace

from contfish.api.best.targets import stored_saddles, task_of
from contfish.api.deadlines import posed
from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates
from contfish.api.inputs.times import Times
from contfish.api.recording import File, Progress, Recorder, recording
from contfish.api.verbs.canonical_path import PathRequest
from contfish.constrained.admissibility import check_ends
from contfish.constrained.equilibria import penalized_paths
from contfish.continuation.search import Found
from contfish.control.best.search import BestPathSearch
from contfish.control.games.horizons import limit_path, to_horizon
from contfish.control.games.verdict import is_refuted, ranked, with_responses
from contfish.control.task import Task
from contfish.control.work import Budget, within
from contfish.errors import ComputationError, InputError
from contfish.model.agents import agents, peers
from contfish.model.model import Model
from contfish.records import PathRecord, PointRecord
from contfish.space.accounts import discounts

_WORK = 2_000_000  # for all the long horizons together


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
        task = task_of(job)
    if spec.constraints:
        check_ends(task)
    with recording(file, progress) as recorder:
        paths = (_constrained if spec.constraints else _free)(job, task, recorder)
        return [recorder.put(path) for path in ranked(paths, task.header, -1 if spec.objective.minimize else 1)]


def _free(job: PathRequest | None, task: Task, recorder: Recorder) -> list[PathRecord]:
    """`job` is that of an infinite horizon."""

    def check(path: PathRecord, task: Task) -> PathRecord:
        return with_responses(path, task.space, task.initial, recorder.say)

    paths = [check(path, task) for path in (_to_targets(job, recorder) if job else _to_horizon(task, recorder))]
    if job is None or any(path.reached and not is_refuted(path) for path in paths):
        return paths
    limit: PathRecord | str = "the search over long horizons reached its limit of work"
    with within(Budget(_WORK)):
        limit = limit_path(task, recorder.say, check)
    return _beside(paths, limit)


def _constrained(job: PathRequest | None, task: Task, recorder: Recorder) -> list[PathRecord]:
    if job is None:
        return list(penalized_paths(task, task.space.spec, [None], recorder.say))
    saddles, lack = _saddles(job, recorder)
    paths = list(penalized_paths(task, job.model.spec, saddles, recorder.say))
    return paths or [job.header(None, f"{lack}. With [constraints], a game then needs a horizon")]


def _beside(paths: list[PathRecord], limit: PathRecord | str) -> list[PathRecord]:
    """With the limit of long horizons, or with the reason that there is none."""
    if isinstance(limit, str):
        return [path if path.reached else replace(path, reason=f"{path.reason}; {limit}") for path in paths]
    return [limit, *(path for path in paths if path.target)]


def _to_horizon(task: Task, recorder: Recorder) -> list[PathRecord]:
    try:
        return [outcome.record for outcome in to_horizon(task, recorder.say)]
    except ComputationError as error:
        return [replace(task.header, reason=str(error).removeprefix(f"{task.space.spec.source}: ").rstrip("."))]


def _saddles(job: PathRequest, recorder: Recorder) -> tuple[list[PointRecord], str]:
    """The saddle points, and what to say if there are none. All steady states are stored."""
    if job.space.spec.depends_on_time:
        return [], "the game depends on t, so it has no steady state"
    saddles, found = stored_saddles(job.model, job.tolerance, recorder)
    return saddles, _why_no_target(job, found)


def _to_targets(job: PathRequest, recorder: Recorder) -> list[PathRecord]:
    saddles, lack = _saddles(job, recorder)
    if not saddles:
        return [job.header(None, lack)]
    journeys = [job.journey(state, recorder, check=True) for state in saddles]
    if job.space.spec.domain and len(journeys) == 1:  # roundabout routes are dear there
        return [journeys[0].straight()]
    return list(BestPathSearch(journeys, None).paths(saddles))


def _why_no_target(job: PathRequest, found: Found) -> str:
    spec, rates = job.space.spec, discounts(job.space.at({}))
    pairs = [(str(peer.name), str(agent.name)) for agent in agents(spec) for peer in peers(spec, agent)]
    if unlike := [pair for pair in pairs if rates[pair[0]] != rates[pair[1]]]:
        lack = (
            f"{' and '.join(unlike[0])} care only for what they take, and their discounts differ, so they would hold "
            "the stock at different levels and no steady state suits both"
        )
    elif found.points:
        defects = ", ".join(f"{point.measures['defect']:.0f}" for point in found.points)
        lack = f"no steady state is a saddle point, for their defects are {defects}"
    else:
        lack = "no steady state was found"
    return "; ".join([lack, *(obstacle.rstrip(".") for obstacle in found.obstacles)])
