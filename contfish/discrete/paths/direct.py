"""The direct search: local optima of each agent's problem, over horizons that stand for an infinite one."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from contfish.canonical.agents import agents
from contfish.discrete.paths import guesses
from contfish.discrete.paths.plan import PeriodPlan
from contfish.discrete.paths.symbols import PeriodSymbols
from contfish.discrete.paths.transcription import Transcription
from contfish.discrete.step import PeriodMap
from contfish.model.layout import PROFIT

MOST_UNKNOWNS = 200_000
"""Of a finite horizon: periods × states and controls."""

_SHORT, _LONG = 3000, 24_000  # the unknowns of the first and of the longest horizon that stands for infinity
_LEAST, _ENOUGH = 100, 400  # but they may have so many periods
_STARTS = 4
_TAIL = 0.1  # the last fraction of the periods, whose earnings stand for what is cut off


class Horizon(NamedTuple):
    """A number of periods, and how the last one ends."""

    periods: int
    lasts: bool
    """Whether the last period must end where it begins, and is repeated for ever."""


class PeriodTranscription:
    """The direct search's programs. An infinite horizon is cut where the discount has made the rest negligible.

    Where that takes many unknowns, shorter horizons are tried first, at the end of which the path must come to rest.
    """

    def __init__(self, step: PeriodMap, tolerance: float, sizes: np.ndarray) -> None:
        self.step, self.tolerance, self._sizes = step, tolerance, np.where(sizes > 0, sizes, sizes.max() or 1.0)
        self._horizons = list(_horizons(step, tolerance))
        self.periods = self._horizons[0].periods
        self.causes: list[str] = []
        """Why guesses led to no optimum."""
        self._absent: np.ndarray | None = None
        self._program = cache(self._transcription)

    def guesses(self, start: np.ndarray, count: int = _STARTS) -> list[PeriodPlan]:
        plans, self._absent = guesses.simple_plans(self.step, start, self.periods, count)
        return plans

    def improved(self, guess: PeriodPlan, start: np.ndarray, agent: int = 0) -> PeriodPlan | None:
        """The local optimum near a guess, over the first horizon that holds the guess and has an optimum."""
        fitting = [each for each in self._horizons if each.periods >= guess.periods or not each.lasts]
        free = next(i for i, each in enumerate(fitting) if not each.lasts)
        tried = dict.fromkeys([fitting[0], fitting[free]])
        return next(filter(None, (self._solved(guess, start, agent, horizon) for horizon in tried)), None)

    def lengthened(self, plan: PeriodPlan) -> PeriodPlan:
        """Solve a plan again over ever longer horizons, for as long as its end matters."""
        for horizon in self._horizons:
            if horizon.periods > plan.periods and self.cut(plan) > self.tolerance:
                longer = self._solved(plan.resized(plan.periods * 3 // 4), plan.x[0], 0, horizon)
                plan = min(filter(None, [longer, plan]), key=self.cut)
        return plan

    def cut(self, plan: PeriodPlan) -> float:
        """The relative error that comes from the end of a plan which stands for an infinite one."""
        if self.step.horizon is not None:
            return 0.0
        if not plan.lasts:
            return float(np.abs(plan.earnings[int((1 - _TAIL) * plan.periods) :]).sum()) / plan.size
        weight = self.step.factors.max() ** plan.periods / (1 - self.step.factors.max())
        if plan.target and plan.is_canonical:
            return abs(plan.gains[-1].sum() - plan.target.values[PROFIT]) * weight / plan.size
        return float(np.ptp(plan.gains[plan.periods // 2 : plan.periods * 3 // 4], axis=0).sum()) * weight / plan.size

    def _solved(self, guess: PeriodPlan, start: np.ndarray, agent: int, horizon: Horizon) -> PeriodPlan | None:
        """The local optimum over one horizon, with its kinks relaxed or, if that will not do, rounded off."""
        for relaxed in (True, False):
            program = self._program(agent, horizon, relaxed)
            pins = (False, True) if program.symbols.lifting.has_jumps else (False,)
            outcomes = [program.improved(guess, start, self._absent, pinned) for pinned in pins]
            plans = [each for each in outcomes if isinstance(each, PeriodPlan) and assured(each, agent) > -np.inf]
            if plans or not program.symbols.lifting.is_relaxed:
                break
        self.causes += [outcome for outcome in outcomes if isinstance(outcome, str)]
        return max(plans, key=lambda plan: assured(plan, agent), default=None)

    def _transcription(self, agent: int, horizon: Horizon, relaxed: bool) -> Transcription:
        symbols = PeriodSymbols(self.step, agents(self.step.spec)[agent], self._sizes, relaxed)
        return Transcription(symbols, agent, *horizon)


def assured(plan: PeriodPlan, agent: int = 0) -> float:
    """An agent's gain, less what it owes to `next` being met only nearly."""
    return (float(plan.values[agent]) if plan.step.spec.is_game else plan.gain) + float(plan.gaps.sum())


def _horizons(step: PeriodMap, tolerance: float) -> Iterator[Horizon]:
    """The horizons to try, from the shortest. Those beyond the first free one are for states that grow."""
    if step.horizon is not None:
        yield Horizon(step.horizon, False)
        return
    width, factor = step.n + step.m, step.factors.max()
    periods, most = max(_LEAST, 3 * step.n, _SHORT // width), max(_ENOUGH, _LONG // width)
    needed = int(min(max(np.log(1e-3 * tolerance) / np.log(factor), 20) if factor < 1 else np.inf, most))
    while 2 * periods <= needed and not step.spec.depends_on_time:
        yield Horizon(periods, True)
        periods *= 3
    for doubled in sorted({min(needed * 2**doublings, most) for doublings in range(4)}):
        yield Horizon(doubled, False)
