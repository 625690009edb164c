"""Where the best target changes, as the start moves along a straight line."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from contfish.discrete.paths.direct import assured
from contfish.discrete.paths.plan import PeriodPlan
from contfish.discrete.paths.search import BestPlanSearch
from contfish.records import PointKind, PointRecord

_SAMPLES = 9
_BESIDE = 1e-3  # a repelling fixed point is a threshold if the best targets differ at this fraction to either side
_KINK = 1e-2  # at a Skiba point the value's slope jumps, by more than this fraction
_STEPS = 60

PlanPair = tuple[PeriodPlan, PeriodPlan]


@dataclass(frozen=True)
class PlanChange:
    """A place on the line of starts at which the best plan changes."""

    kind: PointKind
    """`skiba`, where two different paths are equally good; `threshold`, where the paths part smoothly; or `jump`."""
    share: float
    error: float
    """Of the fraction."""
    gain: float
    plans: PlanPair
    """The best one before it, and the best one after."""


class Line:
    """The best paths from the starts between two given ones."""

    def __init__(self, search: BestPlanSearch, first: np.ndarray, last: np.ndarray) -> None:
        self.search, self.first, self.way = search, first, last - first
        sizes = np.maximum(np.abs(first), np.abs(last))
        self._sizes = np.where(sizes > 0, sizes, 1.0)

    def at(self, fraction: float) -> np.ndarray:
        return self.first + fraction * self.way

    def sampled(self) -> dict[float, list[PeriodPlan]]:
        """The best plan to each destination, from the best down, at some evenly spaced starts."""
        fractions = np.linspace(0, 1, _SAMPLES).tolist()
        return {fraction: self.search.plans(self.at(fraction), False)[0] for fraction in fractions}

    def changes(
        self, samples: Mapping[float, Sequence[PeriodPlan]], others: Sequence[PointRecord]
    ) -> Iterator[PlanChange]:
        """Locate each change of the best target. `others` are the fixed points that are no saddles."""
        best = [(fraction, plans[0]) for fraction, plans in samples.items() if plans]
        for before, after in pairwise(best):
            if before[1].target is not after[1].target:
                thresholds = [found for point in others if (found := self._threshold(point, before, after))]
                yield from thresholds[:1] or self._between(before, after)

    def _between(self, before: tuple[float, PeriodPlan], after: tuple[float, PeriodPlan]) -> Iterator[PlanChange]:
        """Locate the changes between two starts by bisection, and by Newton's method once both paths exist at one."""
        (low, first), (high, second) = before, after
        fraction = (low + high) / 2
        for _ in range(_STEPS):
            if high - low <= self.resolution(fraction) or not (plans := self._best((first, second), fraction)):
                break
            found, best, step = {plan.target: plan for plan in plans}, plans[0], np.inf
            if best.target not in (first.target, second.target):
                yield from self._between((low, first), (fraction, best))
                yield from self._between((fraction, best), (high, second))
                return
            if first.target in found and second.target in found:
                pair = found[first.target], found[second.target]
                step, error = self._newton(*pair)
                if abs(step) <= max(error, self.resolution(fraction) / 100):
                    yield PlanChange(PointKind.SKIBA, fraction, abs(step) + error, best.gain, pair)
                    return
            if max(plans, key=assured).target is first.target:
                low, first = fraction, found[first.target]
            else:
                high, second = fraction, found[second.target]
            fraction = fraction + step if low < fraction + step < high else (low + high) / 2
        slopes = np.array([self.slope(first), self.slope(second)])
        steepest = np.abs(slopes).max()
        jumps = abs(second.gain - first.gain) > 2 * steepest * (high - low) + self.search.tolerance * first.size
        kind = (
            PointKind.JUMP if jumps else PointKind.SKIBA if np.ptp(slopes) > _KINK * steepest else PointKind.THRESHOLD
        )
        yield PlanChange(kind, (low + high) / 2, (high - low) / 2, (first.gain + second.gain) / 2, (first, second))

    def _threshold(
        self, point: PointRecord, before: tuple[float, PeriodPlan], after: tuple[float, PeriodPlan]
    ) -> PlanChange | None:
        step, way = self.search.step, self.way / self._sizes
        offset = (np.array([point.values[name] for name in step.spec.states]) - self.first) / self._sizes
        fraction = float(offset @ way / (way @ way))
        if not before[0] <= fraction <= after[0] or np.abs(offset - fraction * way).max() > self.search.tolerance:
            return None
        gain, hints = step.sign * point.value, (before[1], after[1])
        if any(plan.gain > gain + 1e-2 * self.search.tolerance * plan.size for plan in self._best(hints, fraction)):
            return None
        sides = [self._best(hints, min(max(fraction + side, 0.0), 1.0))[:1] for side in (-_BESIDE, _BESIDE)]
        if [plan.target for side in sides for plan in side] != [hint.target for hint in hints]:
            return None
        return PlanChange(PointKind.THRESHOLD, fraction, 1e-10, gain, (sides[0][0], sides[1][0]))

    def _best(self, hints: Sequence[PeriodPlan], fraction: float) -> list[PeriodPlan]:
        search, start = self.search, self.at(fraction)
        search.say(f"comparing the paths from share {fraction:.6g}")
        rivals = (plan for guess in search.feedback(start) if (plan := search.direct.improved(guess, start)))
        return search.ranked([*search.near(hints, start), *(search.named(plan, start) for plan in rivals)])

    def _newton(self, first: PeriodPlan, second: PeriodPlan) -> tuple[float, float]:
        """The step in the fraction that makes them equally good, and its error."""
        slope = self.slope(second) - self.slope(first)
        if not abs(slope) > 1e-6 * abs(self.slope(first)):
            return np.inf, 0.0
        return (assured(first) - assured(second)) / slope, self.doubt((first, second)) / abs(slope)

    def doubt(self, plans: PlanPair) -> float:
        """The error of the difference of their values."""
        return sum(max(self.search.direct.cut(plan), 1e-10) * plan.size for plan in plans)

    def slope(self, plan: PeriodPlan) -> float:
        """The derivative of its value along the line, which is its costate."""
        assert plan.costates is not None
        return float(plan.costates[0] @ self.way)

    def resolution(self, fraction: float) -> float:
        """The error of a fraction at which both it and the start there, relative to its size, meet the tolerance."""
        sizes = np.maximum(np.abs(self.at(fraction)), 1e-2 * self._sizes)
        return self.search.tolerance / max(1.0, float(np.abs(self.way / sizes).max()))
