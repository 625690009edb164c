"""The families of cycles that a start leads to."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import cast

import numpy as np

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartValue
from contfish.api.inputs.sources import Source
from contfish.api.inputs.starts import Start, restored
from contfish.api.linear_cycles import is_linear
from contfish.api.recording import Recorder
from contfish.api.results.branches import Branch
from contfish.api.results.paths import Path
from contfish.api.results.points import Point
from contfish.api.verbs.steady_states import find_start
from contfish.api.verbs.trace import check_resumable, check_within
from contfish.continuation.branches.leg import BranchPlan
from contfish.continuation.branches.tracing import Observer, Traced, junction_at, trace_through
from contfish.continuation.newton import newton
from contfish.errors import ComputationError, InputError
from contfish.model.model import Model
from contfish.periodic import families, offshoots
from contfish.periodic.births import Birth
from contfish.periodic.endings import hopf_near
from contfish.periodic.flow import VectorField
from contfish.periodic.problem import CycleProblem
from contfish.records import BranchRecord, End, PointRecord


def check_size(flow: VectorField, source: Source) -> None:
    if excess := flow.excess:
        advice = " Use fewer elements, of a higher degree." if flow.mass is not None else ""
        raise InputError(f"{sources.place_of(source)}: it has {len(flow.fields):,} unknowns, and {excess}.{advice}")


def _is_junction(begin: Start) -> bool:
    """Whether the start is a point of a branch of cycles, at which another family begins."""
    given = begin.given
    if not (isinstance(given, Point) and begin.exact and given.period and given._branch):
        return False
    return (given.kind == "branch" or offshoots.doubles(given._record)) and given._branch.kind == "cycles"


def is_doubling(begin: Start) -> bool:
    return isinstance(begin.given, Point) and _is_junction(begin) and offshoots.doubles(begin.given._record)


def _is_forced(point: Point) -> bool:
    model = point._provenance.origin.model
    return point.period is not None and model is not None and "period" in model.tables


class FamilySearch:
    """Finds the families that a start leads to, and traces each of them once."""

    def __init__(
        self, begin: Start, problem: CycleProblem, course: BranchPlan, header: BranchRecord, recorder: Recorder
    ) -> None:
        self.begin, self.problem, self.course, self.header, self.recorder = begin, problem, course, header, recorder
        self.name, self.ends = problem.settings.parameter, (course.limits.low, course.limits.high)
        self.place, self.p = sources.place_of(begin.source), begin.source.parameters[self.name]
        self.branches: list[BranchRecord] = []
        self.notes: list[str] = []

    def trace(self) -> None:
        given, forced = self.begin.given, self.problem.flow.period is not None
        if isinstance(given, Point):
            check_within(given.label, self.name, self.p, self.ends)
        first = given if given is None or isinstance(given, Point) else given[0]
        if first is not None and forced != _is_forced(first):
            advice = "Leave the start out." if forced else "Start from a steady state."
            raise InputError(f"{first.label}: of it and {self.place}, only one has a forcing. {advice}")
        if isinstance(given, Branch) and given._record.kind == "cycles":
            self._resume(given)
        elif isinstance(given, Point) and _is_junction(self.begin):
            self._switch(given)
        elif isinstance(given, Point) and given.period is not None and given.kind != "hopf":
            self._continue(given)
        elif forced:
            self._under_forcing()
        else:
            try:
                points = self._hopf_points(given)
            except ComputationError:  # a flow may have a cycle and no steady state
                if (states := self._own_states(guessed=False)) is None or self._from_states(states):
                    raise
            else:
                self._from_hopf_points(points)

    def simulate(self, motion: Path | Mapping[str, StartValue]) -> None:
        from contfish.api.inputs.attractors import last_states

        check_within("start", self.name, self.p, self.ends)
        model, period = cast(Model, self.begin.source), self.problem.flow.period
        if failure := self._from_states(last_states(motion, model, period) if isinstance(motion, Path) else motion):
            raise ComputationError(f"{self.place}: {failure}")

    def _from_states(self, states: Mapping[str, StartValue]) -> str | None:
        """Trace the cycle that they lead to, unless it is known. Returns what went wrong, if anything."""
        from contfish.api.inputs.attractors import simulated_cycle
        from contfish.periodic.forced import lies_on

        flow, model = self.problem.flow.at(self.course.limits.clip(self.p)), cast(Model, self.begin.source)
        try:
            problem, x, record = simulated_cycle(flow, model, states, self.problem.settings, self.recorder.say)
        except ComputationError as error:
            return str(error)
        if not any(lies_on(problem, record, branch.points) for branch in self.branches):
            self._add(partial(families.through, problem, x))
        return None

    def _own_states(self, guessed: bool) -> dict[str, StartValue] | None:
        """A plain model's `initial`, where need be made up from its guesses; None if it cannot be simulated."""
        model = self.begin.source
        if not isinstance(model, Model) or model.spec.objective or self.begin.given is not None:
            return None
        if any(state.noise for state in model.spec.states.values()):
            return None
        tables = model.record().tables["states"]
        missing = {name: table.get("guess", 0.0) for name, table in tables.items() if "initial" not in table}
        return missing if guessed or not missing else None

    def _add(self, trace: Callable[[BranchPlan, Observer], Traced]) -> None:
        self.branches.append(self.recorder.branch(self.header, partial(trace, self.course), hold=True))

    def _resume(self, branch: Branch) -> None:
        check_resumable(branch, "cycles", {self.name: self.ends}, self.begin.exact)
        record = branch._record
        if len(branch) == 1 and branch[0].kind == "hopf":
            self._from_hopf_points(list(record.points))
        else:
            self._add(partial(families.resumed, self.problem, Traced(record.points, (record.ends[0], record.ends[1]))))

    def _switch(self, point: Point) -> None:
        home = point._branch
        assert home is not None
        if home.varied != (self.name,):
            raise InputError(
                f"{point.label}: the families that leave it are traced in {home.varied[0]}. "
                f"To vary {self.name}, start from one of their cycles."
            )
        points, index = list(home.points), home.points.index(point._record)
        if is_doubling(self.begin):
            points, index = offshoots.doubled(self.problem, points, index)
        junction = junction_at(self.problem, points, index, self.course.limits)
        for node in offshoots.ways_out(junction):
            self._add(partial(families.from_junction, junction, node))
        if not self.branches:
            self.notes.append(f"no other family of valid cycles was found to leave {point.label} within the range.")

    def _continue(self, cycle: Point) -> None:
        problem, x = self.problem.restore(cycle._record)
        u = x[:-1] if self.begin.exact else newton(problem, x[:-1], self.p, 30)
        if u is None or problem.has_collapsed(u):
            raise ComputationError(
                f"{cycle.label}: no cycle of {self.place} lies near it at these parameters. "
                "Trace it to them first, one parameter at a time."
            )
        self._add(partial(families.through, problem, np.append(u, self.p)))

    def _hopf_points(self, given: Point | Branch | None) -> list[PointRecord]:
        if isinstance(given, Point) and given.frequency:
            return [given._record]
        if isinstance(given, Branch):
            if given._record.kind != "branch" or given.varied != (self.name,) or not self.begin.exact:
                raise InputError(
                    f"{given.label}: it is not a branch of these steady states in {self.name}. "
                    "Start from one of its points instead."
                )
            points = given._record.points
        else:
            self.recorder.say("looking for Hopf points")
            steady = self.problem.flow.steady
            if is_linear(self.begin.source):
                steady = sources.steady_problem(self.begin.source, self.name, self.course.limits)
            if given is None:
                found = find_start(self.begin.source, self.name, self.ends, self.problem.settings.tolerance)
                steady, x = steady.restore(found)
            else:
                steady, x = restored(steady, self.begin)
            traced = trace_through(steady, x, BranchPlan(self.course.limits), lambda position, point: None)
            if {End.STALLED, End.MAX_POINTS} & set(traced.ends):
                self.notes.append("the steady states could not be followed to the end; there may be more Hopf points.")
            points = traced.points
        low, high = self.ends
        return [point for point in points if point.kind == "hopf" and low <= point.parameters[self.name] <= high]

    def _from_hopf_points(self, points: list[PointRecord]) -> None:
        if not points and (states := self._own_states(guessed=False)) is not None:
            self._from_states(states)
        if not (points or self.branches):
            self.notes.append(
                f"the start's branch of steady states has no Hopf point with {self.name} from {self.ends[0]:g} to "
                f"{self.ends[1]:g}, so no cycle is born on it. Try another range, or start from another state."
            )
        failures = [failure for point in points if (failure := self._from_hopf(point))]
        if failures and not self.branches:
            raise ComputationError(" ".join(failures))
        self.notes += failures

    def _from_hopf(self, point: PointRecord) -> str | None:
        """Returns what went wrong, if anything."""
        flow, settings = self.problem.flow.restored(point), self.problem.settings
        check_size(flow, self.begin.source)
        u, p = flow.steady.restore(point)[1][:-1], point.parameters[self.name]
        where = f"the Hopf point at {self.name} = {p:.8g}"
        hopf = hopf_near(flow.steady, u, settings.limits.clip(p), point.measures["frequency"], settings.limits)
        if hopf is None:
            return f"{where} could not be found again at these parameters."
        birth = Birth(flow, hopf, settings)
        if any(families.ends_at(birth, branch.points) for branch in self.branches):
            return None
        if (first := birth.first_cycle()) is None:
            return f"no cycles leave {where} within the range."
        if point.measures.get("multiplicity", 1) > 1:
            self.notes.append(f"{where} is multiple; only one of the families that are born there is traced.")
        self._add(partial(families.from_birth, birth, first))
        return None

    def _under_forcing(self) -> None:
        """Search at several values of the parameter: a PDE only until one of them has a cycle.

        Nor does the search go on after a branch was cut short, since it would find the rest of that one.
        """
        from contfish.periodic.forced import MeanStates, forced_cycles, lies_on
        from contfish.periodic.models import ModelFlow
        from contfish.singular.cycles import sharpened_cycles

        flow, limits = self.problem.flow, self.course.limits
        assert isinstance(flow, ModelFlow)
        values = dict.fromkeys([limits.clip(self.p), *(limits.low + limits.width * s for s in (0.53, 0.07, 0.91))])
        # A jump can defeat the continuation from the mean rates, which need not even have a steady state.
        states = self._own_states(guessed=True) if flow.has_jumps else None
        failure = None if states is None else self._from_states(states)
        means, search = MeanStates(), sharpened_cycles if is_linear(self.begin.source) else forced_cycles
        for p in values:
            cut = any({End.STOP, End.MAX_POINTS} & set(branch.ends) for branch in self.branches)
            if cut or (self.branches and flow.mass is not None):
                break
            self.recorder.say(f"searching for cycles at {self.name} = {p:.6g}")
            for problem, x, record in search(flow.at(p), self.problem.settings, means):
                if not any(lies_on(problem, record, branch.points) for branch in self.branches):
                    self._add(partial(families.through, problem, x))
        if not self.branches:
            tried = ", ".join(f"{p:g}" for p in values)
            advice = f": {failure}" if failure else ". If there is one, give a guess."
            raise ComputationError(f"{self.place}: no cycle was found at {self.name} = {tried}{advice}")
