"""The flow of a model or of Equations, and the choice of the plane to see it in."""

import numpy as np

from contfish.planar.flow import ControlFlow, PlanarFlow
from contfish.space.discretization import Galerkin
from contfish.space.outputs.quantities import Quantities
from contfish.steady.base import SteadyProblem


def of_equations(problem: SteadyProblem) -> PlanarFlow:
    def rates(u: np.ndarray) -> np.ndarray:
        return np.reshape([problem.residual(row, 0.0) for row in u], u.shape)

    return PlanarFlow(rates, lambda u: problem.jacobian(u, 0.0).dense(), np.outer([-np.inf, np.inf], [1, 1]))


def of_model(galerkin: Galerkin) -> PlanarFlow:
    def rates(u: np.ndarray) -> np.ndarray:
        return galerkin.residual(u[0])[None] if len(u) == 1 else galerkin.residuals(u)

    return PlanarFlow(rates, lambda u: galerkin.jacobians(u[None])[0], np.array(galerkin.bounds))


def by_control(galerkin: Galerkin, name: str, rests: np.ndarray) -> ControlFlow:
    """The canonical system in the plane of its state and the named control. `rests` tell the unknowns' sizes."""

    def control(u: np.ndarray) -> np.ndarray:
        return Quantities(galerkin, u).values()[name] if len(u) else np.empty(0)

    largest = rests[np.abs(rests).argmax(axis=0), [0, 1]] if len(rests) else np.ones(2)
    flow = of_model(galerkin)
    return ControlFlow(flow.rates, flow.jacobian, flow.bounds, control, np.where(largest == 0, 1.0, largest))


def is_faithful(flow: ControlFlow, rests: np.ndarray) -> bool:
    """Whether the control moves with the costate at each steady state, so that its plane hides nothing there."""
    step = [0.0, 1e-4 * flow.typical[1]]
    return bool(len(rests) and (np.abs(flow.control(rests + step) - flow.control(rests - step)) > 0).all())
