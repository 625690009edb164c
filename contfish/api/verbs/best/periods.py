"""A model with `next` and a start, posed for the verbs `optimal_path`, `canonical_path` and `skiba`."""

from collections.abc import Sequence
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
from contfish.api.recording import Recorder
from contfish.api.results.points import Point
from contfish.api.verbs.best.targets import steady_target
from contfish.api.verbs.steady.starts import Start
from contfish.discrete.fixed_points import FixedPointProblem, SingularFixedPointProblem
from contfish.discrete.paths.canonical import SaddleFixedPoint
from contfish.discrete.paths.direct import MOST_UNKNOWNS, PeriodTranscription
from contfish.discrete.paths.results import PlanResults
from contfish.discrete.paths.search import BestPlanSearch
from contfish.discrete.step import PeriodMap
from contfish.discrete.targets import is_target
from contfish.errors import InputError
from contfish.records import BranchKind, BranchRecord, PathKind, PathRecord, PointRecord

_GLANCE = 0.03  # of the effort of a whole search for fixed points, with many states
_FEW = 4  # states


class PathJob:
    """A control problem and a start, checked before anything is computed."""

    def __init__(
        self, model: Model, start: StartStates, tolerance: float | None, times: Times = None, method: str | None = None
    ) -> None:
        spec = model.spec
        if method is not None:
            raise InputError("method: with `next` there is one method. For separate owners, give the model [players].")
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

    def best_paths(self, recorder: Recorder) -> list[PathRecord]:
        """The paths that were compared, best first."""
        results = self.results(self.search(self.fixed_points(recorder), recorder))
        return results.equilibria() if self.model.spec.is_game else results.optima()

    def target(self, point: Point, begin: Start) -> PointRecord:
        """The saddle point of this model that a given point stands for."""
        record, place = point._record, point.label or "target"
        if self.step.horizon is not None:
            raise InputError(f"{self.model.spec.source}: its horizon is finite, so its path has no target. Give none.")
        if point.period is not None:
            raise InputError(f"{place}: with `next`, a target is a fixed point. Without one, path finds cycles too.")
        if not is_target(record := steady_target(record, begin)):
            raise InputError(
                f"{place}: it is a {record.kind} point with defect {record.defect}. "
                "Only a saddle point, with defect 0 and no multiplier on the unit circle, is a target."
            )
        return record

    def fixed_points(self, recorder: Recorder) -> Sequence[PointRecord]:
        """Find and store the fixed points. The direct search needs none, so it goes on if there can be none."""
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
            applies = not (each.at_horizon or spec.is_mixed(each))
            if applies and self.step.compiled([each.slack])(self.start[None])[0, 0] < -rounding:
                raise InputError(f"start: it breaks the constraint '{name}'.")
