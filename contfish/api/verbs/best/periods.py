"""The verbs `optimal_path` and `canonical_path`, for a model with `next`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from contfish.api.inputs import arguments, sources
from contfish.api.inputs.initial import StartStates, described, start_of
from contfish.api.inputs.model import Model
from contfish.api.inputs.times import Times
from contfish.api.problems.iterations import whole_times
from contfish.api.problems.paths import TOLERANCE
from contfish.api.problems.states import find_all
from contfish.api.problems.steady import steady_problem
from contfish.api.recording import File, Progress, Recorder, recording
from contfish.api.results.paths import Path
from contfish.api.results.points import Point
from contfish.api.verbs.steady.starts import Start, restored
from contfish.discrete.fixed_points import FixedPointProblem, SingularFixedPointProblem
from contfish.discrete.paths.canonical import SaddleFixedPoint
from contfish.discrete.paths.direct import MOST_UNKNOWNS, PeriodTranscription
from contfish.discrete.paths.results import PlanResults
from contfish.discrete.paths.search import BestPlanSearch
from contfish.discrete.step import PeriodMap
from contfish.discrete.targets import is_target
from contfish.errors import ComputationError, InputError
from contfish.model.expressions.tree import names
from contfish.records import BranchKind, BranchRecord, PathKind, PathRecord, PointRecord
from contfish.steady.multistart.search import Solution

_GLANCE = 0.03  # of the effort of a whole search for fixed points, with many states
_FEW = 4  # states


def best_path(
    model: Model,
    start: StartStates,
    method: str | None,
    tolerance: float | None,
    times: Times,
    file: File,
    progress: Progress,
) -> Path:
    sources.checked(model, "optimal_path")
    if method is not None:
        raise InputError("method: with `next` there is one method. For separate owners, give the model [players].")
    job = PathJob(model, start, tolerance, times)
    with recording(file, progress) as recorder:
        results = job.results(job.search(job.fixed_points(recorder), recorder))
        records = [recorder.put(record) for record in (results.equilibria if model.spec.is_game else results.optima)()]
    return Path._best_of(records, model)


def path_to(
    target: Point,
    begin: Start,
    start: StartStates,
    check: bool,
    tolerance: float | None,
    times: Times,
    file: File,
    progress: Progress,
) -> Path:
    model, point, place = cast(Model, begin.source), target._record, target.label or "target"
    job = PathJob(cast(Model, sources.checked(model, "canonical_path")), start, tolerance, times)
    if job.step.horizon is not None:
        raise InputError(f"{model.spec.source}: its horizon is finite, so its path has no target. Give none.")
    if target.period is not None:
        raise InputError(f"{place}: with `next`, a target is a fixed point. Without one, path finds cycles too.")
    if not begin.exact or not point.has_defect:
        problem, x = restored(steady_problem(model), begin)
        if (recorded := Solution(x[:-1]).recorded(problem)) is None:
            raise ComputationError(f"{place}: the equations have no derivative there.")
        point = replace(recorded[1], label=point.label)
    if not is_target(point):
        raise InputError(
            f"{place}: it is a {point.kind} point with defect {point.defect}. "
            "Only a saddle point, with defect 0 and no multiplier on the unit circle, is a target."
        )
    with recording(file, progress) as recorder:
        record = recorder.put(job.results(job.search([point], recorder)).to_target(check))
    return Path(record, model)


class PathJob:
    """A control problem and a start, checked before anything is computed."""

    def __init__(self, model: Model, start: StartStates, tolerance: float | None, times: Times = None) -> None:
        spec = model.spec
        if not spec.objective or not spec.controls:
            raise InputError(f"{spec.source}: it has no [objective] or no control, so no best path. Use simulate.")
        sources.refuse_noise(model)
        self.model, self.step, self.start = model, PeriodMap(spec, model.parameters), start_of(model, start)
        self.tolerance, step, reported = arguments.tolerance(tolerance, TOLERANCE), self.step, whole_times(times)
        if step.horizon is not None and not 0 < step.horizon <= (most := MOST_UNKNOWNS // (step.n + step.m)):
            raise InputError(
                f"{spec.source}, objective.horizon: it must be 1 to {most:,} periods, not {step.horizon:,}."
            )
        if reported and step.horizon is not None and reported[-1] > step.horizon:
            raise InputError(f"times: {reported[-1]} lies beyond the horizon, {step.horizon}.")
        self._check_start()
        settings = {"start": described(start), "tolerance": self.tolerance, **({"times": reported} if reported else {})}
        kind = PathKind.CANONICAL if step.horizon is None else PathKind.OPTIMAL
        self.header = PathRecord(kind, sources.origin_of(model, **settings), model.parameters, None, False, "")
        self.lack = "no fixed point is a saddle point"
        """Why there is no canonical path, if there is no target."""

    def fixed_points(self, recorder: Recorder) -> Sequence[PointRecord]:
        """They are stored too. The direct search needs none, so a model that has no canonical system may go on."""
        spec, tolerance = self.model.spec, min(self.tolerance, sources.STEADY_TOLERANCE)
        if self.step.horizon is not None or spec.depends_on_time or spec.constraints or np.ptp(self.step.factors):
            return ()
        recorder.say("searching for fixed points")
        try:
            found = find_all(self.model, tolerance, 1.0 if self.step.n <= _FEW else _GLANCE).points
        except InputError as error:
            self.lack = str(error).rstrip(".")
            return ()
        return recorder.put(
            BranchRecord(BranchKind.STATES, sources.origin_of(self.model, tolerance=tolerance), points=found)
        ).points

    def search(self, points: Sequence[PointRecord], recorder: Recorder) -> BestPlanSearch:
        points, saddles = list(filter(is_target, points)), []
        if points and not isinstance(problem := steady_problem(self.model), SingularFixedPointProblem):
            galerkin = cast(FixedPointProblem, problem).galerkin(0.0)
            saddles = [SaddleFixedPoint(self.step, galerkin, point, 1e-3 * self.tolerance) for point in points]
        return BestPlanSearch(
            PeriodTranscription(self.step, self.tolerance, np.abs(self.start)), points, saddles, recorder.say
        )

    def results(self, search: BestPlanSearch) -> PlanResults:
        return PlanResults(search, self.start, self.header, self.lack)

    def _check_start(self) -> None:
        spec, rounding = self.model.spec, 1e-12 * np.abs(self.start).max()
        for name, each in spec.constraints.items():
            applies = not (each.at_horizon or names(each.slack) & {*spec.controls})
            if applies and self.step.compiled([each.slack])(self.start[None])[0, 0] < -rounding:
                raise InputError(f"start: it breaks the constraint '{name}'.")
