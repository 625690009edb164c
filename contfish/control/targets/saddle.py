"""A saddle point as the target of paths, with the linear picture of its stable manifold."""

from functools import cached_property

import numpy as np
import scipy.linalg as la

from contfish.continuation.scales import field_sizes
from contfish.control.paths.remeshing import Lost
from contfish.control.targets.target import Target
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.outputs.accounts import discounts, earnings
from contfish.space.outputs.quantities import Quantities
from contfish.steady.nearby import solution_near
from contfish.steady.problem import ModelProblem, Settings

_NEUTRAL = 1e-9  # the fraction of the discount rate by which rounding may move an eigenvalue off 0
_ESCAPES = "a state that no control acts on there grows away from the target, as an absent species may"
GONE = "the target was not found again on the mesh of the path"


class NoSaddle(Lost):
    """A target does not exist on this mesh, or has a defect there."""


class Unsteerable(Lost):
    """The stable manifold has the right dimension, but is no graph over the states."""


class SaddlePoint(Target):
    """A steady state with defect 0. Its stable subspace comes from an ordered Schur form."""

    def __init__(self, galerkin: Galerkin, u: np.ndarray, edge: float = 0.0) -> None:
        """The paths are made of the modes whose eigenvalues lie to the left of `edge`."""
        super().__init__(galerkin)
        self.u, self.sizes = u, field_sizes(u, self.space.fields)
        jacobian = galerkin.jacobian(u).dense()
        flow = jacobian if galerkin.mass is None else galerkin.mass.solve(jacobian)
        if not np.isfinite(flow).all():
            raise NoSaddle("the Jacobian at the target is not finite")
        with np.errstate(invalid="ignore"):  # SciPy casts the factors to integers, and does not use them
            balanced, (scale, _) = la.matrix_balance(flow, permute=False, separate=True)
        if self.space.spec.is_game and not edge:  # along a continuum of equilibria, a path keeps to one member
            edge = -_NEUTRAL * galerkin.discount
        form, vectors, stable = la.schur(balanced, sort=lambda real, imaginary=0.0: real < edge)
        if stable != len(self.states):
            raise NoSaddle(f"the target has defect {len(self.states) - stable} on the mesh of the path")
        *_, inverse, singular = la.lapack.dgesv(vectors[self.states, :stable], np.eye(stable))
        if singular or not np.abs(inverse).max() < 1e11:
            raise Unsteerable(_ESCAPES)
        self._flow = form[:stable, :stable]
        self._modes = scale[:, None] * vectors[:, :stable]
        self._amplitudes = inverse / scale[self.states]
        self.feedback = self._modes[self.costates] @ self._amplitudes

    @classmethod
    def solved(cls, space: Discretization, nodal: np.ndarray, source: Discretization) -> "SaddlePoint":
        """The steady state on `space` that belongs to one on another mesh."""
        guess = space.carried(nodal[None], source.mesh)[0]
        if (u := solution_near(ModelProblem(space, Settings(1.0)), guess)) is None:
            raise NoSaddle(GONE)
        return cls(space.at({}), u)

    def on(self, space: Discretization) -> "SaddlePoint":
        return self if space is self.space else self.solved(space, self.galerkin.nodal(self.u[None])[0], self.space)

    @cached_property
    def rates(self) -> np.ndarray:
        """The stable eigenvalues, from the slowest."""
        return np.sort_complex(np.linalg.eigvals(self._flow))[::-1]

    @cached_property
    def objective(self) -> float:
        return float(Quantities(self.galerkin, self.u[None]).objective[0])

    def staying(self, times: np.ndarray) -> np.ndarray:
        return np.tile(self.u, (len(times), 1))

    def approach(self, v: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The linear path from v. It is only a guess: a defective eigenvalue spoils it."""
        values, vectors = np.linalg.eig(self._flow)
        amplitudes = self._amplitudes @ (v - self.u[self.states])
        weights = la.lstsq(vectors, amplitudes, 1e-8, check_finite=False, lapack_driver="gelsy")[0]
        return self.u + ((np.exp(np.outer(times, values)) * weights) @ (self._modes @ vectors).T).real

    def excess(self, v: np.ndarray) -> float:
        """The excess along the linear path from v, by a formula that needs no Hamiltonian structure."""
        mean, pace = self._weighted_mean(v, self.galerkin.discount)
        return float(Quantities(self.galerkin, mean[None]).objective[0] - self.objective) / pace

    def earnings_after(self, v: np.ndarray, time: float) -> dict[str, float]:
        galerkin, values = self.galerkin, {}
        for name, rho in discounts(galerkin).items():
            mean, pace = self._weighted_mean(v, rho)
            steady, near = earnings(galerkin, galerkin.nodal(np.array([self.u, mean])), np.zeros(2))[name]
            values[name] = float(steady / rho + (near - steady) / pace)
        return values

    def _weighted_mean(self, v: np.ndarray, discount: float) -> tuple[np.ndarray, float]:
        """ū and κ, with ∫ e^(−ρt) (u − û) dt = (ū − û)/κ along the linear path from v, and ū about as far off as v."""
        discounted = discount * np.eye(len(self._flow)) - self._flow
        total = self._modes @ np.linalg.solve(discounted, self._amplitudes @ (v - self.u[self.states]))
        pace = -self.rates[0].real + discount
        return self.u + pace * total, pace
