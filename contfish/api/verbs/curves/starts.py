"""Read which points the start of `curve` stands for: itself, the events of a branch, or those that a survey finds."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartValue
from contfish.api.inputs.model import Model
from contfish.api.inputs.sources import Source, is_discrete
from contfish.api.problems.curves import CONNECTIONS, OF_CYCLES, OF_STATES, follower_for, of_steady_states
from contfish.api.problems.states import SteadySource
from contfish.api.problems.steady import steps_for
from contfish.api.results.branches import Branch
from contfish.api.results.paths import Path
from contfish.api.results.points import Point
from contfish.api.verbs.cycles import cycle_families
from contfish.api.verbs.steady.ranges import check_within
from contfish.api.verbs.steady.starts import Start, restored
from contfish.continuation.branches.diagram import Run
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.curves.following import Follower
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.curves.seeds import Seed, SeedTracer
from contfish.errors import InputError
from contfish.periodic.curves.origins import BIRTHPLACES
from contfish.progress import Listener
from contfish.records import BranchKind, BranchRecord, PointKind, PointRecord
from contfish.steady.curves.survey import PlaneSurvey, loose_ends

_BORN_AT: dict[str, tuple[PointKind, ...]] = {
    **BIRTHPLACES,
    **dict.fromkeys((PointKind.FOLD, PointKind.HOPF, PointKind.HOMOCLINIC), (PointKind.BOGDANOV_TAKENS,)),
}
"""The points of other curves from which a curve of each kind sets out."""

_FEW = 12  # unknowns of an ODE, up to which further diagrams are cheap

Store = Callable[[Source, Run], BranchRecord]
"""Makes the record of a curve of this source."""


@dataclass
class CurveStarts:
    """The start of the curves of one kind."""

    begin: Start
    motion: Path | Mapping[str, StartValue] | None
    """The states or the simulation from which a cycle is to be reached."""
    follow: str
    plane: ParameterPlane
    tolerance: float
    say: Listener
    notes: list[str] = field(default_factory=list)
    """Reservations about the number of starts."""
    _surveyed: list[Seed] = field(default_factory=list)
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

    def curves(self, plan: BranchPlan, store: Store) -> list[Branch]:
        given, plane = self.begin.given, self.plane
        held = plane.p if isinstance(given, Branch) and given.varied == (plane.q,) else plane.q
        seeds = [Seed(point, held) for point in self.points()]
        if self._surveys:
            sides = list((survey := self.survey(self.tolerance)).on_sides())
            seeds += [seed for seed in sides if seed.point.kind == self._event]
            if self.follow == PointKind.HOPF:
                seeds += survey.takens_points(self._surveyed + sides, partial(self._follower_at, PointKind.FOLD), plan)
        seeds = [seed for seed in seeds if seed.required or not plan.stops_at(seed.point)]
        if not seeds and self.follow not in CONNECTIONS:
            of_states = "the branches have no" if given is None else "the branch has no"
            lacks = of_states if of_steady_states(self.begin.source, self.follow) else "no cycle has a"
            self.notes.append(f"{lacks} {self._event} point within the ranges, so there is no curve to follow.")
        tracer = SeedTracer(
            partial(self._follower_at, self.follow),
            plan,
            lambda first, run: store(self.source_at(first.parameters), run),
            apart=isinstance(given, Branch) and given.varied[0] not in plane.ranges,
        )
        return [Branch(curve, self.source_at(first.parameters)) for first, curve in tracer.curves(seeds, self.notes)]

    def points(self) -> list[PointRecord]:
        """The points that the start leads to, at the parameters that the caller has set."""
        if (known := self.given_points()) is not None:
            return known
        given, steady = self.begin.given, of_steady_states(self.begin.source, self.follow)
        of_cycles = isinstance(given, Branch) and given._record.kind == BranchKind.CYCLES
        if isinstance(given, Branch) and of_cycles and steady and not is_discrete(self.begin.source):
            raise InputError(
                f"{given.label}: it is a branch of cycles; {self.follow} curves start from steady states."
                + " For its folds, follow cycle-fold." * (self.follow == PointKind.FOLD)
            )
        if isinstance(given, Branch) and (steady or of_cycles):
            points = self.at_set_parameters(given._record.points)
        elif steady:
            points = (first := self.first_branch(self.tolerance)).points
            if self._surveys or (given is None and not any(point.kind == self._event for point in points)):
                points = tuple(
                    point for branch in self.survey(self.tolerance).diagram(first) for point in branch.points
                )
                self._surveyed = [Seed(point, self.plane.q, required=False) for point in points]
        else:
            points = tuple(point for family in self.families() for point in family.points)
        return self.within(point for point in points if point.kind == self._event)

    def given_points(self) -> list[PointRecord] | None:
        """The start if it lies on a curve of this kind or at its birth, or such points of another curve."""
        given, born_at = self.begin.given, _BORN_AT.get(self.follow, ())
        if isinstance(given, Point):
            on_curve = given._provenance.origin.settings.get("follow") == self.follow
            of_its_class = is_discrete(self.begin.source) or (given.period is not None) == (self.follow in OF_CYCLES)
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
            self.notes += loose_ends("cycles", family)
        return families

    def survey(self, tolerance: float) -> PlaneSurvey:
        source = self.begin.source
        return PlaneSurvey(SteadySource(source), self.plane, steps_for(source), tolerance, self.say, self.notes)

    def first_branch(self, tolerance: float) -> BranchRecord:
        """The start's branch of steady states in the first parameter."""
        survey = self.survey(tolerance)
        if self.begin.given is None:
            return survey.first_branch()
        return survey.branch_through(*restored(survey.problem, self.begin))

    def source_at(self, parameters: Mapping[str, float]) -> Source:
        return sources.at_parameters(self.begin.source, parameters)

    def _follower_at(self, follow: str, parameters: Mapping[str, float]) -> Follower:
        return follower_for(self.source_at(parameters), follow, self.plane, self.tolerance)

    @property
    def _surveys(self) -> bool:
        """Whether the whole plane is searched: for the steady states of a small ODE, unless a start was given."""
        source = self.begin.source
        small = isinstance(source, Model) and not source.spec.domain and len(source.spec.unknowns) <= _FEW
        return small and self.begin.given is None and of_steady_states(source, self.follow)

    @property
    def _event(self) -> str:
        """What a point of such a curve is called on its own branch."""
        return self.follow.removeprefix("cycle-")
