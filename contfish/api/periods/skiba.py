"""The verb `skiba`, for a model with `next`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates, described, start_of
from contfish.api.periods.paths import PathJob, is_saddle
from contfish.api.recording import File, Progress, Recorder, recording
from contfish.api.results.changes import Skiba
from contfish.continuation.newton import field_sizes, newton
from contfish.continuation.search import Solution
from contfish.discrete.paths.indifference import Line, PlanChange, continued
from contfish.discrete.paths.plan import PeriodPlan
from contfish.errors import InputError
from contfish.model.model import Model
from contfish.records import BranchRecord, End, Origin, PathRecord, PointRecord

_MOVED = 0.2  # a saddle point that moves by more than this share in one step of a parameter may be another one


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
        changes = list(line.changes(samples, [point for point in points if not is_saddle(point)]))
        curves = [(target, recorder.put(curve)) for target, curve in job.curves(line, samples, changes)]
        pairs = [[recorder.put(job.checked(line, plan)) for plan in change.plans] for change in changes]
        targets = [[_label(plan.target) for plan in change.plans] for change in changes]
        origin = job.origin(targets=targets, paths=[[path.label for path in pair] for pair in pairs])
        notes = tuple(_reservations(samples, changes, bool(varied)))
        marks = tuple(_change_point(line, change, change.kind) for change in changes)
        found = recorder.put(BranchRecord("skiba", origin, points=marks, warnings=notes))
        branches = [
            recorder.put(job.branch(line, change, *varied, recorder))
            for change in changes
            if varied and change.kind == "skiba"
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
        if not self.path.is_discounted:
            raise InputError(f"{spec.source}: skiba compares the values of paths, which needs a discount above 0.")
        try:
            self._last = start_of(model, until)
        except InputError as error:
            raise InputError("until" + str(error).removeprefix("start")) from None
        if np.allclose(self._last, self.path.start, 1e-12, 0):
            raise InputError("until: it is the same as the start. Give the other end of the family of starts.")

    def line(self, points: Sequence[PointRecord], recorder: Recorder) -> Line:
        return Line(self.path.search(points, recorder), self.path.start, self._last)

    def origin(self, **settings: Any) -> Origin:
        start, until = map(described, self._given)
        return sources.origin_of(self.path.model, start=start, until=until, tolerance=self.path.tolerance, **settings)

    def checked(self, line: Line, plan: PeriodPlan) -> PathRecord:
        states = dict(zip(self.path.model.spec.states, plan.x[0].tolist(), strict=True))
        job = PathJob(self.path.model, states, self.path.tolerance)
        return job.record(line.search, plan, job.checks(line.search.verified(plan)))

    def curves(
        self, line: Line, samples: Mapping[float, Sequence[PeriodPlan]], changes: Sequence[PlanChange]
    ) -> Iterator[tuple[PointRecord | None, BranchRecord]]:
        """The value of each destination, over each stretch of starts from which it was reached."""
        known = dict(sorted({**samples, **{change.share: change.plans for change in changes}}.items()))
        name = next(iter(self.path.model.spec.states))
        for target in dict.fromkeys(plan.target for plans in known.values() for plan in plans):
            label = {"label": _label(target), "name": name, "level": target and target.values[name]}
            own = [(share, next((p for p in plans if p.target is target), None)) for share, plans in known.items()]
            for reached, stretch in groupby(own, lambda pair: pair[1] is not None):
                points = tuple(
                    _point(line, "regular", share, plan.gain, max(line.search.direct.cut(plan), 1e-10))
                    for share, plan in stretch
                    if plan
                )
                if reached:
                    yield target, BranchRecord("values", self.origin(target=label), points=points)

    def branch(
        self, line: Line, change: PlanChange, name: str, ends: tuple[float, float], recorder: Recorder
    ) -> BranchRecord:
        model = self.path.model

        def pose(p: float, plans: tuple[PeriodPlan, PeriodPlan]) -> tuple[Line, tuple[PeriodPlan, PeriodPlan]] | End:
            recorder.say(f"continuing the Skiba point: {name} = {p:.6g}")
            moved = _PeriodSkibaRequest(model.with_parameters({name: p}), *self._given, self.path.tolerance)
            targets = {plan.target: moved._saddle_near(plan.target) for plan in plans if plan.target}
            if None in targets.values():
                return End.TARGET
            first, second = (
                replace(plan, step=moved.path.step, target=plan.target and targets[plan.target]) for plan in plans
            )
            return moved.line([*filter(None, targets.values())], recorder), (first, second)

        (down, first), (up, last) = (
            continued(pose, change, model.parameters[name], goal, ends[1] - ends[0]) for goal in ends
        )
        points = tuple(_change_point(*each, "regular") for each in (*down[::-1], (line, change), *up))
        return BranchRecord("skiba", self.origin(ranges={name: list(ends)}), (name,), points, (first, last))

    def _saddle_near(self, point: PointRecord) -> PointRecord | None:
        """The saddle point that one at slightly other parameters has moved to."""
        problem, x = sources.steady_problem(self.path.model).restore(point)
        guess, u = x[:-1], newton(problem, x[:-1], 0.0, iterations=12)
        if (
            u is None
            or (np.abs(u - guess) > _MOVED * field_sizes(guess, problem.fields) + 1e-9 * np.abs(u).max()).any()
        ):
            return None
        recorded = Solution(u).recorded(problem)
        return recorded[1] if recorded and is_saddle(recorded[1]) else None


def _label(target: PointRecord | None) -> str:
    if target is None:
        return "no target"
    name, level = next(iter(target.values.items()))
    return target.label or f"{name} = {level:.6g}"


def _change_point(line: Line, change: PlanChange, kind: str) -> PointRecord:
    return _point(line, kind, change.share, change.gain, change.error)


def _point(line: Line, kind: str, share: float, gain: float, error: float) -> PointRecord:
    step, x = line.search.step, line.at(share)
    values = dict(zip(step.spec.states, x.tolist(), strict=True))
    measures = {"share": share, "value": step.sign * gain, "error": error}
    return PointRecord(kind, step.parameters, values, measures, arrays={"solution": x[None]})


def _reservations(
    samples: Mapping[float, Sequence[PeriodPlan]], changes: Sequence[PlanChange], varied: bool
) -> Iterator[str]:
    if gaps := [f"{share:.4g}" for share, plans in samples.items() if not plans]:
        yield f"no path was found from share {', '.join(gaps)}; the best target may change there."
    for change in changes:
        if change.kind == "jump":
            yield (
                f"the best value found jumps at share {change.share:.7g}, where the better paths end. Unless they end "
                "on a state's bound, a better path from beside it was missed."
            )
    if varied and not any(change.kind == "skiba" for change in changes):
        yield "there is no Skiba point to continue."
