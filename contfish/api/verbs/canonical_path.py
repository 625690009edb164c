"""The verb `canonical_path`."""

import math
from collections.abc import Mapping
from dataclasses import replace

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates, described, read_initial
from contfish.api.inputs.starts import read_start, restored
from contfish.api.inputs.times import Times, times_setting
from contfish.api.recording import File, Progress, Recorder, recording
from contfish.api.results.paths import Path
from contfish.api.results.points import Point
from contfish.api.saddle_cycles import cycle_target
from contfish.continuation import families
from contfish.continuation.search import Solution
from contfish.control.best.task import TargetTask
from contfish.errors import ComputationError, InputError
from contfish.model.model import Model
from contfish.progress import ProgressStep
from contfish.records import PathRecord, PointRecord
from contfish.singular.rewriting import easing_about
from contfish.singular.steady import SHARES
from contfish.space.accounts import discounts
from contfish.space.easing import with_values
from contfish.space.region import memory

TOLERANCE = 1e-5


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
    >>> model = Model(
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
        from contfish.api.periods.paths import path_to

        return path_to(target, begin, start, check, tolerance, times, file, progress)
    job = PathRequest(begin.source, start, tolerance, linear=True, times=times)
    with recording(file, progress) as recorder:
        record = target._record
        if target.period is not None:
            record = cycle_target(record, job.model, job.tolerance, begin.exact)
        elif not begin.exact or "defect" not in record.measures:
            problem, x = restored(sources.steady_problem(job.model), begin)
            family = max(families.dimension(problem, x[:-1], 0.0), int(problem.has_symmetry(x)))
            if (recorded := Solution(x[:-1], family).recorded(problem)) is None:
                raise ComputationError(f"{target.label}: the equations have no derivative there.")
            record = replace(recorded[1], label=record.label)
        if why := unfit(record, target._provenance.origin.settings.get("follow") if begin.exact else None):
            raise InputError(f"{target.label or 'target'}: {why}")
        path = job.journey(record, recorder, check).straight()
        if check and job.model.spec.is_game:
            from contfish.control.games.verdict import with_responses

            path = with_responses(path, job.space, job.initial, recorder.say)
        path = recorder.put(path)
    return Path(path, job.model)


class PathRequest:
    """A control problem and a start, checked before anything is computed."""

    def __init__(
        self,
        source: sources.Source,
        start: StartStates,
        tolerance: float | None,
        linear: bool = False,
        times: Times = None,
    ) -> None:
        if not isinstance(source, Model) or not source.spec.objective:
            raise InputError(f"{sources.place_of(source)}: it has no [objective], so no canonical paths. Use simulate.")
        if source.spec.objective.horizon:
            raise InputError(f"{source.spec.source}: its horizon is finite, so its path has no target. Give none.")
        self.model, self.tolerance = source, sources.tolerance_for(source, tolerance, TOLERANCE)
        self.space = sources.discretized(source, linear)
        if source.spec.is_game and min(discounts(self.space.at({})).values()) <= 0:
            raise InputError(f"{source.spec.source}: a game's paths need a discount for each player, or a horizon.")
        memory.check_on(self.space.spec, self.space.mesh, "path")
        self.initial = read_initial(source, self.space.at({}), start)
        self.origin = sources.origin_of(
            source, start=described(start), tolerance=self.tolerance, **times_setting(times)
        )

    def header(self, target: PointRecord | None, reason: str = "") -> PathRecord:
        return PathRecord("canonical", self.origin, self.model.parameters, target, reached=False, reason=reason)

    def journey(self, target: PointRecord | None, recorder: Recorder, check: bool) -> TargetTask:
        def say(share: float) -> None:
            recorder.say(ProgressStep(f"seeking a path: its start has moved {share:.0%} of the way", share))

        space = with_values(self.space, easing_about(self.space.spec, target.arrays.get(SHARES) if target else None))
        return TargetTask(self.header(target), space, self.initial, self.tolerance, say, check)


def unfit(point: PointRecord, follow: str | None = None) -> str | None:
    """Why no path can end at this steady state or cycle."""
    if follow or point.kind not in ("regular", "at"):
        return (
            f"it is a {follow or point.kind} point, with an eigenvalue on the imaginary axis, and so no saddle point."
        )
    defect = point.measures["defect"]
    if "family" in point.measures:
        if math.isnan(point.measures["value"]):
            return "a path to a continuum of steady states is not supported yet without discounting."
        if defect == point.measures["family"]:  # it lacks only the directions along which the start selects a member
            return None
    if defect > 0:
        return (
            f"it has defect {defect}: it lacks that many stable directions, so no path leads to it from a general "
            "start. Only a saddle point or cycle, with defect 0, is a target."
        )
    return f"it has defect {defect}: the paths that lead to it from one start are not unique." if defect else None
