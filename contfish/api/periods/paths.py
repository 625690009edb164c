"""The verbs `optimal_path` and `canonical_path`, for a model with `next`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from contfish.api.inputs import arguments, sources
from contfish.api.inputs.initial import StartStates, described, start_of
from contfish.api.inputs.starts import Start, restored
from contfish.api.inputs.times import Times
from contfish.api.problems.iterations import whole_times
from contfish.api.recording import File, Progress, Recorder, recording
from contfish.api.results.paths import Path
from contfish.api.results.points import Point
from contfish.api.verbs.canonical_path import TOLERANCE
from contfish.api.verbs.steady_states import find_all
from contfish.continuation.search import Solution
from contfish.discrete.fixed_points import FixedPointProblem, SingularFixedPointProblem
from contfish.discrete.paths import games
from contfish.discrete.paths.canonical import SaddleFixedPoint
from contfish.discrete.paths.direct import MOST_UNKNOWNS, PeriodTranscription
from contfish.discrete.paths.plan import PeriodPlan
from contfish.discrete.paths.report import path_record
from contfish.discrete.paths.search import BestPlanSearch
from contfish.discrete.paths.sufficiency import is_supported
from contfish.discrete.step import PeriodMap
from contfish.errors import ComputationError, InputError
from contfish.model.expressions.tree import names
from contfish.model.model import Model
from contfish.records import BranchRecord, PathRecord, PointRecord
from contfish.records.path import rank

_GLANCE = 0.03  # of the effort of a whole search for fixed points, with many states
_FEW = 4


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
        search = job.search(job.fixed_points(recorder), recorder)
        records = job.equilibria(search) if model.spec.is_game else job.optima(search)
        records = [recorder.put(record) for record in records]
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
    if not begin.exact or "defect" not in point.measures:
        problem, x = restored(sources.steady_problem(model), begin)
        if (recorded := Solution(x[:-1]).recorded(problem)) is None:
            raise ComputationError(f"{place}: the equations have no derivative there.")
        point = replace(recorded[1], label=point.label)
    if not is_saddle(point):
        raise InputError(
            f"{place}: it is a {point.kind} point with defect {point.measures['defect']}. "
            "Only a saddle point, with defect 0 and no multiplier on the unit circle, is a target."
        )
    with recording(file, progress) as recorder:
        record = recorder.put(job.to_target(job.search([point], recorder), check))
    return Path(record, model)


def is_saddle(point: PointRecord) -> bool:
    return point.kind in ("regular", "at") and point.measures["defect"] == 0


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
        kind = "canonical" if step.horizon is None else "optimal"
        self.header = PathRecord(kind, sources.origin_of(model, **settings), model.parameters, None, False, "")
        self.is_discounted = step.horizon is not None or bool((step.factors < 1).all())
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
            BranchRecord("states", sources.origin_of(self.model, tolerance=tolerance), points=found)
        ).points

    def search(self, points: Sequence[PointRecord], recorder: Recorder) -> BestPlanSearch:
        points, saddles = list(filter(is_saddle, points)), []
        if points and not isinstance(problem := sources.steady_problem(self.model), SingularFixedPointProblem):
            galerkin = cast(FixedPointProblem, problem).galerkin(0.0)
            saddles = [SaddleFixedPoint(self.step, galerkin, point, 1e-3 * self.tolerance) for point in points]
        return BestPlanSearch(
            PeriodTranscription(self.step, self.tolerance, np.abs(self.start)), points, saddles, recorder.say
        )

    def optima(self, search: BestPlanSearch) -> list[PathRecord]:
        """The best path, the best to each other target, and the targets that were not reached."""
        if not self.is_discounted:
            records = sorted((self.record(search, plan) for plan in search.canonical(self.start)), key=rank)
            return [*records, *self._unreached(search)] or [self._failure(search)]
        plans, lead = search.plans(self.start)
        if not plans:
            return [self._failure(search), *self._unreached(search)]
        checks = self.checks(plans[0]) | ({} if lead is None else {"check.rival": lead})
        first = self.record(search, plans[0], checks)
        doubts = [*search.doubts, *["the direct search found no policy to compare it with."] * (lead is None)]
        first = replace(first, warnings=(*first.warnings, *(() if checks["check.concave"] else doubts)))
        others = (self.record(search, plan) for plan in plans[1:] if plan.target)
        return [first, *others, *self._unreached(search)]

    def equilibria(self, search: BestPlanSearch) -> list[PathRecord]:
        """Those that best responses confirm come first, and among them that with the greatest total."""
        plans = list(search.canonical(self.start))
        if not plans and self.is_discounted and (plan := games.equilibrium(search.direct, self.start, search.say)):
            plans = [search.named(plan, self.start)]
        records = sorted((self._judged(search, plan) for plan in plans), key=rank)
        records.sort(key=lambda record: record.measures.get("check.response", np.inf) > 20 * self.tolerance)
        failure = self._failure(search, "no open-loop equilibrium was found")
        return [*(records or [failure]), *self._unreached(search)]

    def to_target(self, search: BestPlanSearch, check: bool) -> PathRecord:
        """If the start cannot be moved all the way, the direct search begins from a jump to the target."""
        (point,), spec = search.points, self.model.spec
        plan = next(search.canonical(self.start), None)
        if spec.is_game and plan:
            return self._judged(search, plan) if check else self.record(search, plan)
        if not plan and self.is_discounted and not spec.is_game:
            x, u = ([point.values[name] for name in table] for table in (spec.states, spec.controls))
            found = search.near([PeriodPlan(self.step, np.array([self.start, x]), np.array([u]))], self.start)
            plan = next((each for each in found if each.target), None)
        if plan:
            return self.record(
                search, plan, self.checks(search.verified(plan)) if check and self.is_discounted else None
            )
        missed = replace(self.header, target=point, reason="the best policy nearby does not lead to it")
        return next(self._unreached(search), missed)

    def record(self, search: BestPlanSearch, plan: PeriodPlan, checks: dict[str, float] | None = None) -> PathRecord:
        shown = search.seen(plan)
        return path_record(
            self.header, plan, shown, search.direct.cut(plan) if self.is_discounted else 0.0, checks or {}
        )

    def checks(self, plan: PeriodPlan) -> dict[str, float]:
        if not plan.is_priced:
            return {"check.concave": 0, "direct": 1}
        return {"check.concave": int(is_supported(plan)), **({"check.conjugate_points": 0} if plan.strict else {})}

    def _judged(self, search: BestPlanSearch, plan: PeriodPlan) -> PathRecord:
        search.say("checking each player's best response")
        if not (self.is_discounted and (response := games.response_gain(search.direct, plan))):
            record = self.record(search, plan)
            return replace(record, warnings=(*record.warnings, "no best responses were found to check it by."))
        strict = {"check.conjugate_points": 0} if response[1] else {}
        return self.record(search, plan, {"check.response": response[0], **strict})

    def _unreached(self, search: BestPlanSearch) -> Iterator[PathRecord]:
        for saddle, share in search.shortfalls.items():
            reason = f"the start could be moved {np.floor(1e4 * share) / 100:g}% of the way from the target's own state"
            reason += "; the path from there leaves a state's bounds, or does not arrive" * (share == 1)
            if not saddle.is_steerable:
                reason = "a state that no control acts on there grows away from the target, as an absent stock may"
            yield replace(self.header, target=saddle.point, reason=reason, measures={"share": share})

    def _failure(self, search: BestPlanSearch, what: str = "no best path was found") -> PathRecord:
        causes = list(dict.fromkeys(search.direct.causes))
        if self.step.horizon is None and not search.points:
            causes.append(self.lack)
        if not self.is_discounted:
            causes.append("without a discount, only canonical paths to saddle points can be compared")
        return replace(self.header, reason=f"{what}: {'; '.join(causes) or 'no simple policy has a finite value'}")

    def _check_start(self) -> None:
        spec, rounding = self.model.spec, 1e-12 * np.abs(self.start).max()
        for name, each in spec.constraints.items():
            applies = not (each.at_horizon or names(each.slack) & {*spec.controls})
            if applies and self.step.compiled([each.slack])(self.start[None])[0, 0] < -rounding:
                raise InputError(f"start: it breaks the constraint '{name}'.")
