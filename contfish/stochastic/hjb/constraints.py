"""A model's constraints on a grid.

One that holds a control narrows the choice at each node. One on the states alone, g ≥ 0, becomes such a one on its
edge: there the controls must keep g from falling (Soner 1986). Beyond the edge they must raise it.
"""

from collections.abc import Iterator

import numpy as np

from contfish.model.expressions.tree import Expression, names
from contfish.model.layout import TIME
from contfish.simulation.conditions import magnitude
from contfish.stochastic.diffusion import Diffusion, Response
from contfish.stochastic.hjb import choice
from contfish.stochastic.hjb.grids import StateGrid

_ON_EDGE = 1e-8  # of a constraint's terms: the nodes that are put on its edge lie that near to it
_NUDGE = 1e-6
_BROKEN = 1e-6  # of its terms, or of their change over the time that counts


def edge_facts(diffusion: Diffusion, grid: StateGrid, t: float) -> np.ndarray:
    """Nodes × axes × (constraints × EDGE_FACTS), for those on the states alone. They are 0 where one has room."""
    facts = np.zeros((*grid.x.shape, len(diffusion.pure), choice.EDGE_FACTS))
    for j, (slack, normal, trend, size, height) in enumerate(_edges(diffusion, grid, t)):
        # Along an edge that crosses the cells, the chain strays by some of them, and must be pushed back fast.
        cell = np.abs(normal * np.maximum(grid.below, grid.above)).sum(axis=1) + 1e-12 * size + 1e-300
        pace = 1 if len(names(slack) & {TIME, *diffusion.states}) == 1 else size / cell
        facts[:, :, j, choice.NORMAL] = normal
        facts[:, 0, j, choice.PUSH] = diffusion.decay * pace * np.maximum(-height - _ON_EDGE * size, 0.0) - trend
        facts[:, 0, j, choice.SIZE] = diffusion.decay * size
        facts[~(height <= _ON_EDGE * size) | ~np.isfinite(facts[:, :, j]).all(axis=(1, 2)), :, j] = 0.0
    return facts.reshape(*grid.x.shape, -1)


def broken(diffusion: Diffusion, grid: StateGrid, t: float, response: Response) -> np.ndarray:
    """Constraints × nodes, with those on controls first: where the response breaks one, or is about to."""
    first = 2 * diffusion.n + 1 + 2 * diffusion.r
    slacks, sizes = (response.out[:, first + i : first + 2 * len(diffusion.mixed) : 2].T for i in (0, 1))
    found = list(slacks < -_BROKEN * sizes)
    for _, normal, trend, size, height in _edges(diffusion, grid, t):
        falls = (normal * response.rates).sum(axis=1) + trend < -_BROKEN * diffusion.decay * size
        shaken = (normal * response.noises != 0).any(axis=1)
        beyond = (height < -_BROKEN * size) & (diffusion.r == 0)
        found.append(((height <= _ON_EDGE * size) & (falls | shaken)) | beyond)
    return np.array(found, bool).reshape(-1, grid.size)


def outside(diffusion: Diffusion, x: np.ndarray) -> np.ndarray:
    """Constraints on the states alone × rows of states: whether these break it at time 0."""
    found = [
        diffusion.evaluated(slack, x, 0.0) < -_ON_EDGE * diffusion.evaluated(magnitude(slack), x, 0.0)
        for slack in diffusion.pure.values()
    ]
    return np.array(found, bool).reshape(-1, len(x))


def _edges(
    diffusion: Diffusion, grid: StateGrid, t: float
) -> Iterator[tuple[Expression, np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """For each constraint on the states alone: its slack, with its gradient, its change in time, size and value."""
    x, cells, instant = grid.x, np.maximum(grid.below, grid.above), _NUDGE / diffusion.decay
    nudges = _NUDGE * (np.abs(x) + cells)
    for slack in diffusion.pure.values():
        height = diffusion.evaluated(slack, x, t)
        with np.errstate(all="ignore"):
            ahead = [diffusion.evaluated(slack, x + nudges * axis, t) - height for axis in np.eye(diffusion.n)]
            normal, trend = (
                np.column_stack(ahead) / nudges,
                (diffusion.evaluated(slack, x, t + instant) - height) / instant,
            )
            size = np.maximum(diffusion.evaluated(magnitude(slack), x, t), np.abs(normal * cells).sum(axis=1))
        yield slack, normal, trend, size, height
