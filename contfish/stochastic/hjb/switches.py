"""Switching stocks: where the min and the max of the one control of a model with one state are equally good."""

from collections.abc import Sequence

import numpy as np

from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.hjb.bellman import ValueFunction
from contfish.stochastic.hjb.chain import Chain
from contfish.stochastic.hjb.constraints import broken, outside

_CHATTER = 2e-4
"""Changes of sign count as one within this relative distance, or a cell: a policy that pulses has many."""


def may_switch(diffusion: Diffusion, start: np.ndarray) -> bool:
    bounds = diffusion.at(start[None], 0.0, diffusion.first_controls(start[None]))
    return _has_one_choice(diffusion) and bool(np.isfinite(bounds.high - bounds.low).all())


def _has_one_choice(diffusion: Diffusion) -> bool:
    return (diffusion.n, diffusion.r) == (1, 1) and not diffusion.is_game


def switching_stocks(diffusion: Diffusion, solution: ValueFunction, faint: bool = False) -> np.ndarray:
    """The switching stocks at time 0, rising. There are none unless the control uses both its bounds, and may do so.

    The two are compared in the scheme's own Hamiltonian. Where a stock comes to rest they differ so little that any
    other differences would move the switch by the square root of a cell.
    """
    grid, k = solution.grid, solution.policies[0]
    bounds = diffusion.at(grid.x, 0.0, k)
    if not _has_one_choice(diffusion) or not np.isfinite(bounds.high - bounds.low).all():
        return np.empty(0)
    if not ((k <= bounds.low).any() and (k >= bounds.high).any()):
        return np.empty(0)
    with np.errstate(invalid="ignore"):
        extremes = [diffusion.at(grid.x, 0.0, k) for k in (bounds.low, bounds.high)]
        at_min, at_max = (
            each.gain + Chain(grid, each.rates, each.noises**2, np.array(faint)).applied(solution.value)
            for each in extremes
        )
        lead = at_max - at_min
        (nodes,) = np.nonzero((np.isfinite(lead) & (lead != 0))[1:-1])
    x, lead = grid.x[nodes + 1, 0], lead[nodes + 1]
    (cells,) = np.nonzero(np.sign(lead[:-1]) != np.sign(lead[1:]))
    barred = np.vstack([outside(diffusion, grid.x), *(broken(diffusion, grid, 0.0, each) for each in extremes)])
    cells = cells[~(barred[:, nodes[cells] + 1] | barred[:, nodes[cells + 1] + 1]).any(axis=0)]
    roots = x[cells] - lead[cells] * (x[cells + 1] - x[cells]) / (lead[cells + 1] - lead[cells])
    apart = (np.diff(cells) > 1) & (np.diff(roots) > _CHATTER * np.abs(roots[1:]))
    clusters = np.split(roots, np.flatnonzero(apart) + 1)
    return np.array([np.median(cluster) for cluster in clusters if len(cluster) % 2])


def matched(stocks: np.ndarray, others: Sequence[np.ndarray]) -> np.ndarray:
    """Stocks × others: the nearest to each stock in each of the other lists, or NaN if that is empty."""
    nearest = [[each[np.abs(each - stock).argmin()] if len(each) else np.nan for each in others] for stock in stocks]
    return np.reshape(nearest, (len(stocks), len(others)))
