"""The verb `cycles` for a model with `next`, and the curves of its bifurcations."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import cast

import numpy as np

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartValue, start_of
from contfish.api.inputs.starts import Start, restored
from contfish.api.recording import File, Progress, Recorder, recording
from contfish.api.results.branches import Branch, Diagram
from contfish.api.results.paths import Path
from contfish.api.results.points import Point
from contfish.api.verbs.steady_states import find_start
from contfish.api.verbs.trace import check_resumable, check_within
from contfish.continuation.branches.leg import BranchPlan
from contfish.continuation.branches.tracing import Observer, Traced, trace_through
from contfish.continuation.curve import Range
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.newton import newton
from contfish.continuation.steady import SteadyProblem
from contfish.discrete.attractors import attractor
from contfish.discrete.curves import KINDS, MapFollower
from contfish.discrete.fixed_points import FixedPointProblem
from contfish.discrete.periodic_points import PeriodicPointProblem, offshoots, resumed
from contfish.discrete.step import PeriodMap
from contfish.errors import ComputationError, InputError
from contfish.model.model import Model
from contfish.records import BranchRecord, End, PointRecord
from contfish.singular.rewriting import linear_controls

Motion = Path | Mapping[str, StartValue]

_DOUBLING = "period-doubling"


def periodic_points(
    begin: Start, motion: Motion | None, course: BranchPlan, header: BranchRecord, file: File, progress: Progress
) -> Diagram:
    """The families that a start leads to."""
    model = cast(Model, begin.source)
    problem = periodic_problem(model, header.varied[0], course.limits)
    with recording(file, progress) as recorder:
        run = _Run(begin, problem, course, header, recorder)
        run.trace() if motion is None else run.iterate(motion)
        recorder.release(run.notes)
    return Diagram((Branch(record, model) for record in run.branches), run.notes)


def periodic_problem(model: sources.Source, name: str, limits: Range | None) -> PeriodicPointProblem:
    """It serves to restore points, each of which brings its own period."""
    spec = cast(Model, model).spec
    if linear := linear_controls(spec):
        raise InputError(
            f"{spec.source}, controls.{linear[0][0]}: the Hamiltonian is linear in it, and periodic points are not "
            "supported yet for such a control. Use path, which finds best policies that pulse."
        )
    return PeriodicPointProblem(cast(FixedPointProblem, sources.steady_problem(model, name, limits)))


def fixed_point_follower(model: Model, follow: str, plane: ParameterPlane, tolerance: float) -> MapFollower:
    """It follows the events of fixed points, and those of periodic points."""
    if follow not in KINDS:
        raise InputError(f"follow: a model with `next` has curves of {', '.join(KINDS)} points, and not {follow!r}.")

    def steady(name: str, point: PointRecord) -> SteadyProblem:
        periodic = "period" in point.measures
        problem = periodic_problem(model, name, None) if periodic else sources.steady_problem(model, name)
        return problem.restore(point)[0]

    return MapFollower(follow, plane, steady)


class _Run:
    def __init__(
        self, begin: Start, problem: PeriodicPointProblem, course: BranchPlan, header: BranchRecord, recorder: Recorder
    ) -> None:
        self.begin, self.problem, self.course, self.header, self.recorder = begin, problem, course, header, recorder
        self.model, self.name = cast(Model, begin.source), header.varied[0]
        self.ends, self.p = (course.limits.low, course.limits.high), self.model.parameters[self.name]
        self.branches: list[BranchRecord] = []
        self.notes: list[str] = []

    def trace(self) -> None:
        given = self.begin.given
        if isinstance(given, Branch) and given._record.kind == "cycles":
            check_resumable(given, "cycles", {self.name: self.ends}, self.begin.exact)
            first, last = given._record.ends
            self._add(partial(resumed, self.problem, Traced(given._record.points, (first, last))))
        elif isinstance(given, Branch):
            if given._record.kind != "branch" or given.varied != (self.name,) or not self.begin.exact:
                raise InputError(
                    f"{given.label}: it is not a branch of these fixed points in {self.name}. "
                    "Start from one of its points instead."
                )
            self._from_doublings(given._record.points)
        elif given is None:
            self._from_doublings(self._fixed_points(None))
        else:
            check_within(given.label, self.name, self.p, self.ends)
            self._from_point(given)

    def iterate(self, motion: Motion) -> None:
        check_within("start", self.name, self.p, self.ends)
        spec = self.model.spec
        if spec.objective:
            raise InputError(f"{spec.source}: only a plain system can be iterated. Give a rule for each control.")
        states = {name: motion.final[name] for name in spec.states} if isinstance(motion, Path) else motion
        if failure := self._from_states(states):
            raise ComputationError(f"{spec.source}: {failure}")

    def _from_point(self, point: Point) -> None:
        home = point._branch
        splits = point.kind == _DOUBLING or (point.kind == "branch" and point.period is not None)
        if splits and self.begin.exact and home and home.varied == (self.name,) and len(home.points) > 1:
            self._leave(home.points, home.points.index(point._record))
        elif point.period is None:
            points = self._fixed_points(point)
            self._from_doublings(points, self.p if splits else None)
        else:
            problem, x = self.problem.restore(point._record)
            u = newton(problem, x[:-1], self.p, 30)
            if u is None or problem.least_period(u) < problem.period:
                raise ComputationError(
                    f"{point.label}: no point of period {problem.period} lies near it at these parameters. "
                    "Trace it to them first, one parameter at a time."
                )
            self._add(partial(trace_through, problem, np.append(u, self.p)))

    def _fixed_points(self, given: Point | None) -> Sequence[PointRecord]:
        self.recorder.say("looking for period doublings")
        fixed: SteadyProblem = self.problem.fixed
        if given is None:
            fixed, x = fixed.restore(find_start(self.model, self.name, self.ends, sources.STEADY_TOLERANCE))
        else:
            fixed, x = restored(fixed, self.begin)
        traced = trace_through(fixed, x, BranchPlan(self.course.limits), lambda position, point: None)
        if {End.STALLED, End.MAX_POINTS} & set(traced.ends):
            self.notes.append("the fixed points could not be followed to the end; there may be more period doublings.")
        return traced.points

    def _from_doublings(self, points: Sequence[PointRecord], near: float | None = None) -> None:
        """From each one within the range, or from that which is nearest to a value of the parameter."""
        (low, high), values = self.ends, [point.parameters[self.name] for point in points]
        found = [i for i, point in enumerate(points) if point.kind == _DOUBLING and low <= values[i] <= high]
        for i in found if near is None else sorted(found, key=lambda i: abs(values[i] - near))[:1]:
            tips = (branch.points[-1] for branch in self.branches if branch.ends[1] is End.BRANCH_POINT)
            if not any(abs(tip.parameters[self.name] - values[i]) < 1e-6 * (high - low) for tip in tips):
                self._leave(points, i)
        spec = self.model.spec
        if not (found or spec.objective or self.begin.given) and all(s.initial for s in spec.states.values()):
            self._from_states({})
        if not (found or self.branches):
            self.notes.append(
                f"the start's branch of fixed points has no period doubling with {self.name} from {low:g} to "
                f"{high:g}, so no periodic point is born on it. Try another range, or start from another state."
            )

    def _leave(self, points: Sequence[PointRecord], index: int) -> None:
        families = list(offshoots(self.problem, points, index, self.course))
        for family in families:
            self._add(family)
        if not families:
            where = f"{self.name} = {points[index].parameters[self.name]:.8g}"
            self.notes.append(f"no family of valid periodic points was found to leave {where} within the range.")

    def _from_states(self, states: Mapping[str, StartValue]) -> str | None:
        """Trace the periodic point that they lead to. Returns what went wrong, if anything."""
        self.recorder.say("iterating until the motion repeats")
        p = self.course.limits.clip(self.p)
        model = self.model.with_parameters({self.name: p})
        found = attractor(PeriodMap(model.spec, model.parameters), self.problem, start_of(model, states), p)
        if isinstance(found, str):
            return found
        self._add(partial(trace_through, *found))
        return None

    def _add(self, trace: Callable[[BranchPlan, Observer], Traced]) -> None:
        self.branches.append(self.recorder.branch(self.header, partial(trace, self.course), hold=True))
