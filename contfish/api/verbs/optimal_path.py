"""The verb `optimal_path`."""

from dataclasses import replace

from contfish.api.deadlines import deadline_paths
from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates
from contfish.api.inputs.times import Times, times_setting
from contfish.api.inputs.variants import variant
from contfish.api.recording import File, Progress, Recorder, missed_tolerance, recording
from contfish.api.results.paths import Path
from contfish.api.rivals import keeping_on_failure, rival_of, stored
from contfish.api.saddle_cycles import saddle_cycles
from contfish.api.verbs.canonical_path import PathRequest, unfit
from contfish.api.verbs.steady_states import find_all
from contfish.continuation.search import Found
from contfish.control.finite.solving import Task
from contfish.control.infinite.best import BestPathSearch
from contfish.control.rival import Rival
from contfish.control.seeding import distance_of_end
from contfish.control.verdict import decided
from contfish.errors import ComputationError, InputError
from contfish.model.model import Model
from contfish.records import BranchRecord, PathRecord, PointRecord
from contfish.records.checks import optimality
from contfish.records.path import rank
from contfish.singular.rewriting import linear_controls

_ADVICE = "Try a horizon in the objective"
_GLANCE = 0.2  # of the effort of a whole search for steady states, where the best path seems to need none


def optimal_path(
    model: Model,
    start: StartStates = None,
    *,
    method: str | None = None,
    cooperative: bool = False,
    times: Times = None,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Path:
    """The best path that can be found from a start, which defaults to the model's `initial`.

    Parameters
    ----------
    model
        A model with an objective. With players, the path is their open-loop Nash equilibrium.
    start
        Each state as a number, an expression, "@profile.csv" or rows of (x, value); or a point.
    method
        With a finite horizon: `coordinate-descent`, or `nash` for the equilibrium of separate owners.
    cooperative
        Whether players maximize the sum of their objectives.
    times
        Those at which the path is reported.
    tolerance
        The relative error that is aimed at.
    file
        An HDF5 file in which the results are stored.
    progress
        True for a progress bar, or a function that is told what is going on.

    Returns
    -------
    Path
        Its `candidates` are all the paths that were compared, best first, and its `checks` say how far to trust it.

    Examples
    --------
    >>> import contfish as cf
    >>> model = cf.Model(
    ...     states={"x": {"rate": "u", "initial": 1}},
    ...     controls={"u": {}},
    ...     objective={"cost": "x^2 + u^2", "discount": 0, "horizon": 1},
    ... )
    >>> round(cf.optimal_path(model).value, 6)  # tanh 1
    0.761594
    """
    model = variant(model, cooperative=cooperative)
    sources.checked(model, "optimal_path")
    if isinstance(model, Model) and model.spec.discrete:
        from contfish.api.periods.paths import best_path

        return best_path(model, start, method, tolerance, times, file, progress)
    if isinstance(model, Model) and model.spec.is_game:
        from contfish.api.equilibria import equilibrium_paths

        return Path._best_of(equilibrium_paths(model, start, method, tolerance, file, progress, times), model)
    if method is not None or (isinstance(model, Model) and model.spec.objective and model.spec.objective.horizon):
        return Path._best_of(deadline_paths(model, start, method, tolerance, file, progress, times), model)
    job = PathRequest(model, start, tolerance, linear=True)
    job.origin = replace(job.origin, settings={**job.origin.settings, **times_setting(times)})
    task, spec = Task(job.header(None), job.space, job.initial, job.tolerance), model.spec
    if spec.depends_on_time and not spec.period and not Rival.applies(task):
        raise InputError(f"{spec.source}: it depends on t. Give it a period, or give the objective a horizon.")
    with recording(file, progress) as recorder:
        rival, paths = rival_of(model, task, recorder), list[PathRecord]()
        effort = _GLANCE if rival and rival.wanders else 1.0
        discounted = job.space.at({}).discount > 0
        with keeping_on_failure(paths, recorder):
            try:
                lack, doubts = _to_targets(job, rival if discounted else None, effort, recorder, paths)
            except ComputationError as error:
                if not (rival and rival.first()):
                    raise
                lack, doubts = str(error), [f"the search for paths to targets failed: {error}"]
            records = sorted(paths, key=rank)
            if rival and (discounted or all("value" in path.measures for path in records if path.reached)):
                records = decided(rival, records)
        records = records or [job.header(None, f"there is no target for a path: {lack}. {_ADVICE}")]
        if optimality(records[0]) != "global":
            records[0] = replace(records[0], warnings=(*records[0].warnings, *doubts))
        records = stored(records, recorder)
    return Path._best_of(records, model)


def _to_targets(
    job: PathRequest, rival: Rival | None, effort: float, recorder: Recorder, paths: list[PathRecord]
) -> tuple[str, list[str]]:
    """Add to the paths. Return what to say if there are none, and what was left unexamined.

    The steady states are stored too, and marked if beaten.
    """
    spec = job.model.spec
    if spec.depends_on_time and not spec.period:
        return "the model has a trend in t", []
    if rival and spec.period and linear_controls(spec):
        return "cycles are no targets with a linear control", []
    recorder.say("searching for steady states")
    tolerance = min(job.tolerance, sources.tolerance_for(job.model, None))
    found = Found((), True) if spec.period else find_all(job.model, tolerance, effort)
    states = list(found.points)
    cycles, doubts = saddle_cycles(job.model, states, job.tolerance, recorder.say)
    saddles = _targets(states, rival)
    contest = BestPathSearch(
        [job.journey(p, recorder, check=True) for p in [states[i] for i in saddles] + cycles], rival
    )
    for i, beaten in zip(saddles, contest.beaten, strict=False):
        states[i] = _marked(states[i], beaten)
    cycles = list(map(_marked, cycles, contest.beaten[len(saddles) :]))
    origin, notes = sources.origin_of(job.model, tolerance=tolerance), missed_tolerance(states, job.tolerance)
    if not spec.period:
        states = list(recorder.put(BranchRecord("states", origin, points=tuple(states), warnings=notes)).points)
    for path in contest.paths([states[i] for i in saddles] + cycles):
        paths.append(path)
    if contest.unexamined:
        targets = ", ".join(contest.unexamined)
        doubts += (f"the search reached its limit of work before it had examined all paths to {targets}.",)
    lack = f"none of its {len(states)} steady states is a saddle point" if states else "no steady state was found"
    lack = "; ".join([lack, *(obstacle.rstrip(".") for obstacle in found.obstacles)])
    return "no cycle with defect 0 was found" if spec.period else lack, list(doubts)


def _targets(states: list[PointRecord], rival: Rival | None) -> list[int]:
    """The saddle points. Of the members of continua, only that counts near which a policy of the rival ends."""
    saddles = [i for i, state in enumerate(states) if not unfit(state)]
    members = [i for i in saddles if "family" in states[i].measures]
    if len(members) < 2 or not (rival and rival.all()):
        return saddles
    nearest = {min(members, key=lambda i: distance_of_end(each.candidate, states[i])) for each in rival.all()}
    return [i for i in saddles if i in nearest or i not in members]


def _marked(target: PointRecord, beaten: bool) -> PointRecord:
    return replace(target, measures={**target.measures, "beaten": int(beaten)})
