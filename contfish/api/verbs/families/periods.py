"""The verb `cycles` for a model with `next`: what it does with each kind of start."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import cast

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartValue, start_of
from contfish.api.inputs.model import Model
from contfish.api.problems.periods import periodic_problem
from contfish.api.recording import File, Progress, recording
from contfish.api.results.branches import Branch, Diagram
from contfish.api.results.paths import Path
from contfish.api.results.points import Point
from contfish.api.verbs.families.flows import FamilyStart
from contfish.api.verbs.steady.ranges import check_within
from contfish.api.verbs.steady.starts import Start
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import trace_through
from contfish.discrete.attractors import attractor
from contfish.discrete.families import DOUBLING, PeriodicPointFamilies
from contfish.discrete.periodic_points import resumed
from contfish.discrete.step import PeriodMap
from contfish.errors import ComputationError, InputError
from contfish.records import BranchKind, BranchRecord, PointKind, PointRecord

Motion = Path | Mapping[str, StartValue]


def periodic_points(
    begin: Start, motion: Motion | None, course: BranchPlan, header: BranchRecord, file: File, progress: Progress
) -> Diagram:
    """The families that a start leads to."""
    model = cast(Model, begin.source)
    (name,), problem = header.varied, periodic_problem(model, header.varied[0], course.limits)
    with recording(file, progress) as recorder:
        store = partial(recorder.branch, header, hold=True)
        start = _PeriodicPointStart(begin, PeriodicPointFamilies(problem, name, course, store, recorder.say))
        start.trace() if motion is None else start.iterate(motion)
        recorder.release(start.notes)
    return Diagram((Branch(record, model) for record in start.branches), start.notes)


class _PeriodicPointStart(FamilyStart[PeriodicPointFamilies]):
    """Passes each kind of start to the search for a map's families."""

    @property
    def model(self) -> Model:
        return cast(Model, self.begin.source)

    def trace(self) -> None:
        given = self.begin.given
        if isinstance(given, Branch) and given._record.kind == BranchKind.CYCLES:
            self.found.add(partial(resumed, self.found.problem, self._resumable(given)))
        elif isinstance(given, Branch):
            self._from_doublings(self._stored_points(given, "fixed points"))
        elif given is None:
            self._from_doublings(self._fixed_points())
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
        splits = point.kind == DOUBLING or (point.kind == PointKind.BRANCH and point.period is not None)
        if splits and self.begin.exact and home and home.varied == (self.name,) and len(home.points) > 1:
            self.found.add_leaving(home.points, home.points.index(point._record))
        elif point.period is None:
            self._from_doublings(self._fixed_points(), self.p if splits else None)
        elif cause := self.found.add_near(point._record, self.p):
            raise ComputationError(
                f"{point.label}: no point of period {point.period:g} lies near it at these parameters ({cause}). "
                "Trace it to them first, one parameter at a time."
            )

    def _fixed_points(self) -> Sequence[PointRecord]:
        self.found.say("looking for period doublings")
        start = self._steady_start(self.found.problem.fixed, sources.STEADY_TOLERANCE)
        return self.found.steady_branch(*start, "fixed points", "period doublings")

    def _from_doublings(self, points: Sequence[PointRecord], near: float | None = None) -> None:
        if self.found.add_doubled(points, near):
            return
        spec = self.model.spec
        can_run = not (spec.objective or self.begin.given) and all(state.initial for state in spec.states.values())
        simulated = self._from_states({}) if can_run else None
        if not self.branches:
            self.found.note_no_birth("fixed points", "period doubling", "periodic point", simulated)

    def _from_states(self, states: Mapping[str, StartValue]) -> str | None:
        """Trace the periodic point that they lead to. Returns what went wrong, if anything."""
        self.found.say("iterating until the motion repeats")
        p = self.found.plan.limits.clip(self.p)
        model = self.model.with_parameters({self.name: p})
        found = attractor(PeriodMap(model.spec, model.parameters), self.found.problem, start_of(model, states), p)
        if isinstance(found, str):
            return found
        self.found.add(partial(trace_through, *found))
        return None
