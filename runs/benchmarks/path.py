"""The bistable path from v = 0.4 to the depleted state, beside scipy.integrate.solve_bvp.

Both sides use one mesh in space. SciPy gets contfish's compiled residual and exact Jacobians, the projection
on the stable manifold, the linear path as a guess, and the horizon, all outside its time. It runs at the
loosest of its tolerances at which its value is as accurate as contfish's.
"""

import warnings
from functools import partial

import numpy as np
from scipy.integrate import solve_bvp
from timing import race

import contfish as cf
from contfish.control.target import Target
from contfish.space.meshing import first_space
from contfish.space.quantities import Quantities

START = 0.4


class Peer:
    def __init__(self, model: cf.Model, state: cf.Point, horizon: float) -> None:
        space = first_space(model.spec)
        self.target = Target(space.at({}), space.restricted(state.u[None])[0])
        self.inverse_mass = np.linalg.inv(self.target.mass)
        self.times = np.append(0, np.geomspace(1e-3, horizon, 30))
        self.guess = self.target.approach(np.full(len(self.target.states), START), self.times).T

    def value(self, tolerance: float) -> float:
        target, galerkin, n = self.target, self.target.galerkin, len(self.target.states)
        first, last = np.zeros((2, 2 * n, 2 * n))
        first[np.arange(n), target.states] = last[n + np.arange(n), target.costates] = 1
        last[n:, target.states] = -target.feedback
        solution = solve_bvp(
            lambda t, y: self.inverse_mass @ galerkin.residuals(y.T).T,
            lambda a, b: np.append(a[target.states] - START, last[n:] @ (b - target.u)),
            self.times,
            self.guess,
            fun_jac=lambda t, y: (self.inverse_mass @ galerkin.jacobians(y.T)).transpose(1, 2, 0),
            bc_jac=lambda a, b: (first, last),
            tol=tolerance,
            max_nodes=5000,
        )
        if not solution.success:
            return np.nan
        shares, weights = np.polynomial.legendre.leggauss(3)
        lengths = np.diff(solution.x)[:, None]
        times = (solution.x[:-1, None] + lengths * (shares + 1) / 2).ravel()
        excess = Quantities(galerkin, solution.sol(times).T).objective - target.objective
        rho = galerkin.discount
        tail = np.exp(-rho * solution.x[-1]) * target.excess(solution.y[target.states, -1])
        return target.objective / rho + (lengths * weights / 2).ravel() @ (np.exp(-rho * times) * excess) + tail


def posed(elements: int) -> tuple[cf.Model, cf.Point]:
    """The model on its fixed mesh, and the depleted state."""
    model = cf.Model(extends="coastal_bistable", domain={"elements": elements, "degree": 4})
    return model, cf.steady_states(model)[-1]


def compare(elements: int) -> None:
    model, depleted = posed(elements)
    exact = cf.canonical_path(depleted, {"v": START}, tolerance=1e-9).value
    ours = cf.canonical_path(depleted, {"v": START})
    peer = Peer(model, depleted, ours.t[-1])

    def error(tolerance: float) -> float:
        return abs(peer.value(tolerance) / exact - 1)

    tolerances = 10 ** -np.arange(0, 7, 0.5)
    equal = next(tolerance for tolerance in tolerances if error(tolerance) <= abs(ours.value / exact - 1))
    enough = next(tolerance for tolerance in tolerances if error(tolerance) <= 1e-5)
    contenders = {
        "contfish": lambda: abs(cf.canonical_path(depleted, {"v": START}).value / exact - 1),
        f"solve_bvp, as accurate (tol {equal:.0e})": partial(error, equal),
        f"solve_bvp, to 1e-5 (tol {enough:.0e})": partial(error, enough),
    }
    race(f"The path from v = {START}, {4 * elements + 1} nodes", contenders)


def main() -> None:
    warnings.simplefilter("ignore", cf.ResultWarning)  # the fixed meshes miss the tolerance in space
    for elements in (5, 10):
        compare(elements)


if __name__ == "__main__":
    main()
