"""The points that curves start from: those that are given, or the events of branches along lines through the plane.

A curve that is not closed crosses a side of the rectangle of the two ranges, unless it ends within it, as a Hopf curve
does at a Bogdanov-Takens point. Where diagrams are cheap, those sides and points are therefore searched as well.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import NamedTuple

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartValue
from contfish.api.inputs.model import Model
from contfish.api.inputs.sources import Source
from contfish.api.problems.curves import CONNECTIONS, OF_CYCLES, OF_STATES, follower_for, in_periods, of_steady_states
from contfish.api.problems.states import Finder
from contfish.api.problems.steady import steady_problem, steps_for
from contfish.api.results.branches import Branch
from contfish.api.results.paths import Path
from contfish.api.results.points import Point
from contfish.api.verbs.cycles import cycle_families
from contfish.api.verbs.steady.ranges import check_within
from contfish.api.verbs.steady.starts import Start, restored
from contfish.continuation.branches.diagram import DiagramQueue, Extent, Run, places_to_search
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import trace_through
from contfish.continuation.curves.following import Follower
from contfish.continuation.curves.plane import ParameterPlane
from contfish.errors import ComputationError, InputError
from contfish.periodic.curves.origins import BIRTHPLACES
from contfish.records import BranchKind, BranchRecord, End, PointKind, PointRecord
from contfish.steady.curves.problem import BOGDANOV_TAKENS
from contfish.steady.survey import states_across

_BORN_AT: dict[str, tuple[PointKind, ...]] = {
    **BIRTHPLACES,
    **dict.fromkeys((PointKind.FOLD, PointKind.HOPF, PointKind.HOMOCLINIC), (BOGDANOV_TAKENS,)),
}
"""The points of other curves from which a curve of each kind sets out."""

_SIDES = (0.002, 0.998)  # of a range. On its very ends, models tend to be degenerate
_SIDE_EFFORT = 0.25  # of a whole search, at the middle and the ends of each side
_SAME, _FARTHEST = 1e-5, 1e-2  # the distance within which two points are one: if exact, and whatever their errors
_FEW = 12  # unknowns of an ODE, up to which further diagrams are cheap

Tracer = Callable[[Source, Run], BranchRecord]
"""Makes the record of a curve of this source."""


class _Seed(NamedTuple):
    """A point from which a curve may start."""

    point: PointRecord
    held: str
    """The parameter that is constant along the line on which it was found."""
    required: bool = True
    """Whether it is an error, and no mere warning, if no curve passes through it."""


@dataclass
class CurveStarts:
    """Finds the starts of the curves of one kind, and follows those that lie on no curve so far."""

    begin: Start
    motion: Path | Mapping[str, StartValue] | None
    """The states or the simulation from which a cycle is to be reached."""
    follow: str
    plane: ParameterPlane
    tolerance: float
    say: Callable[[str], None]
    notes: list[str] = field(default_factory=list)
    """Reservations about the number of starts."""
    _surveyed: list[_Seed] = field(default_factory=list)
    """The points of the diagram in the first parameter, once that has been traced."""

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

    def curves(self, plan: BranchPlan, trace: Tracer) -> list[Branch]:
        given, plane = self.begin.given, self.plane
        held = plane.p if isinstance(given, Branch) and given.varied == (plane.q,) else plane.q
        seeds = [_Seed(point, held) for point in self.points()]
        if self._surveys:
            sides = list(self._on_sides())
            seeds += [seed for seed in sides if seed.point.kind == self._event]
            seeds += self._takens_points(self._surveyed + sides, plan) if self.follow == PointKind.HOPF else []
        seeds = [seed for seed in seeds if seed.required or not plan.stops_at(seed.point)]
        if not seeds and self.follow not in CONNECTIONS:
            of_states = "the branches have no" if given is None else "the branch has no"
            lacks = of_states if of_steady_states(self.begin.source, self.follow) else "no cycle has a"
            self.notes.append(f"{lacks} {self._event} point within the ranges, so there is no curve to follow.")
        return [Branch(*pair) for pair in self._followed(self.follow, seeds, plan, trace, self.notes)]

    def points(self) -> list[PointRecord]:
        """The points that the start leads to, at the parameters that the caller has set."""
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
            if self._surveys or (given is None and not any(point.kind == self._event for point in points)):
                points = tuple(point for branch in self.diagram(first, self.tolerance) for point in branch.points)
                self._surveyed = [_Seed(point, self.plane.q, required=False) for point in points]
        else:
            points = tuple(point for family in self.families() for point in family.points)
        return self.within(point for point in points if point.kind == self._event)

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
            problem, x = problem.restore((finder := Finder(source, name, tolerance)).start(limits))
            self.notes += finder.notes
        else:
            problem, x = restored(problem, self.begin)
        return self._traced(partial(trace_through, problem, x, self._plan))

    def diagram(
        self, first: BranchRecord, tolerance: float, states: Iterable[PointRecord] | None = None
    ) -> list[BranchRecord]:
        """The first branch and all others: as `trace` finds them, or by way of these `states`."""
        source, name, limits = self.begin.source, self.plane.p, self.plane.limits
        queue = DiagramQueue(steady_problem(source, name, limits, tolerance), self._plan, Extent())
        states = states or states_across(Finder(source, name, tolerance), limits, queue.branches, self.say)
        queue.complete(first, states, self._traced)
        self.notes += queue.warnings
        return queue.branches

    def _followed(
        self, follow: str, seeds: list[_Seed], plan: BranchPlan, trace: Tracer, notes: list[str]
    ) -> Iterator[tuple[BranchRecord, Source]]:
        """Trace a curve from each seed that no earlier one has passed through."""
        given = self.begin.given
        # The events of a branch in a third parameter each lie in a plane of their own.
        apart = isinstance(given, Branch) and given.varied[0] not in self.plane.ranges
        while seeds:
            (first, _, required), *seeds = seeds
            source = sources.at_parameters(self.begin.source, first.parameters)
            follower = follower_for(source, follow, self.plane, self.tolerance)
            try:
                record = trace(source, partial(follower.through, first, plan))
            except ComputationError as error:
                if required:
                    raise
                notes.append(str(error))
                continue
            yield record, source
            if {End.STOP, End.MAX_POINTS} & set(record.ends):  # further seeds might lie on what was left of this curve
                seeds = [seed for seed in seeds if seed.required]
            seeds = [seed for seed in seeds if apart or not _lies_on(follower, record, seed)]

    @property
    def _surveys(self) -> bool:
        """Whether the whole plane is searched: for the steady states of a small ODE, unless a start was given."""
        source = self.begin.source
        small = isinstance(source, Model) and not source.spec.domain and len(source.spec.unknowns) <= _FEW
        return small and self.begin.given is None and of_steady_states(source, self.follow)

    def _on_sides(self) -> Iterator[_Seed]:
        """The points of the diagrams along the four sides."""
        for along, fraction in product(self.plane.ranges, _SIDES):
            plane = replace(self.plane, p=along)
            with suppress(InputError, ComputationError):  # the model need not be valid there, nor have a steady state
                source = self.begin.source.with_parameters({plane.q: plane.bounds.low + fraction * plane.bounds.width})
                side = replace(self, begin=replace(self.begin, source=source), plane=plane, notes=[])
                finder, places = Finder(source, along, self.tolerance), places_to_search(plane.limits)[:3]
                states = (state for place in places for state in finder.at(place, _SIDE_EFFORT))
                branches = side.diagram(side.first_branch(self.tolerance), self.tolerance, states)
                points = (point for branch in branches for point in _off_corners(branch))
                yield from (_Seed(point, plane.q, required=False) for point in points)

    def _takens_points(self, surveyed: list[_Seed], plan: BranchPlan) -> list[_Seed]:
        """The Bogdanov-Takens points of the curves through all the folds among these points."""
        folds = [seed for seed in surveyed if seed.point.kind == PointKind.FOLD]
        curves = self._followed(PointKind.FOLD, folds, replace(plan, stop=None), lambda _, run: self._run(run), [])
        points = (point for record, _ in curves for point in record.points if point.kind == BOGDANOV_TAKENS)
        return [_Seed(point, self.plane.q, required=False) for point in points]

    @property
    def _plan(self) -> BranchPlan:
        return BranchPlan(self.plane.limits, steps=steps_for(self.begin.source))

    def _traced(self, run: Run) -> BranchRecord:
        self._note_loose_ends("steady states", (branch := self._run(run)).points, branch.ends)
        return branch

    def _run(self, run: Run) -> BranchRecord:
        """The record of a trace that is only a means, and is not stored."""
        name, origin = self.plane.p, sources.origin_of(self.begin.source)
        traced = run(lambda _, point: self.say(f"tracing the steady states: {name} = {point.parameters[name]:.6g}"))
        return BranchRecord(BranchKind.BRANCH, origin, (name,), traced.points, traced.ends)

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


def _off_corners(branch: BranchRecord) -> list[PointRecord]:
    """The points but those at which a constraint begins or ceases to bind. A turn there lies on no fold curve."""
    corners = [point.parameters for point in branch.points if point.kind == PointKind.CONSTRAINT]
    return [point for point in branch.points if point.parameters not in corners]


def _lies_on(follower: Follower, curve: BranchRecord, seed: _Seed) -> bool:
    """Whether a curve passes through a seed or, if that is a Bogdanov-Takens point, ends there."""
    point, ranges = seed.point, follower.plane.ranges.items()
    tolerance = min(_SAME + 10 * max(each.error for each in (point, *curve.points)), _FARTHEST)
    if not (point.kind == BOGDANOV_TAKENS and follower.follow == PointKind.HOPF):
        return follower.passes(curve.points, point, seed.held, tolerance)
    ends = (end for end in (curve.points[0], curve.points[-1]) if end.kind == BOGDANOV_TAKENS)
    return any(all(abs(e.parameters[n] - point.parameters[n]) < tolerance * r.width for n, r in ranges) for e in ends)
