"""How the place on a branch at which a constraint starts to bind moves with the other parameters."""

from typing import Any, cast

import numpy as np

from contfish.constrained.steady import ConstrainedProblem
from contfish.continuation.scales import own_scale
from contfish.steady.base import SteadyProblem
from contfish.steady.derivatives import EventTangents, held


class ConstraintTangents(EventTangents):
    """There its slack and its multiplier are both 0. So it is let go, and its slack is the test."""

    test_step = 1e-7  # a slack is measured against a size that has a kink at 0

    def __init__(self, problem: ConstrainedProblem, u: np.ndarray, own: str, constraint: str) -> None:
        """`problem` has its parameters `held`."""
        self._scale = own_scale(problem, x := np.append(u, 0.0))
        named = np.array([each.name == constraint for each in problem.settings.restrictions])
        free = held(problem.weighted(np.where(named, 0.0, problem.weights)), problem.changed(0.0))
        self._index = np.where(named, cast(ConstrainedProblem, free).margins(x, self._scale), np.inf).argmin()
        super().__init__(free, u, own)

    def test(self, problem: SteadyProblem, u: np.ndarray) -> Any:
        return cast(ConstrainedProblem, problem).margins(np.append(u, 0.0), self._scale)[self._index]
