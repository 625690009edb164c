"""The flow of a model under a path's own controls, up to the path's horizon."""

import numpy as np

from contfish.model.switching import BLUR
from contfish.simulation.flow import Flow, Setup
from contfish.space.discretization import Discretization

_RAMP = 1e-6  # the relative width over which a jump in the states is smoothed


class Replay(Flow):
    """It is stopped many times on its way, and looks for its breaks only once."""

    def __init__(self, setup: Setup, space: Discretization, horizon: float) -> None:
        super().__init__(setup, space, _RAMP)
        self._breaks = super().breaks(0.0, horizon)

    def breaks(self, start: float, end: float) -> np.ndarray:
        inner = (self._breaks > start * (1 + 4 * BLUR)) & (self._breaks < end * (1 - 4 * BLUR))
        return np.array([start, *self._breaks[inner], end])
