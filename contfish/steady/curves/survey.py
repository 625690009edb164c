"""The search of a plane of two parameters for the points from which fold and Hopf curves start.

A curve that is not closed crosses a side of the rectangle of the two ranges, unless it ends within it, as a Hopf curve
does at a Bogdanov-Takens point. Where diagrams are cheap, those sides and points are therefore searched as well.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product

import numpy as np

from contfish.continuation.branches.diagram import DiagramQueue, Extent, Run, places_to_search
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.tracing import trace_through
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.curves.seeds import FollowerAt, Seed, SeedTracer
from contfish.continuation.stepping import StepControl
from contfish.errors import ComputationError, InputError, cause_of
from contfish.progress import Listener
from contfish.records import BranchKind, BranchRecord, End, Origin, PointKind, PointRecord
from contfish.steady.base import SteadyProblem
from contfish.steady.finder import Finder, Searchable
from contfish.steady.survey import states_across

_SIDES = (0.002, 0.998)  # of a range. On its very ends, models tend to be degenerate
_SIDE_EFFORT = 0.25  # of a whole search, at the middle and the ends of each side


@dataclass(frozen=True)
class PlaneSurvey:
    """Traces branches of steady states in the plane's first parameter. They are only a means, and are not stored."""

    model: Searchable
    plane: ParameterPlane
    steps: StepControl
    tolerance: float
    say: Listener
    notes: list[str] = field(default_factory=list)
    """Reservations about the number of curves."""

    @property
    def problem(self) -> SteadyProblem:
        return self.model.along(self.plane.p, self.plane.limits, self.tolerance)

    def first_branch(self) -> BranchRecord:
        """The branch through the model's own start."""
        return self.branch_through(*self._start())

    def branch_through(self, problem: SteadyProblem, x: np.ndarray) -> BranchRecord:
        return self._branch(partial(trace_through, problem, x, self._plan))

    def diagram(self, first: BranchRecord, states: Iterable[PointRecord] | None = None) -> list[BranchRecord]:
        """The first branch and all others: as `trace` finds them, or by way of these `states`."""
        queue = DiagramQueue(self.problem, self._plan, Extent())
        states = states or states_across(self._finder(), self.plane.limits, queue.branches, self.say)
        queue.complete(first, states, self._branch)
        self.notes.extend(queue.warnings)
        return queue.branches

    def on_sides(self) -> Iterator[Seed]:
        """The points of the diagrams along the four sides."""
        for along, fraction in product(self.plane.ranges, _SIDES):
            plane = replace(self.plane, p=along)
            q = plane.bounds.low + fraction * plane.bounds.width
            try:
                side = replace(self, model=self.model.at({plane.q: q}), plane=plane, notes=[])
                start = side._start()
            except (InputError, ComputationError):  # the model need not be valid there, nor have a steady state
                continue
            try:
                branches = side.diagram(side.branch_through(*start), side._few_states())
            except (InputError, ComputationError) as error:
                cause = cause_of(error, self.model.place)
                self.notes.append(f"curves that only cross {plane.q} = {q:.6g} may be missing, since {cause}.")
                continue
            yield from (Seed(point, plane.q, required=False) for branch in branches for point in _off_corners(branch))

    def takens_points(self, seeds: Sequence[Seed], fold_follower: FollowerAt, plan: BranchPlan) -> list[Seed]:
        """The Bogdanov-Takens points of the curves through all the folds among these seeds."""
        tracer = SeedTracer(fold_follower, replace(plan, stop=None), lambda _, run: self._recorded(run))
        curves = tracer.curves([seed for seed in seeds if seed.point.kind == PointKind.FOLD], [])
        points = (point for _, curve in curves for point in curve.points if point.kind == PointKind.BOGDANOV_TAKENS)
        return [Seed(point, self.plane.q, required=False) for point in points]

    @property
    def _plan(self) -> BranchPlan:
        return BranchPlan(self.plane.limits, steps=self.steps)

    def _start(self) -> tuple[SteadyProblem, np.ndarray]:
        problem, finder = self.problem, self._finder()
        self.say("finding a steady state to start from")
        start = finder.start(self.plane.limits)
        self.notes.extend(finder.notes)
        return problem.restore(start)

    def _few_states(self) -> Iterator[PointRecord]:
        finder = self._finder()
        for place in places_to_search(self.plane.limits)[:3]:
            with suppress(InputError):  # the model need not be valid all along a side
                yield from finder.at(place, _SIDE_EFFORT)

    def _finder(self) -> Finder:
        return Finder(self.model, self.plane.p, self.tolerance)

    def _branch(self, run: Run) -> BranchRecord:
        self.notes.extend(loose_ends("steady states", branch := self._recorded(run)))
        return branch

    def _recorded(self, run: Run) -> BranchRecord:
        name = self.plane.p
        traced = run(lambda _, point: self.say(f"tracing the steady states: {name} = {point.parameters[name]:.6g}"))
        return BranchRecord(BranchKind.BRANCH, Origin(None, {}), (name,), traced.points, traced.ends)


def loose_ends(what: str, branch: BranchRecord) -> Iterator[str]:
    """Warn of each end at which a branch of `what` was given up, since curves may start beyond it."""
    (name,) = branch.varied
    for end, point in zip(branch.ends, (branch.points[0], branch.points[-1]), strict=True):
        if end in (End.STALLED, End.MAX_POINTS):
            yield (
                f"the {what} were traced only to {name} = {point.parameters[name]:.8g} ({end}); "
                "there may be more curves beyond."
            )


def _off_corners(branch: BranchRecord) -> list[PointRecord]:
    """The points but those at which a constraint begins or ceases to bind. A turn there lies on no fold curve."""
    corners = [point.parameters for point in branch.points if point.kind == PointKind.CONSTRAINT]
    return [point for point in branch.points if point.parameters not in corners]
