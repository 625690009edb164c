"""The flow of an ODE at a place in the plane of two parameters."""

import numpy as np

from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.system import Operator
from contfish.space.discretization import Galerkin
from contfish.space.outputs.quantities import Quantities
from contfish.steady.base import SteadyProblem


class AutonomousField:
    """u′ = f(u). The methods take rows of unknowns."""

    def __init__(self, steady: SteadyProblem, plane: ParameterPlane, p: float, q: float) -> None:
        self.steady, self.p, self.q = steady, p, q
        self._terms = [(weight, steady.operator({plane.p: p, plane.q: value})) for weight, value in plane.stencil(q)]
        self.operator = self._terms[0][1]
        """The equations at the nearest place within the ranges."""

    def rates(self, u: np.ndarray) -> np.ndarray:
        return np.sum([weight * _rates(operator, u) for weight, operator in self._terms], axis=0)

    def jacobians(self, u: np.ndarray) -> np.ndarray:
        return np.sum([weight * _jacobians(operator, u) for weight, operator in self._terms], axis=0)

    def series(self, u: np.ndarray) -> dict[str, np.ndarray]:
        """Each quantity that is reported, at each row."""
        if isinstance(self.operator, Galerkin):
            return Quantities(self.operator, u).values()
        rows = [self.steady.values(row, self.p) for row in u]
        return {name: np.array([row[name] for row in rows]) for name in rows[0] if "." not in name}

    def excess(self, u: np.ndarray, sizes: np.ndarray) -> float:
        """How far these rows lie beyond the states' bounds, relative to `sizes`; negative within them."""
        if not isinstance(self.operator, Galerkin):
            return -np.inf
        low, high = self.operator.bounds
        return float((np.maximum(low - u, u - high) / sizes).max())


def _rates(operator: Operator, u: np.ndarray) -> np.ndarray:
    return operator.residuals(u) if isinstance(operator, Galerkin) else np.array([operator.residual(row) for row in u])


def _jacobians(operator: Operator, u: np.ndarray) -> np.ndarray:
    if isinstance(operator, Galerkin):
        return operator.jacobians(u)
    return np.array([operator.jacobian(row).dense() for row in u])
