"""The flow of an ODE at a place in the plane of two parameters."""

import numpy as np

from contfish.continuation.curves.plane import ParameterPlane
from contfish.periodic.flow import EquationsFlow, VectorField
from contfish.periodic.models import ModelFlow
from contfish.steady.base import SteadyProblem
from contfish.steady.equations import EquationsProblem
from contfish.steady.problem import ModelProblem


class AutonomousField:
    """u′ = f(u), for rows of unknowns. Beyond the range of q it is extrapolated from flows within it."""

    def __init__(self, steady: SteadyProblem, plane: ParameterPlane, p: float, q: float) -> None:
        self.steady, self.p, self.q = steady, p, q
        self._terms = [(weight, _flow(steady, p, {plane.q: value})) for weight, value in plane.stencil(q)]
        self.flow = self._terms[0][1]
        """The flow at the nearest place within the ranges."""

    def rates(self, u: np.ndarray) -> np.ndarray:
        return np.sum([weight * flow.rates(u, None) for weight, flow in self._terms], axis=0)

    def jacobians(self, u: np.ndarray) -> np.ndarray:
        return np.sum([weight * flow.jacobians(u, np.zeros(len(u))) for weight, flow in self._terms], axis=0)

    def series(self, u: np.ndarray) -> dict[str, np.ndarray]:
        """The reported quantities at each row."""
        return {name: row for name, row in self.flow.series(u, np.zeros(len(u))).items() if name != "u.norm"}

    def excess(self, u: np.ndarray, sizes: np.ndarray) -> float:
        """How far these rows lie beyond the states' bounds, relative to `sizes`; negative within them."""
        low, high = self.flow.bounds
        return float((np.maximum(low - u, u - high) / sizes).max())


def _flow(steady: SteadyProblem, p: float, others: dict[str, float]) -> VectorField:
    assert isinstance(steady, ModelProblem | EquationsProblem)
    return ModelFlow(steady, p, others) if isinstance(steady, ModelProblem) else EquationsFlow(steady, p, others)
