"""The verb `optimal_path`."""

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates
from contfish.api.inputs.model import Model
from contfish.api.inputs.times import Times
from contfish.api.inputs.variants import variant
from contfish.api.problems.paths import BestPathRequest
from contfish.api.recording import File, Progress, Recorder, recording
from contfish.api.results.paths import Path
from contfish.api.verbs.best.targets import caller_for
from contfish.constrained.best import constrained_paths
from contfish.control.best.comparison import Caller, best_paths
from contfish.control.rival.search import rival_of
from contfish.records import PathRecord
from contfish.records.checks import optimality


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
        from contfish.api.verbs.best.periods import PathJob

        job = PathJob(model, start, tolerance, times, method)
        with recording(file, progress) as recorder:
            records = [recorder.put(record) for record in job.best_paths(recorder)]
    else:
        request = BestPathRequest(model, start, method, tolerance, times)
        with recording(file, progress) as recorder:
            records = _stored_paths(request, recorder)
    return Path._best_of(records, model)


def _stored_paths(request: BestPathRequest, recorder: Recorder) -> list[PathRecord]:
    """The paths that were compared, best first. If it does not come to that, those found so far are stored."""
    caller = caller_for(request.model, request.task.tolerance, recorder)
    try:
        paths = _solved(request, caller)
    except BaseException:
        for path in caller.found:
            recorder.put(path)
        raise
    best, *others = map(recorder.put, paths)
    if optimality(best) == "none" and not (best.direct or request.model.spec.is_game):
        recorder.warnings.append(f"{best.label}: the best path found is no local optimum; a better exists.")
    return [best, *others]


def _solved(request: BestPathRequest, caller: Caller) -> list[PathRecord]:
    task = request.task
    if task.written.is_game:
        from contfish.constrained.equilibria import constrained_equilibria
        from contfish.control.games.equilibria import equilibria

        return (constrained_equilibria if task.written.constraints else equilibria)(task, caller)
    if request.is_constrained:
        return constrained_paths(task, caller, request.is_bounded)
    return best_paths(task, rival_of(task, caller.say), caller, request.method)
