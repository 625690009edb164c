"""The points that curves start from: those that are given, or the events of branches in the first parameter."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartValue
from contfish.api.problems.curves import OF_CYCLES, OF_STATES, in_periods, of_steady_states
from contfish.api.problems.states import Finder, find_start
from contfish.api.problems.steady import steady_problem, steps_for
from contfish.api.results.branches import Branch
from contfish.api.results.paths import Path
from contfish.api.results.points import Point
from contfish.api.verbs.cycles import cycle_families
from contfish.api.verbs.steady.ranges import check_within
from contfish.api.verbs.steady.starts import Start, restored
from contfish.continuation.branches.diagram import DiagramQueue, Extent, Run
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import trace_through
from contfish.continuation.curves.plane import ParameterPlane
from contfish.errors import InputError
from contfish.periodic.curves.origins import BIRTHPLACES
from contfish.records import BranchKind, BranchRecord, End, PointKind, PointRecord
from contfish.steady.curves.problem import BOGDANOV_TAKENS
from contfish.steady.survey import states_across

_BORN_AT: dict[str, tuple[PointKind, ...]] = {
    **BIRTHPLACES,
    **dict.fromkeys((PointKind.FOLD, PointKind.HOPF, PointKind.HOMOCLINIC), (BOGDANOV_TAKENS,)),
}
"""The points of other curves from which a curve of each kind sets out."""


@dataclass
class CurveStarts:
    begin: Start
    motion: Path | Mapping[str, StartValue] | None
    """The states or the simulation from which a cycle is to be reached."""
    follow: str
    plane: ParameterPlane
    tolerance: float
    say: Callable[[str], None]
    notes: list[str] = field(default_factory=list)
    """Reservations about the number of starts."""

    def __post_init__(self) -> None:
        given, source, plane = self.begin.given, self.begin.source, self.plane
        if self.motion is not None and of_steady_states(source, self.follow):
            raise InputError(
                f"curve: a simulation leads to a cycle, and a {self.follow} curve is one of steady states."
            )
        if given is not None:
            for name in set(plane.ranges) - set(given.varied if isinstance(given, Branch) else ()):
                limits = plane.ranges[name]
                check_within(given.label, name, source.parameters[name], (limits.low, limits.high))
        elif (q := plane.bounds.clip(source.parameters[plane.q])) != source.parameters[plane.q]:
            self.begin = replace(self.begin, source=source.with_parameters({plane.q: q}))

    def points(self) -> list[PointRecord]:
        """Those to follow, at the parameters that the caller has set."""
        if (known := self.given_points()) is not None:
            return known
        given, steady = self.begin.given, of_steady_states(self.begin.source, self.follow)
        of_cycles = isinstance(given, Branch) and given._record.kind == BranchKind.CYCLES
        if isinstance(given, Branch) and of_cycles and steady and not in_periods(self.begin.source):
            raise InputError(
                f"{given.label}: it is a branch of cycles; {self.follow} curves start from steady states."
                + " For its folds, follow cycle-fold." * (self.follow == PointKind.FOLD)
            )
        if isinstance(given, Branch) and (steady or of_cycles):
            points = self.at_set_parameters(given._record.points)
        elif steady:
            points = (first := self.first_branch(self.tolerance)).points
            if given is None and not any(point.kind == self._event for point in points):
                points = tuple(point for branch in self.diagram(first, self.tolerance) for point in branch.points)
        else:
            points = tuple(point for family in self.families() for point in family.points)
        events = self.within(point for point in points if point.kind == self._event)
        if not events:
            lacks = "no cycle has a" if not steady else "the branches have no" if given is None else "the branch has no"
            self.notes.append(f"{lacks} {self._event} point within the ranges, so there is no curve to follow.")
        return events

    def given_points(self) -> list[PointRecord] | None:
        """The start if it lies on a curve of this kind or at its birth, or such points of another curve."""
        given, born_at = self.begin.given, _BORN_AT.get(self.follow, ())
        if isinstance(given, Point):
            on_curve = given._provenance.origin.settings.get("follow") == self.follow
            of_its_class = in_periods(self.begin.source) or (given.period is not None) == (self.follow in OF_CYCLES)
            if on_curve or given.kind in born_at or (given.kind == self._event and of_its_class):
                return [replace(given._record, parameters=self.begin.source.parameters)]
        if isinstance(given, Branch) and given._record.kind == BranchKind.CURVE:
            found = self.within(p for p in self.at_set_parameters(given._record.points) if p.kind in born_at)
            if not found or self.follow in OF_STATES:
                advice = f"Start from its point {found[0].label}." if found else f"No {self.follow} curve leaves it."
                raise InputError(
                    f"{given.label}: it is a {given._record.origin.settings['follow']} curve, and can be resumed only "
                    f"as one. {advice}"
                )
            return found
        return None

    def within(self, points: Iterable[PointRecord]) -> list[PointRecord]:
        ranges = self.plane.ranges.items()
        return [point for point in points if all(r.low <= point.parameters[name] <= r.high for name, r in ranges)]

    def at_set_parameters(self, points: Sequence[PointRecord]) -> tuple[PointRecord, ...]:
        own = self.begin.source.parameters
        changed = {name: value for name, value in own.items() if points[0].parameters.get(name) != value}
        return tuple(replace(point, parameters={**point.parameters, **changed}) for point in points)

    def families(self) -> list[BranchRecord]:
        """The cycles in the first parameter."""
        ends = self.plane.limits.low, self.plane.limits.high
        families, notes = cycle_families(self.begin, self.motion, self.plane.p, ends, self.tolerance, self.say)
        self.notes += notes
        for family in families:
            self._note_loose_ends("cycles", family.points, family.ends)
        return families

    def first_branch(self, tolerance: float) -> BranchRecord:
        """The start's branch of steady states in the first parameter."""
        source, name, limits = self.begin.source, self.plane.p, self.plane.limits
        problem = steady_problem(source, name, limits, tolerance)
        if self.begin.given is None:
            self.say("finding a steady state to start from")
            problem, x = problem.restore(find_start(source, name, (limits.low, limits.high), tolerance))
        else:
            problem, x = restored(problem, self.begin)
        return self._traced(partial(trace_through, problem, x, self._plan))

    def diagram(self, first: BranchRecord, tolerance: float) -> list[BranchRecord]:
        """That branch and all others, as `trace` finds them."""
        source, name, limits = self.begin.source, self.plane.p, self.plane.limits
        queue = DiagramQueue(steady_problem(source, name, limits, tolerance), self._plan, Extent())
        states = states_across(Finder(source, name, tolerance), limits, queue.branches, self.say)
        queue.complete(first, states, self._traced)
        self.notes += queue.warnings
        return queue.branches

    @property
    def _plan(self) -> BranchPlan:
        return BranchPlan(self.plane.limits, steps=steps_for(self.begin.source))

    def _traced(self, run: Run) -> BranchRecord:
        name = self.plane.p
        traced = run(lambda _, point: self.say(f"tracing the steady states: {name} = {point.parameters[name]:.6g}"))
        self._note_loose_ends("steady states", traced.points, traced.ends)
        return BranchRecord(
            BranchKind.BRANCH, sources.origin_of(self.begin.source), (name,), traced.points, traced.ends
        )

    def _note_loose_ends(self, what: str, points: Sequence[PointRecord], ends: Sequence[End]) -> None:
        name = self.plane.p
        self.notes += [
            f"the {what} were traced only to {name} = {point.parameters[name]:.8g} ({end}); "
            "there may be more curves beyond."
            for end, point in zip(ends, (points[0], points[-1]), strict=True)
            if end in (End.STALLED, End.MAX_POINTS)
        ]

    @property
    def _event(self) -> str:
        """What a point of such a curve is called on its own branch."""
        return self.follow.removeprefix("cycle-")
