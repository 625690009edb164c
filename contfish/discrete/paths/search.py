"""The search for the best path: canonical paths to each saddle point, and the direct search as their rival."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from contfish.discrete.bellman.grids import SplineAxis
from contfish.discrete.bellman.iteration import GridSolution
from contfish.discrete.bellman.refinement import coarse_solution
from contfish.discrete.bellman.stage import Decisions, obstacle
from contfish.discrete.paths import guesses
from contfish.discrete.paths.canonical import SaddleFixedPoint
from contfish.discrete.paths.direct import PeriodTranscription, assured
from contfish.discrete.paths.plan import PeriodPlan
from contfish.discrete.paths.report import resting_point
from contfish.discrete.paths.sufficiency import is_supported
from contfish.errors import ComputationError
from contfish.progress import Listener
from contfish.records import PointRecord

_PLANNED = 40  # the longest horizon for which Bellman's equation in two states is worth its cost, as a guess
_COARSE = 1e-3  # the error of the course under Bellman's policy, which is the answer if nothing better can be solved
_ARRIVED = 1e-4  # the relative distance within which a direct path is at a fixed point


class BestPlanSearch:
    """`points` are the fixed points of defect 0. `saddles` are those of them that canonical paths can be solved to."""

    def __init__(
        self,
        direct: PeriodTranscription,
        points: Sequence[PointRecord],
        saddles: Sequence[SaddleFixedPoint],
        say: Listener,
    ) -> None:
        self.direct, self.points, self.saddles, self.say = direct, list(points), saddles, say
        self.step, self.tolerance = direct.step, direct.tolerance
        self.shortfalls: dict[SaddleFixedPoint, float] = {}
        """How far the last start could be moved, for each target that it did not reach."""
        self.doubts: list[str] = []
        self._feedback: GridSolution | None = None
        self._course: PeriodPlan | None = None

    def plans(self, start: np.ndarray, thorough: bool = True) -> tuple[list[PeriodPlan], float | None]:
        """The best plan to each destination, from the best down; and the relative lead of the rival over the first.

        The rival takes one start if prices prove a plan the best, and else all that it has. With many states,
        whose starts are dear, it also stops when three have led to the best plan.
        """
        found, rivals, repeats = list(self.canonical(start)), list[PeriodPlan](), 0
        self._course = None
        self.say("searching directly")
        for guess in self._guesses(start, self.ranked(found), thorough):
            if rival := self.direct.improved(guess, start):
                if not any(self._is_known(rival, plan) for plan in found):
                    leads = all(assured(rival) > assured(plan) for plan in found)
                    found.append(self.named(rival := self.direct.lengthened(rival) if leads else rival, start))
                rivals.append(rival)
                repeats += self._agree(rival, self.ranked(found)[0])
                if is_supported(self.ranked(found)[0]) or (repeats > 2 and self.step.n > 2):
                    break
        ranked = self.ranked(found)
        if (course := self._course) and course.gain > max(map(assured, found), default=-np.inf) + _COARSE * course.size:
            unknown = np.full(course.x.shape, np.nan)
            return [replace(course, costates=unknown, ramp=_COARSE), *(plan for plan in ranked if plan.target)], 0.0
        if not rivals:
            return ranked, None
        best, strongest = ranked[0], max(rivals, key=assured)
        ranked[0] = replace(best, strict=any(each.strict and self._agree(each, best) for each in rivals))
        return ranked, (assured(strongest) - assured(best)) / best.size

    def canonical(self, start: np.ndarray) -> Iterator[PeriodPlan]:
        self.shortfalls = {}
        for saddle in self.saddles:
            self.say(f"seeking a path to {saddle.point.label or 'a fixed point'}")
            if isinstance(outcome := saddle.reached_from(start), PeriodPlan):
                yield outcome
            else:
                self.shortfalls[saddle] = outcome

    def near(self, plans: Iterable[PeriodPlan], start: np.ndarray) -> list[PeriodPlan]:
        """The local optima that plans from other starts lead to from this one, ranked."""
        saddles, found = {saddle.point: saddle for saddle in self.saddles}, []
        for plan in plans:
            if plan.target in saddles and (path := saddles[plan.target].near(self.seen(plan), start)):
                found.append(path)
            elif direct := self.direct.improved(plan, start):
                found.append(self.named(self.direct.lengthened(direct), start))
        return self.ranked(found)

    def followed(self, plan: PeriodPlan, start: np.ndarray) -> PeriodPlan | None:
        """The local optimum with the same destination as a plan from a start nearby, even if another is better."""
        saddle = next((saddle for saddle in self.saddles if saddle.point is plan.target), None)
        if saddle and ((path := saddle.near(self.seen(plan), start)) or plan.is_canonical):
            return path
        if (direct := self.direct.improved(plan, start)) is None:
            return None
        arrival = next((point for point in self.points if self._arrives(direct, point)), None)
        return replace(self.direct.lengthened(direct), target=arrival) if arrival is plan.target else None

    def verified(self, plan: PeriodPlan) -> PeriodPlan:
        """A canonical path is a strict local optimum if the direct search, begun from it, ends at one as good."""
        direct = self.direct.improved(plan, plan.x[0]) if plan.is_canonical else plan
        return replace(plan, strict=bool(direct and direct.strict and self._agree(direct, plan)))

    def named(self, plan: PeriodPlan, start: np.ndarray) -> PeriodPlan:
        """The canonical path that a direct plan stands for; or else that plan, with the point at which it rests.

        That need not be one of the canonical system: it may lie on a constraint, or off the Hamiltonian's top peak.
        """
        seen = self.seen(plan)
        for saddle in sorted(self.saddles, key=lambda saddle: seen.distances(saddle.point)[-1])[:2]:
            path = saddle.near(seen, start)
            if path and path.gain >= assured(plan) - 1e-3 * self.tolerance * plan.size:
                self.shortfalls.pop(saddle, None)
                return path
        if not any(self._arrives(plan, point) for point in self.points):
            self.points += filter(None, [resting_point(seen)])
        arrivals = (point for point in self.points if self._arrives(plan, point))
        return replace(plan, target=next(arrivals, None))

    def seen(self, plan: PeriodPlan) -> PeriodPlan:
        """The periods of a direct plan that its artificial end does not distort."""
        if self.step.horizon is not None or plan.is_canonical:
            return plan
        return plan.resized(plan.periods * 5 // 8)

    def ranked(self, plans: Iterable[PeriodPlan]) -> list[PeriodPlan]:
        """The best for each target, and the best without one. Within the tolerance, a canonical path comes first."""

        def merit(plan: PeriodPlan) -> float:
            return assured(plan) + (0.01 * self.tolerance * plan.size if plan.is_canonical else 0.0)

        best: dict[PointRecord | None, PeriodPlan] = {}
        for plan in sorted(plans, key=merit, reverse=True):
            best.setdefault(plan.target, plan)
        return list(best.values())

    def feedback(self, start: np.ndarray) -> Iterator[PeriodPlan]:
        """With one or two states, the course under Bellman's policy, which has weighed every state and control."""
        too_long = self.step.n > 1 and (self.step.horizon or 0) > _PLANNED
        if self.step.n > 2 or too_long or obstacle(self.step, False) or self.doubts:
            return
        try:
            if not (self._feedback and all(map(SplineAxis.holds, self._feedback.stage.grid.axes, start))):
                self._feedback = coarse_solution(Decisions(self.step, {}), start, self.say)
        except ComputationError as error:
            self.doubts.append(f"Bellman's equation gave no policy to compare it with: {error}")
            return
        course = guesses.under_feedback(self._feedback, start, self.direct.periods)
        if course.breach <= _COARSE:  # the policy looks only one period ahead for bounds and constraints
            self._course = replace(course, lasts=self.step.horizon is None)
        yield course

    def _arrives(self, plan: PeriodPlan, point: PointRecord) -> bool:
        return bool((self.seen(plan).distances(point)[-2:] < _ARRIVED).all())

    def _is_known(self, rival: PeriodPlan, path: PeriodPlan) -> bool:
        """Whether a direct plan is this canonical path again."""
        return path.is_canonical and self._agree(rival, path) and self._arrives(rival, cast(PointRecord, path.target))

    def _agree(self, one: PeriodPlan, other: PeriodPlan) -> bool:
        return abs(one.gain - other.gain) <= self.tolerance * other.size

    def _guesses(self, start: np.ndarray, canonical: list[PeriodPlan], thorough: bool) -> Iterator[PeriodPlan]:
        """The first owes nothing to the canonical paths. With one state, Bellman's policy leaves little to be found."""
        if self.step.n == 1 and (feedback := list(self.feedback(start))):
            yield from (*feedback, *canonical[:1])
            yield from self.direct.guesses(start, 1) if thorough else ()
            return
        simple = self.direct.guesses(start)
        yield from (*simple[:1], *canonical[:1])
        yield from self.feedback(start)
        yield from simple[1:] if thorough else ()
