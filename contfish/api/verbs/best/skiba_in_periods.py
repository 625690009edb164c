"""The verb `skiba`, for a model with `next`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates, as_argument, described, start_of
from contfish.api.inputs.model import Model
from contfish.api.problems.steady import steady_problem
from contfish.api.recording import File, Progress, Recorder, recording
from contfish.api.results.changes import Skiba
from contfish.api.verbs.best.periods import PathJob
from contfish.continuation.parameter import Range
from contfish.control.skiba.curve import skiba_curve
from contfish.control.skiba.family import Unreached
from contfish.discrete.paths.indifference import Line, PlanChange, PlanPair
from contfish.discrete.paths.plan import PeriodPlan
from contfish.discrete.paths.skiba_report import change_point, label, reservations, value_curves
from contfish.discrete.paths.variation import PlanGap
from contfish.discrete.targets import is_target
from contfish.errors import InputError
from contfish.records import BranchKind, BranchRecord, End, Origin, PathRecord, PointKind, PointRecord
from contfish.steady.nearby import state_near


def skiba_in_periods(
    model: Model,
    start: StartStates,
    until: StartStates,
    varied: tuple[str, tuple[float, float]] | None,
    tolerance: float | None,
    file: File,
    progress: Progress,
) -> Skiba:
    job = _PeriodSkibaRequest(model, start, until, tolerance)
    with recording(file, progress) as recorder:
        points = job.path.fixed_points(recorder)
        line = job.line(points, recorder)
        samples = line.sampled()
        changes = list(line.changes(samples, [point for point in points if not is_target(point)]))
        curves = [
            (target, recorder.put(job.curve(target, own))) for target, own in value_curves(line, samples, changes)
        ]
        pairs = [[recorder.put(job.checked(line, plan)) for plan in change.plans] for change in changes]
        targets = [[label(plan.target) for plan in change.plans] for change in changes]
        origin = job.origin(targets=targets, paths=[[path.label for path in pair] for pair in pairs])
        notes = tuple(reservations(samples, changes, bool(varied)))
        marks = tuple(change_point(line, change) for change in changes)
        found = recorder.put(BranchRecord(BranchKind.SKIBA, origin, points=marks, warnings=notes))
        branches = [
            recorder.put(job.branch(line, change, *varied, recorder))
            for change in changes
            if varied and change.kind == PointKind.SKIBA
        ]
    return Skiba(found, pairs, curves, branches, model)


class _PeriodSkibaRequest:
    """A control problem and its two starts, checked before anything is computed."""

    def __init__(self, model: Model, start: StartStates, until: StartStates, tolerance: float | None) -> None:
        spec, self.path, self._given = model.spec, PathJob(model, start, tolerance), (start, until)
        if spec.is_game:
            raise InputError(f"{spec.source}: skiba compares the values of one planner. Add --cooperative.")
        if self.path.step.horizon is not None:
            raise InputError(f"{spec.source}: its horizon is finite, so its paths have no targets to compare.")
        if not (self.path.step.factors < 1).all():
            raise InputError(f"{spec.source}: skiba compares the values of paths, which needs a discount above 0.")
        with as_argument("until"):
            self._last = start_of(model, until)
        if np.allclose(self._last, self.path.start, 1e-12, 0):
            raise InputError("until: it is the same as the start. Give the other end of the family of starts.")

    def line(self, points: Sequence[PointRecord], recorder: Recorder) -> Line:
        return Line(self.path.search(points, recorder), self.path.start, self._last)

    def origin(self, **settings: Any) -> Origin:
        start, until = map(described, self._given)
        return sources.origin_of(self.path.model, start=start, until=until, tolerance=self.path.tolerance, **settings)

    def checked(self, line: Line, plan: PeriodPlan) -> PathRecord:
        states = dict(zip(self.path.model.spec.states, plan.x[0].tolist(), strict=True))
        results = PathJob(self.path.model, states, self.path.tolerance).results(line.search)
        return results.record(plan, results.checks(line.search.verified(plan)))

    def curve(self, target: PointRecord | None, points: tuple[PointRecord, ...]) -> BranchRecord:
        name = next(iter(self.path.model.spec.states))
        shown = {"label": label(target), "name": name, "level": target and target.values[name]}
        return BranchRecord(BranchKind.VALUES, self.origin(target=shown), points=points)

    def branch(
        self, line: Line, change: PlanChange, name: str, ends: tuple[float, float], recorder: Recorder
    ) -> BranchRecord:
        model = self.path.model

        def pose(p: float, plans: PlanPair) -> tuple[Line, PlanPair]:
            recorder.say(f"continuing the Skiba point: {name} = {p:.6g}")
            try:
                moved = _PeriodSkibaRequest(model.with_parameters({name: p}), *self._given, self.path.tolerance)
            except InputError:
                raise Unreached(End.STARTS) from None
            targets = {plan.target: moved.saddle_near(plan.target) for plan in plans if plan.target}
            first, second = (
                replace(plan, step=moved.path.step, target=plan.target and targets[plan.target]) for plan in plans
            )
            return moved.line([*targets.values()], recorder), (first, second)

        limits, place = Range(*ends), np.array([change.share, model.parameters[name]])
        start = PlanGap(pose, limits, line, change.plans, place, change.error)
        return skiba_curve(start, name, limits, self.path.tolerance, self.origin(ranges={name: list(ends)}))

    def saddle_near(self, point: PointRecord) -> PointRecord:
        if (moved := state_near(steady_problem(self.path.model), point)) is None or not is_target(moved):
            raise Unreached(End.TARGET)
        return moved
