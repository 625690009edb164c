"""Bellman's equation on one grid: by policy iteration (Howard 1960), or backwards from a horizon."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from contfish.discrete.bellman.stage import RUINED, Stage
from contfish.errors import ComputationError

_IMPROVEMENTS = 200
_LONGEST = 600  # the horizon by which the equilibria of ever longer games must have settled
_REPLIES = 3  # rounds in each of its periods, which begin where those of the last one ended
_LOOK = 4  # they are valued once in so many periods
_OPENING = 30  # the most periods in which ruin may spread, before policy iteration begins
_DIRECT = 300  # up to so many nodes, factors cost less than sweeps
_MOST_SWEEPS = 2000


class Occupancy(NamedTuple):
    """Where the states are under a policy, from the start."""

    time: np.ndarray
    """The discounted time that is spent at each place."""
    value_scales: np.ndarray
    """The sizes of the discounted gains that are made there."""
    in_breach: float
    """The discounted time in which no control keeps to the constraints."""


@dataclass(frozen=True, eq=False)
class GridSolution:
    """The value and the policy on one grid. The places are the grid's nodes, and then the start."""

    stage: Stage
    policies: np.ndarray
    """Periods × places × controls. With no horizon there is one period."""
    values: np.ndarray
    """Places × accounts, as gains, at time 0."""
    later: np.ndarray
    """The same one period later."""
    undiscounted: float | None = None

    def at(self, x: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """The values and the controls at any states, by one more decision."""
        stage, grid = replace(self.stage, x=x, tolerance=tolerance), self.stage.grid
        nearest = [np.minimum(row.searchsorted(own), len(row) - 1) for row, own in zip(grid.rows, x.T, strict=True)]
        guess = stage.first_controls(self.policies[0, np.ravel_multi_index(nearest, grid.shape)])
        u = stage.decided(guess, stage.decisions.gains(self.later), True)
        return _earlier(stage, u, self.later), u

    @cached_property
    def occupancy(self) -> Occupancy:
        stage, step = self.stage, self.stage.decisions.step
        here, factor = np.append(np.zeros(len(stage.x) - 1), 1.0), step.factors.max()
        if step.horizon is None:
            gains, chances = stage.chain(self.policies[0])
            time = np.maximum(_summed(chances.T, factor, here[:, None], 1e-6)[:, 0], 0.0)
            return Occupancy(time, time * _sizes(gains), float(time @ stage.breaches(self.policies[0])))
        time, value_scales, in_breach = np.zeros(len(here)), np.zeros(len(here)), 0.0
        for t, u in enumerate(self.policies):
            now = stage.at(stage.x, t)
            gains, chances = now.chain(u)
            in_breach += float(here @ now.breaches(u))
            time, value_scales, here = time + here, value_scales + here * _sizes(gains), factor * (here @ chances)
        last = here if any(account.salvage for account in step.accounts) else 0.0
        return Occupancy(time + last, value_scales + here * _sizes(step.salvages(stage.x, t=step.horizon)), in_breach)

    @property
    def size(self) -> float:
        """What errors are measured against: the value, unless that is a small difference of large gains and losses."""
        return max(float(np.abs(self.values[-1]).sum()), 0.01 * float(self.occupancy.value_scales.sum())) or 1.0


@np.errstate(all="ignore")
def solved_on(stage: Stage, coarse: GridSolution | None) -> tuple[GridSolution, np.ndarray]:
    """Solve a stage. Also return the values from which it starts, which the coarse solution gives at its places."""
    values, u = coarse.at(stage.x, stage.tolerance) if coarse else _opened(stage)
    if (horizon := stage.decisions.step.horizon) is not None:
        return _backwards(stage, horizon), values
    if stage.decisions.has_rivals:
        return _limit_of_horizons(stage, values, u), values
    return _improved(stage, values, u, stage.decided), values


@np.errstate(all="ignore")
def response_gain(solution: GridSolution) -> float:
    """The most that any player gains from the start by its best feedback policy against the others', relative."""
    stage, step, gains = solution.stage, solution.stage.decisions.step, []
    for agent in range(len(stage.decisions.agents)):

        def reply(u: np.ndarray, values: np.ndarray, everywhere: bool, agent: int = agent) -> np.ndarray:
            return stage.reply(agent, u, values, everywhere)

        if step.horizon is None:
            values = _improved(stage, solution.values, solution.policies[0], reply, [agent]).values
        else:
            values = _salvages(stage, step.horizon)
            for t in reversed(range(step.horizon)):
                now = stage.at(stage.x, t)
                values = _earlier(now, now.reply(agent, solution.policies[t], values, True), values)
        gains.append(values[-1, agent] - solution.values[-1, agent])
    return float(max(gains)) / solution.size


def _backwards(stage: Stage, horizon: int) -> GridSolution:
    step = stage.decisions.step
    values = later = plain = _salvages(stage, horizon)
    policies = np.empty((horizon, len(stage.x), step.m))
    for t in reversed(range(horizon)):
        now, later, own = stage.at(stage.x, t), values, stage.decisions.gains(values)
        policies[t] = (
            now.opening(own) if t == horizon - 1 else now.decided(now.first_controls(policies[t + 1]), own, True)
        )
        gains, chances = now.chain(policies[t])
        values, plain = _kept(gains + step.factors * (chances @ later)), _kept(gains + chances @ plain)
        values = stage.foreseen(values) if t else values
    return GridSolution(stage, policies, values, later, float(plain[-1].sum()))


def _opened(stage: Stage) -> tuple[np.ndarray, np.ndarray]:
    """The values and controls of a horizon that is long enough for the policy to shun ruin wherever it can."""
    values = np.zeros((len(stage.x), len(stage.decisions.step.accounts)))
    u = stage.opening(values)
    for _ in range(_OPENING):
        values, before = stage.foreseen(_earlier(stage, u, values)), values
        if ((values == RUINED) == (before == RUINED)).all():
            break
        u = stage.decided(u, stage.decisions.gains(values), True)
    return values, u


def _improved(
    stage: Stage,
    values: np.ndarray,
    u: np.ndarray,
    decide: Callable[[np.ndarray, np.ndarray, bool], np.ndarray],
    watched: slice | list[int] = slice(None),
) -> GridSolution:
    """Controls are sought near the last ones until the `watched` accounts settle, and then once more everywhere."""
    factors, gains_of = stage.decisions.step.factors, stage.decisions.gains
    chain, everywhere = stage.chain(u), False
    for _ in range(_IMPROVEMENTS):
        values = _evaluated(chain, factors, values, 1e-4)
        u = decide(u, gains_of(values), everywhere)
        chain = gains, chances = stage.chain(u)
        better = _kept(gains + factors * (chances @ values))
        sizes = np.abs(values) + np.abs(values[-1]) + np.abs(gains) / (1 - factors)
        settled = (np.abs(better - values) <= 1e-2 * stage.tolerance * (1 - factors) * sizes)[:, watched].all()
        if settled and everywhere:
            values = _evaluated(chain, factors, better, 1e-2)
            return GridSolution(stage, u[None], values, values)
        values, everywhere = better, bool(settled)
    raise ComputationError(
        f"{stage.decisions.step.spec.source}: the value keeps rising as the policy is improved. "
        "It may be infinite, or a control may need a max."
    )


def _limit_of_horizons(stage: Stage, values: np.ndarray, u: np.ndarray) -> GridSolution:
    """Go backwards from a horizon until the policies, if they were kept for ever, would earn what the last ones did."""
    factors, worth, changes = stage.decisions.step.factors, values, [np.inf]
    for period in range(_LONGEST):
        values = stage.foreseen(values)
        u = stage.decided(u, values, period % _LOOK == 0, _REPLIES)
        values = _earlier(stage, u, values)
        if period % _LOOK == 0:
            worth, before = _evaluated(stage.chain(u), factors, worth, 1e-6), worth[-1]
            solution = GridSolution(stage, u[None], worth, worth)
            changes.append(float(np.abs(worth[-1] - before).max()) / solution.size)
            if changes[-1] < 0.01 * stage.tolerance and changes[-2] < 0.1 * stage.tolerance:
                return replace(solution, later=stage.foreseen(worth))
    raise ComputationError(
        f"{stage.decisions.step.spec.source}: no feedback equilibrium was found. Those of ever longer horizons have "
        f"not settled after {_LONGEST:,} periods. Give the objective a horizon."
    )


def _salvages(stage: Stage, horizon: int) -> np.ndarray:
    return _kept(stage.decisions.step.salvages(stage.x, t=horizon))


def _earlier(stage: Stage, u: np.ndarray, later: np.ndarray) -> np.ndarray:
    gains, chances = stage.chain(u)
    return _kept(gains + stage.decisions.step.factors * (chances @ later))


def _evaluated(
    chain: tuple[np.ndarray, sp.csr_array], factors: np.ndarray, values: np.ndarray, accuracy: float
) -> np.ndarray:
    """The values of keeping to a policy for ever. The error of those that are given shrinks by the `accuracy`."""
    gains, chances = chain
    ruined = _kept(gains + chances @ np.where(values == RUINED, RUINED, 0.0)) == RUINED
    values = np.where(values == RUINED, 0.0, values)
    residuals = np.where(ruined, 0.0, gains + factors * (chances @ values) - values)
    for factor in np.unique(factors):
        values[:, factors == factor] += _summed(chances, factor, residuals[:, factors == factor], accuracy)
    return np.where(ruined, RUINED, values)


def _summed(chances: sp.sparray, factor: float, loads: np.ndarray, accuracy: float) -> np.ndarray:
    """(I − βP)⁻¹ times the loads. With shocks its factors fill up, so on a large grid the series is summed instead."""
    count, sweeps = len(loads), int(np.log(accuracy) / np.log(factor)) + 1
    if count <= _DIRECT or chances.nnz <= 9 * count or sweeps > _MOST_SWEEPS:
        matrix = sp.csc_array(sp.eye_array(count) - factor * chances)
        return splu(matrix, diag_pivot_thresh=0.0).solve(loads)
    matrix, total = factor * chances, loads
    matrix.sum_duplicates()
    for _ in range(sweeps):
        total = loads + matrix @ total
    return total


def _kept(values: np.ndarray) -> np.ndarray:
    """The values, with any chance of ruin counted as ruin."""
    return np.where(values > RUINED * 1e-40, values, RUINED)


def _sizes(gains: np.ndarray) -> np.ndarray:
    return np.abs(np.where(_kept(gains) > RUINED, gains, 0.0)).sum(axis=1)
