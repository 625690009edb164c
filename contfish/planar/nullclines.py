"""The curves on which one of a flow's two quantities stands still."""

from collections.abc import Iterator

import numpy as np
from contourpy import contour_generator
from scipy.optimize.elementwise import find_root

from contfish.planar.flow import PlanarFlow


def nullclines(flow: PlanarFlow, nodes: np.ndarray, velocities: np.ndarray, quantity: int) -> Iterator[np.ndarray]:
    """Marching squares join the grid's edges on which the rate changes sign, and a root is solved for on each edge.

    A rate that jumps across 0 has a nullcline there, but one that passes through a pole has none.
    """
    rates = velocities[..., quantity]
    signs = np.ma.masked_array(np.where(rates > 0, 1.0, -1.0), ~np.isfinite(rates))
    for line in contour_generator(z=signs.T, line_type="Separate", corner_mask=False).lines(0.0):
        first, second = (tuple(rounded(np.asarray(line)).astype(int).T) for rounded in (np.floor, np.ceil))
        u = _roots(flow, nodes[first], nodes[second], quantity)
        is_root = np.abs(flow.velocity(u)[:, quantity]) <= 2 * np.maximum(np.abs(rates[first]), np.abs(rates[second]))
        slack = 1e-6 * np.abs(nodes[second] - nodes[first])
        kept = np.flatnonzero(is_root & ((u >= flow.bounds[0] - slack) & (u <= flow.bounds[1] + slack)).all(axis=1))
        pieces = np.split(kept, np.flatnonzero(np.diff(kept) > 1) + 1)
        yield from (flow.project(u[piece]) for piece in pieces if len(piece) > 1)


def _roots(flow: PlanarFlow, first: np.ndarray, second: np.ndarray, quantity: int) -> np.ndarray:
    def between(fraction: np.ndarray, edge: np.ndarray) -> np.ndarray:
        return (1 - fraction[:, None]) * first[edge.astype(int)] + fraction[:, None] * second[edge.astype(int)]

    edges = np.arange(len(first))
    found = find_root(
        lambda fraction, edge: flow.velocity(between(fraction, edge))[:, quantity],
        (0.0, 1.0),
        args=(edges,),
        tolerances={"xatol": 1e-9},
    )
    return between(found.x, edges)
