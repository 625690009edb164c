"""What a policy adds up to beside its value: each player's part, and the time for which it breaks each constraint."""

import numpy as np

from contfish.stochastic.diffusion import Diffusion, Response
from contfish.stochastic.hjb.chain import Chain
from contfish.stochastic.hjb.constraints import broken
from contfish.stochastic.hjb.grids import StateGrid

_CERTAIN_END = 1e30  # stands for an infinite hazard


@np.errstate(all="ignore")
def discounting(diffusion: Diffusion, grid: StateGrid, t: float, length: float) -> tuple[np.ndarray, np.ndarray]:
    """At each node, the discount and the weight of the later value in an implicit step, with its discounting exact.

    A stationary problem is one step of infinite length.
    """
    if diffusion.is_moving:
        rates = np.minimum(diffusion.discounts(grid.x, t), _CERTAIN_END)
    else:
        rates = np.array(diffusion.discount)
    if length == np.inf:
        return rates, np.zeros(())
    return rates, np.where(rates == 0, 1 / length, rates / np.expm1(rates * length))


class Accounts:
    """The players' and the undiscounted values. They begin at the horizon, and are taken back in time step by step."""

    def __init__(self, diffusion: Diffusion, grid: StateGrid) -> None:
        self._diffusion, self._grid = diffusion, grid
        self.players = np.reshape([each.salvage(grid.x) for each in diffusion.players], (-1, grid.size))
        """Players × nodes, as gains."""
        self.breaches = np.zeros((len(diffusion.mixed) + len(diffusion.pure), grid.size))
        """Constraints × nodes, as fractions of the time that counts."""

    def step(self, chain: Chain, response: Response, t: float, k: np.ndarray, length: float) -> None:
        diffusion, grid = self._diffusion, self._grid
        for value, player in zip(self.players, diffusion.players, strict=True):
            discount, inertia = discounting(player, grid, t, length)
            value[:] = chain.solve(discount + inertia, player.at(grid.x, t, k).gain + inertia * value)
        for fraction, nodes in zip(self.breaches, broken(diffusion, grid, t, response), strict=True):
            if nodes.any() or fraction.any():
                discount, inertia = discounting(diffusion, grid, t, length)
                fraction[:] = chain.solve(discount + inertia, diffusion.decay * nodes + inertia * fraction)
