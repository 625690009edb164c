"""Where the direct search begins: simple policies, simulated all at once, and the policy of Bellman's equation."""

import numpy as np

from contfish.discrete.bellman.iteration import GridSolution
from contfish.discrete.paths.plan import PeriodPlan
from contfish.discrete.simulation import affordable
from contfish.discrete.step import PeriodMap
from contfish.stochastic.feedback import FeedbackTable

_FRACTIONS = np.array([0.0, 1e-3, 0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 0.9, 0.97, 0.999])
_LEVELS = 10.0 ** np.arange(-8, 10.1, 0.5)
_PULSES = (1, 2, 3, 4, 6, 9, 13)  # a policy acts once in so many periods
_MIXTURES = 200
_UNLIKE = 0.1  # the relative distance of two guesses' states, from which both are worth a search
_EXACT = 3  # the periods in which Bellman's policy is solved for, since it may jump between two nodes
_MOST_ENTRIES = 3e7


@np.errstate(all="ignore")
def simple_plans(step: PeriodMap, start: np.ndarray, periods: int, count: int) -> tuple[list[PeriodPlan], np.ndarray]:
    """Simulate controls that are constants, or fractions of their range or of a state; always, or in pulses.

    Returns the best plan and others unlike it, and whether each state is on its min in each period under all policies.
    """
    kinds, amounts, pulses = _settings(step, int(_MOST_ENTRIES / ((periods + 1) * (step.n + step.m))))
    x, u = np.empty((periods + 1, len(kinds), step.n)), np.empty((periods, len(kinds), step.m))
    x[0], breach, gains = start, np.zeros(len(kinds)), np.zeros(len(kinds))
    slacks = step.compiled([each.slack for each in step.spec.constraints.values() if not each.at_horizon])
    for t in range(periods):
        low, high = np.hsplit(step.limits(x[t], t=t), 2)
        rest, width = np.clip(0.0, low, high), np.where(high - low < np.inf, high - low, 1.0)
        stocks = np.take_along_axis(x[t], np.maximum(kinds, 0), axis=1)
        acting = np.select(
            [kinds >= 0, kinds == -1],
            [rest + amounts * stocks, np.where(low > -np.inf, low, rest) + amounts * width],
            rest + amounts,
        )
        u[t] = np.clip(np.where((t % pulses == 0)[:, None], acting, rest), low, high)
        following = step.following(x[t], u[t], t)
        x[t + 1] = np.clip(following, step.low, step.high)
        gains += step.gains(x[t], u[t], t) @ step.factors**t
        breach += (following != x[t + 1]).any(axis=1) + (slacks(x[t], u[t], t) < 0).any(axis=1)
    gains += step.salvages(x[-1], t=periods) @ step.factors**periods if step.horizon is not None else 0.0
    valid = np.flatnonzero(np.isfinite(gains) & np.isfinite(x).all(axis=(0, 2)))
    missed = _missed(step, x[-1, valid]) + breach[valid] / (periods or 1)
    order = valid[np.lexsort((-gains[valid], np.ceil(10 * (missed - missed.min(initial=np.inf)))))]
    early, chosen = x[: min(periods + 1, 60)], list[int]()
    while len(order) and len(chosen) < count:
        chosen.append(order[0])
        sizes = np.abs(early[:, order[0]]).max(axis=0) + 1e-300
        apart = (np.abs(early[:, order] - early[:, order[:1]]) / sizes).max(axis=2).mean(axis=0)
        order = order[apart > _UNLIKE * 1.5 ** len(chosen)]
    plans = [PeriodPlan(step, x[:, i].copy(), u[:, i].copy()) for i in chosen]
    return plans, np.all(x[:, valid] <= step.low, axis=1)


def under_feedback(solution: GridSolution, start: np.ndarray, periods: int) -> PeriodPlan:
    """The course under a solution of Bellman's equation."""
    stage, step = solution.stage, solution.stage.decisions.step
    policies = list(np.moveaxis(solution.policies[:, :-1], 2, 0))
    table = FeedbackTable.of(np.arange(len(solution.policies)), stage.grid.rows, policies)
    x, u = np.tile(start, (periods + 1, 1)), np.empty((periods, step.m))
    for t in range(periods):
        here = x[t : t + 1]
        if t < (_EXACT if step.horizon is None else 1):
            u[t] = solution.at(here, stage.tolerance)[1]
        else:
            u[t] = affordable(step, here, step.clipped(here, table.at(here, float(t)), t), t)
        x[t + 1] = np.clip(step.following(here, u[t], t), step.low, step.high)
        if step.horizon is None and np.allclose(x[t + 1], x[t], 1e-9, 0):
            return PeriodPlan(step, x[: t + 2], u[: t + 1]).resized(periods)
    return PeriodPlan(step, x, u)


def _settings(step: PeriodMap, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The simple policies. A control has a factor on a state, on its range (−1) or on nothing (−2), and a rhythm."""
    single = [(-1, fraction) for fraction in _FRACTIONS] + [(-2, level) for level in _LEVELS]
    single += [(i, fraction) for i in range(min(step.n, 3)) for fraction in _FRACTIONS[1:]]
    if any(control.min is None for control in step.spec.controls.values()):
        single += [(kind, -amount) for kind, amount in single if kind != -1]
    random, table = np.random.default_rng(0), np.array(single)
    alike = np.tile(np.arange(len(table))[:, None], (1, step.m))
    picks = np.vstack([alike, random.integers(len(table), size=(_MIXTURES * (step.m > 1), step.m))])
    pulses = np.repeat(_PULSES, len(picks))[: max(most, len(table))]
    picks = np.tile(picks, (len(_PULSES), 1))[: len(pulses)]
    return table[picks, 0].astype(int), table[picks, 1], pulses


def _missed(step: PeriodMap, ends: np.ndarray) -> np.ndarray:
    """How far each of these last states lies from the final ones, relative."""
    finals = np.array([step.constant(state.final, np.nan) for state in step.spec.states.values()])
    return np.nansum(np.abs(ends - finals) / (np.abs(finals) + np.median(np.abs(ends), axis=0) + 1e-300), axis=1)
