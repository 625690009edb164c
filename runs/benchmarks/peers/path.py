"""Coastal paths beside scipy.integrate.solve_bvp and CasADi with IPOPT, and a path's growth in its time elements.

All sides use one mesh in space, and errors are those of the value on it. SciPy gets contfish's compiled residual and
exact Jacobians, the projection on the stable manifold, the linear path as a guess, and the horizon, all outside its
time. CasADi gets the same guess and horizon, and the target's costate as the worth of what is left then. Each peer
runs at the loosest setting at which its value is as accurate as contfish's.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import cache

import numpy as np
from scipy.integrate import solve_bvp
from timing import Row, apart, growth, installed, race

import contfish as cf
from contfish.api.problems.paths import PathRequest
from contfish.control.infinite.accuracy import Accurate
from contfish.control.infinite.homotopy import leap, resting
from contfish.control.infinite.paths import recorded
from contfish.control.paths.remeshing import solved_on
from contfish.control.paths.system import Trajectory
from contfish.control.targets.saddle import SaddlePoint
from contfish.space.meshing import first_space
from contfish.space.outputs.quantities import Quantities

DEGREE = 4
STARTS = {"depleted": 0.4, "upper": 1.0}


def posed(elements: int, name: str) -> tuple[cf.Model, cf.Point]:
    """The model on its fixed mesh, and the state of that name."""
    model = cf.Model(extends="coastal_bistable", domain={"elements": elements, "degree": DEGREE})
    return model, cf.steady_states(model)[-1 if name == "depleted" else 0]


def target_of(model: cf.Model, state: cf.Point) -> SaddlePoint:
    space = first_space(model.spec)
    return SaddlePoint(space.at({}), space.restricted(state.u[None])[0])


class SciPy:
    def __init__(self, target: SaddlePoint, start: float, horizon: float) -> None:
        self.target, self.start = target, start
        self.inverse_mass = np.linalg.inv(target.mass)
        self.times = np.append(0, np.geomspace(1e-3, horizon, 30))
        self.guess = target.approach(np.full(len(target.states), start), self.times).T

    def value(self, tolerance: float) -> float:
        target, galerkin, n = self.target, self.target.galerkin, len(self.target.states)
        first, last = np.zeros((2, 2 * n, 2 * n))
        first[np.arange(n), target.states] = last[n + np.arange(n), target.costates] = 1
        last[n:, target.states] = -target.feedback
        solution = solve_bvp(
            lambda t, y: self.inverse_mass @ galerkin.residuals(y.T).T,
            lambda a, b: np.append(a[target.states] - self.start, last[n:] @ (b - target.u)),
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


class CasADi:
    """Radau collocation of degree 3 on a graded mesh, with exact Hessians. The control is κ = k/v."""

    def __init__(self, target: SaddlePoint, start: float, horizon: float) -> None:
        self.target, self.start, self.horizon = target, start, horizon
        self.mass = target.mass[np.ix_(target.states, target.states)]

    def value(self, intervals: int) -> float:
        import casadi as ca

        target, n, rho = self.target, len(self.mass), self.target.galerkin.discount
        breaks, nodes = np.append(0, np.geomspace(0.02, self.horizon, intervals)), ca.collocation_points(3, "radau")
        (slopes, _, weights), steps = ca.collocation_coeff(nodes), np.diff(breaks)
        times, mass = (breaks[:-1, None] + np.outer(steps, nodes)).ravel(), ca.sparsify(ca.DM(self.mass))
        stocks, efforts = ca.MX.sym("stocks", n, len(times)), ca.MX.sym("efforts", 1, len(times))
        loads, profits = self._equations().map(len(times))(stocks, efforts)
        every = ca.horzcat(np.full(n, self.start), stocks)
        defects = [
            mass @ every[:, 3 * j : 3 * j + 4] @ slopes - step * loads[:, 3 * j : 3 * j + 3]
            for j, step in enumerate(steps)
        ]
        left = ca.dot(self.mass @ target.u[target.costates], stocks[:, -1] - target.u[target.states])
        value = (profits - target.objective) @ (np.outer(steps, weights.full()).ravel() * np.exp(-rho * times))
        value += target.objective / rho + np.exp(-rho * self.horizon) * left
        problem = {"x": ca.veccat(stocks, efforts), "f": -value, "g": ca.veccat(*defects)}
        ipopt = {"print_level": 0, "sb": "yes", "tol": 1e-7, "mu_strategy": "adaptive"}
        solver = ca.nlpsol("solver", "ipopt", problem, {"print_time": False, "ipopt": ipopt})
        rows = target.approach(np.full(n, self.start), times)
        guessed = Quantities(target.galerkin, rows).values(extremes=False)
        guess = np.append(rows[:, target.states], guessed["k"] / guessed["v.left"])
        return -float(solver(x0=guess, lbx=0, lbg=0, ubg=0)["f"])

    def _equations(self) -> Callable:
        """The right side of Galerkin's equations, and the profit."""
        import casadi as ca

        galerkin, tables = self.target.galerkin, self.target.space.mesh.tables
        _, alpha, p, c, gamma, beta, delta, diffusion, length = galerkin.parameters.values()
        v, kappa, load = ca.SX.sym("v", len(self.mass)), ca.SX.sym("kappa"), ca.SX.zeros(len(self.mass))
        for e, weights in enumerate(tables.weights.reshape(len(tables.basis), -1)):
            own, basis, gradient = slice(DEGREE * e, DEGREE * e + DEGREE + 1), tables.basis[e], tables.gradient[e]
            w = basis @ v[own]
            load[own] -= (length * basis.T * weights) @ ((w - delta) * (w - beta) * (w - 1))
            load[own] -= (diffusion / length * gradient.T * weights @ gradient) @ v[own]
        catch = v[0] * kappa ** (1 - alpha)
        load[0] -= gamma * catch
        return ca.Function("equations", [v, kappa], [load, p * catch - c * kappa * v[0]])


def compared(elements: int, name: str, tiny: bool) -> list[Row]:
    (model, state), start = posed(elements, name), STARTS[name]
    exact = cf.canonical_path(state, {"v": start}, tolerance=1e-9).value
    ours = cf.canonical_path(state, {"v": start})

    def loosest(value: Callable, settings: Iterable[float]) -> tuple[float, Callable[[], float]]:
        for setting in settings:
            if abs(value(setting) - exact) <= abs(ours.value - exact):
                break
        return setting, lambda: abs(value(setting) / exact - 1)

    contenders = {"contfish": lambda: abs(cf.canonical_path(state, {"v": start}).value / exact - 1)}
    given = target_of(model, state), start, ours.t[-1]
    if not tiny:
        tolerance, run = loosest(SciPy(*given).value, 10 ** -np.arange(0, 7, 0.5))
        contenders[f"solve_bvp, tol {tolerance:.0e}"] = run
    if not tiny and (elements, name) == (5, "depleted") and installed("casadi"):
        intervals, run = loosest(CasADi(*given).value, (10, 14, 20, 28, 40, 56))
        contenders[f"CasADi, {intervals} intervals"] = run
    job = f"Coastal path from {start:g} to the {name} state, {DEGREE * elements + 1} nodes"
    return race(job, contenders, 0 if tiny else 3 if len(contenders) > 2 else 7)


@cache
def coarse_path() -> tuple[PathRequest, Trajectory]:
    with warnings.catch_warnings(action="ignore", category=cf.ResultWarning):
        model, state = posed(5, "depleted")
    job = PathRequest(model, {"v": STARTS["depleted"]}, None)
    return job, leap(resting(target_of(model, state), job.initial))


def on_divided_mesh(parts: int) -> int:
    """Solve the coarse path with each time element in that many parts, and sample it. Returns the elements."""
    job, coarse = coarse_path()
    path = solved_on(coarse, 1e-7, coarse.system.mesh.divided(parts))
    recorded(job.task.header, Accurate(path, 0.0, {}), job.tolerance)
    return path.system.mesh.elements


def rows(tiny: bool) -> Iterator[Row]:
    with warnings.catch_warnings(action="ignore", category=cf.ResultWarning):  # fixed meshes miss the tolerance
        for elements, name in [(2, "upper")] if tiny else [(e, name) for e in (5, 10) for name in STARTS]:
            yield from compared(elements, name, tiny)
    if tiny:
        yield Row("Coastal path", f"{on_divided_mesh(2)} time elements")
    else:
        small, large = (apart(on_divided_mesh, parts, warming=(1,)) for parts in (20, 200))
        yield growth(f"Coastal path, {large.result:,} time elements", small, large)
