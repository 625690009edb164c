"""The Riccati sweep (Ascher, Mattheij and Russell 1995) for a domain, on which each time element is banded.

The elements are first solved each on its own, in batches. So only blocks of the size of the states are dense, where
`RiccatiFactors` factors blocks of six times that size.
"""

import numpy as np

from contfish.bvp import batch
from contfish.bvp.mesh import FIRST, LAST
from contfish.bvp.riccati import Riccati
from contfish.bvp.sweep import Blocks, RiccatiFactors

_NARROW = 3  # the least ratio of the unknowns to the half-width at which bands pay
_SHAPES = np.array([[FIRST, -LAST], [LAST, FIRST]])  # (entering, leaving) × (states, costates) × Gauss points


class BandSweep:
    """Factors of a path's Jacobian whose time elements are banded. It takes the arguments of `RiccatiFactors`."""

    @np.errstate(all="ignore")
    def __init__(self, blocks: Blocks, bands: np.ndarray, lengths: np.ndarray, feedback: np.ndarray) -> None:
        states, costates, scale = blocks.states, blocks.costates, blocks.scale
        count, n, width = len(lengths), len(states), len(scale)
        self.size, self._blocks = 3 * count * width, blocks
        self._order = np.append(states, costates)
        self._ranks = self._order.argsort()
        kinds = (self._ranks >= n).astype(np.intp)
        self._shapes = _SHAPES.swapaxes(1, 2).take(kinds, axis=2)
        self._batches = batch.batches(blocks.mass, kinds, scale, bands, lengths)
        handed = np.empty((count + 1, width, width))
        for own, each in self._batches:
            batch.hand_on(each, blocks.mass, self._shapes, self._ranks, handed[:-1][own])
        self._riccati = Riccati(handed, feedback * scale[states] / scale[costates, None])

    @property
    def conjugate_points(self) -> int:
        """The determinant of an element in `RiccatiFactors` is that of its band times that of 1 − P S."""
        closed, own = self._riccati.signs, np.concatenate([batch.Batch(*each).signs for _, each in self._batches])
        return int((closed * own[: len(closed)] != (-1) ** len(self._blocks.costates)).sum())

    @np.errstate(all="ignore")
    def solve(self, b: np.ndarray) -> np.ndarray:
        b = np.ascontiguousarray(b).reshape(-1, 3, len(self._ranks))
        _, leaving = self._each_alone(b, np.zeros((len(b), b.shape[2])))
        entering = self._riccati.entering(leaving.take(self._order, axis=1)).take(self._ranks, axis=1)
        return self._each_alone(b, entering @ self._blocks.mass)[0].ravel()

    def _each_alone(self, b: np.ndarray, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, leaving, scale = np.empty(b.shape), np.zeros(loads.shape), self._blocks.scale
        for own, each in self._batches:
            batch.solve(each, self._shapes, scale, b[own], loads[own], x[own], leaving[own])
        return x, leaving


Factors = RiccatiFactors | BandSweep


def swept(blocks: Blocks, bands: np.ndarray, lengths: np.ndarray, feedback: np.ndarray) -> Factors:
    """The sweep that suits the shape of the Jacobians."""
    banded = len(blocks.scale) >= _NARROW * (bands.shape[2] // 2 + 1)
    return (BandSweep if banded else RiccatiFactors)(blocks, bands, lengths, feedback)
