"""What `cycles` does with each kind of start: a Hopf point, a cycle, a branch, a simulation, or none."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Generic, TypeVar, cast

import numpy as np

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartValue
from contfish.api.inputs.model import Model
from contfish.api.problems.cycles import check_size
from contfish.api.problems.linear_cycles import is_linear
from contfish.api.problems.states import SteadySource
from contfish.api.problems.steady import steady_problem
from contfish.api.recording import Recorder
from contfish.api.results.branches import Branch
from contfish.api.results.paths import Path
from contfish.api.results.points import Point
from contfish.api.verbs.steady.ranges import check_resumable, check_within
from contfish.api.verbs.steady.starts import Start, restored
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import Traced
from contfish.errors import ComputationError, InputError, cause_of
from contfish.periodic.families import offshoots, tracing
from contfish.periodic.families.search import CycleFamilies, Families
from contfish.periodic.problem import CycleProblem
from contfish.records import BranchKind, BranchRecord, PointKind, PointRecord
from contfish.steady.base import SteadyProblem
from contfish.steady.finder import Finder


def _is_junction(begin: Start) -> bool:
    """Whether the start is a point of a branch of cycles, at which another family begins."""
    given = begin.given
    if not (isinstance(given, Point) and begin.exact and given.period and given._branch):
        return False
    return (
        given.kind == PointKind.BRANCH or offshoots.doubles(given._record)
    ) and given._branch.kind == BranchKind.CYCLES


def is_doubling(begin: Start) -> bool:
    return isinstance(begin.given, Point) and _is_junction(begin) and offshoots.doubles(begin.given._record)


def _is_forced(point: Point) -> bool:
    model = point._provenance.origin.model
    return point.period is not None and model is not None and "period" in model.tables


def _last_states(path: Path, model: Model, period: float | None) -> dict[str, StartValue]:
    """The states at the end of a simulation or, under forcing, at the end of its last whole period."""
    if missing := set(model.spec.states) - set(path.names):
        raise InputError(f"{path.label}: it has no state '{min(missing)}', so it is not of {model.spec.source}.")
    end = path.t[-1] - (path.t[-1] * (1 + 1e-12) % period if period else 0.0)
    if not model.spec.domain:
        return {name: float(np.interp(end, path.t, path[name])) for name in model.spec.states}
    profiles, row = path.profiles, np.abs(path.t - end).argmin()
    places = [profiles[axis] for axis in model.spec.domain.axes]
    return {name: np.column_stack([*places, profiles[name][row]]) for name in model.spec.states}


F = TypeVar("F", bound=Families)


class FamilyStart(Generic[F]):
    """What flows and maps share in the reading of a start."""

    def __init__(self, begin: Start, found: F) -> None:
        self.begin, self.found, self.name = begin, found, found.name
        self.branches, self.notes = found.branches, found.notes
        self.ends = found.plan.limits.low, found.plan.limits.high
        self.place, self.p = sources.place_of(begin.source), begin.source.parameters[self.name]

    def _stored_points(self, branch: Branch, states: str) -> Sequence[PointRecord]:
        """The points of a branch of steady states, which messages call `states`."""
        if branch._record.kind != BranchKind.BRANCH or branch.varied != (self.name,) or not self.begin.exact:
            raise InputError(
                f"{branch.label}: it is not a branch of these {states} in {self.name}. "
                "Start from one of its points instead."
            )
        return branch._record.points

    def _steady_start(self, problem: SteadyProblem, tolerance: float) -> tuple[SteadyProblem, np.ndarray]:
        """The given point, or else the model's own state."""
        if self.begin.given is not None:
            return restored(problem, self.begin)
        finder = Finder(SteadySource(self.begin.source), self.name, tolerance)
        start = finder.start(self.found.plan.limits)
        self.notes += finder.notes
        return problem.restore(start)

    def _resumable(self, branch: Branch) -> Traced:
        check_resumable(branch, BranchKind.CYCLES, {self.name: self.ends}, self.begin.exact)
        first, last = branch._record.ends
        return Traced(branch._record.points, (first, last))


class FamilySearch(FamilyStart[CycleFamilies]):
    """Traces the families of cycles that a start leads to."""

    def __init__(
        self, begin: Start, problem: CycleProblem, course: BranchPlan, header: BranchRecord, recorder: Recorder
    ) -> None:
        super().__init__(
            begin, CycleFamilies(problem, course, partial(recorder.branch, header, hold=True), recorder.say)
        )
        self.problem = problem

    def trace(self) -> None:
        given, forced = self.begin.given, self.problem.flow.period is not None
        if isinstance(given, Point):
            check_within(given.label, self.name, self.p, self.ends)
        first = given if given is None or isinstance(given, Point) else given[0]
        if first is not None and forced != _is_forced(first):
            advice = "Leave the start out." if forced else "Start from a steady state."
            raise InputError(f"{first.label}: of it and {self.place}, only one has a forcing. {advice}")
        if isinstance(given, Branch) and given._record.kind == BranchKind.CYCLES:
            known = self._resumable(given)
            if len(given) == 1 and given[0].kind == PointKind.HOPF:
                self._from_hopf_points(known.points)
            else:
                self.found.add(partial(tracing.resumed, self.problem, known))
        elif isinstance(given, Point) and _is_junction(self.begin):
            self._switch(given)
        elif isinstance(given, Point) and given.period is not None and given.kind != PointKind.HOPF:
            self._continue(given)
        elif forced:
            self._under_forcing()
        else:
            try:
                points = self._hopf_points(given)
            except ComputationError as error:  # a flow may have a cycle and no steady state
                if (states := self._own_states(guessed=False)) is None:
                    raise
                if failure := self._from_states(states):
                    raise ComputationError(f"{error} A simulation found no cycle either: {failure}") from None
            else:
                self._from_hopf_points(points)

    def simulate(self, motion: Path | Mapping[str, StartValue]) -> None:
        check_within("start", self.name, self.p, self.ends)
        model, period = cast(Model, self.begin.source), self.problem.flow.period
        if failure := self._from_states(_last_states(motion, model, period) if isinstance(motion, Path) else motion):
            raise ComputationError(f"{self.place}: {failure}")

    def _from_states(self, states: Mapping[str, StartValue]) -> str | None:
        """Trace the cycle that they lead to. Returns what went wrong, if anything."""
        from contfish.api.problems.simulations import setup_of
        from contfish.periodic.families.recurrence import attractor

        p, model = self.found.plan.limits.clip(self.p), cast(Model, self.begin.source)
        if model.spec.objective:
            raise InputError(
                f"{self.place}: a canonical system has no stable cycle for a simulation to reach. "
                "Start from a steady state, or from a Hopf point."
            )
        setup = setup_of(model.with_parameters({self.name: p}), states, None)
        try:
            cycle = attractor(self.problem.flow.at(p), setup, self.problem.settings, self.found.say)
        except ComputationError as error:
            return f"from the start, at {self.name} = {p:g}, {cause_of(error, model.spec.source)}."
        self.found.add_through(cycle)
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

    def _switch(self, point: Point) -> None:
        home = point._branch
        assert home is not None
        if home.varied != (self.name,):
            raise InputError(
                f"{point.label}: the families that leave it are traced in {home.varied[0]}. "
                f"To vary {self.name}, start from one of their cycles."
            )
        self.found.add_leaving(home.points, home.points.index(point._record))
        if not self.branches:
            self.notes.append(f"no other family of valid cycles was found to leave {point.label} within the range.")

    def _continue(self, cycle: Point) -> None:
        if cause := self.found.add_near(cycle._record, self.p, self.begin.exact):
            raise ComputationError(
                f"{cycle.label}: no cycle of {self.place} lies near it at these parameters ({cause}). "
                "Trace it to them first, one parameter at a time."
            )

    def _hopf_points(self, given: Point | Branch | None) -> list[PointRecord]:
        if isinstance(given, Point) and given.frequency:
            return [given._record]
        if isinstance(given, Branch):
            points = self._stored_points(given, "steady states")
        else:
            self.found.say("looking for Hopf points")
            steady = self.problem.flow.steady
            if is_linear(self.begin.source):
                steady = steady_problem(self.begin.source, self.name, self.found.plan.limits)
            start = self._steady_start(steady, self.problem.settings.tolerance)
            points = self.found.steady_branch(*start, "steady states", "Hopf points")
        return [point for point in points if point.kind == PointKind.HOPF and self.found.is_within(point)]

    def _from_hopf_points(self, points: Sequence[PointRecord]) -> None:
        states = None if points else self._own_states(guessed=False)
        simulated = None if states is None else self._from_states(states)
        if not (points or self.branches):
            self.found.note_no_birth("steady states", "Hopf point", "cycle", simulated)
        failures = []
        for point in points:
            check_size(flow := self.problem.flow.restored(point), self.begin.source)
            if failure := self.found.add_born_at(point, flow):
                failures.append(failure)
        if failures and not self.branches:
            raise ComputationError(" ".join(failures))
        self.notes += failures

    def _under_forcing(self) -> None:
        from contfish.periodic.families.forced import forced_cycles
        from contfish.singular.cycles import unregularized_cycles

        # A jump can defeat the continuation from the mean rates, which need not even have a steady state.
        states = self._own_states(guessed=True) if self.problem.flow.has_jumps else None
        failure = None if states is None else self._from_states(states)
        search = unregularized_cycles if is_linear(self.begin.source) else forced_cycles
        values, setbacks = self.found.add_forced(self.p, search)
        if not self.branches:
            tried = ", ".join(f"{p:g}" for p in values)
            cause = f": {setbacks[0]}" if setbacks else ""
            advice = f": {failure}" if failure else f"{cause}. If there is one, give a guess."
            raise ComputationError(f"{self.place}: no cycle was found at {self.name} = {tried}{advice}")
