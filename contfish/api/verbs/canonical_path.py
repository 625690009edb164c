"""The verb `canonical_path`."""

from collections.abc import Mapping

from contfish.api.inputs.initial import StartStates
from contfish.api.inputs.model import Model
from contfish.api.inputs.times import Times
from contfish.api.problems.paths import PathRequest
from contfish.api.recording import File, Progress, recording
from contfish.api.results.paths import Path
from contfish.api.results.points import Point
from contfish.api.verbs.best.targets import steady_target
from contfish.api.verbs.steady.starts import read_start
from contfish.control.best.cycles import cycle_target
from contfish.control.best.one_target import first_path
from contfish.control.targets.choice import unfit
from contfish.errors import InputError


def canonical_path(
    target: Point,
    start: StartStates = None,
    *,
    model: Model | None = None,
    parameters: Mapping[str, float | str] | None = None,
    check: bool = False,
    cooperative: bool = False,
    times: Times = None,
    tolerance: float | None = None,
    file: File = None,
    progress: Progress = None,
) -> Path:
    """The canonical path from a start to a saddle point or cycle. If not `reached`, it has a `reason` and no value.

    Parameters
    ----------
    target
        A steady state or a cycle with defect 0.
    start
        Each state as a number, an expression, "@profile.csv" or rows of (x, value); or a point. It defaults to the
        model's `initial`.
    model, parameters, cooperative
        Another model, other values, or the players' joint problem. The target is then first solved again.
    check
        Give the path the `checks` that those of `optimal_path` always have.
    times
        Report the path at these times.
    tolerance
        The relative error of the value.
    file, progress
        Where to store the path, and whom to tell of its progress.

    Returns
    -------
    Path

    Examples
    --------
    >>> import contfish as cf
    >>> model = cf.Model(
    ...     states={"x": {"rate": "u"}},
    ...     controls={"u": {}},
    ...     objective={"discount": 1.5, "cost": "x^2 + u^2"},
    ... )
    >>> round(cf.canonical_path(cf.steady_states(model)[0], {"x": 1}).value, 4)
    0.5
    """
    if not isinstance(target, Point):
        raise InputError("canonical_path: the target must be a point, such as one of cf.steady_states(model).")
    begin = read_start(
        "canonical_path", model or target, target if model else None, parameters, cooperative=cooperative
    )
    if isinstance(begin.source, Model) and begin.source.spec.discrete:
        from contfish.api.verbs.best.periods import PathJob

        periods = PathJob(begin.source, start, tolerance, times)
        record = periods.target(target, begin)
        with recording(file, progress) as recorder:
            path = recorder.put(periods.results(periods.search([record], recorder)).to_target(check))
        return Path(path, periods.model)
    job = PathRequest(begin.source, start, tolerance, times=times)
    with recording(file, progress) as recorder:
        if target.period is None:
            record = steady_target(target._record, begin)
        else:
            record = cycle_target(target._record, job.task, begin.exact)
        if why := unfit(record, target._provenance.origin.settings.get("follow") if begin.exact else None):
            raise InputError(f"{target.label or 'target'}: {why}")
        path = first_path(job.to_target(record, recorder.say, check), recorder.say)
        if check and job.model.spec.is_game:
            from contfish.control.games.verdict import with_responses

            path = with_responses(path, job.space, job.initial, recorder.say)
        path = recorder.put(path)
    return Path(path, job.model)
