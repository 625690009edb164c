"""Direct collocation: the nonlinear program of a mesh, solved by IPOPT (Wächter and Biegler 2006) through CasADi.

The unknowns are the states at the Radau points and the control variables at the ends of the cells, each divided by its
size. If the horizon is chosen too, a last one stretches the whole mesh.
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
import scipy.sparse as sp

from contfish.bvp.mesh import TimeMesh
from contfish.control.direct.bounds import Bounds, bounds_about
from contfish.control.direct.candidate import POINTS, SLOPES, WEIGHTS, Candidate, cubics_at
from contfish.control.direct.inequalities import SHARES, Activity
from contfish.control.direct.mapping import Mapped, constant_matrix
from contfish.control.direct.policies import Scales

_STAKE = 1e3  # the objective is scaled to about this size, so that IPOPT's barrier is small beside it
_MOST_WORK = 1_000_000  # iterations × unknowns
_INSTANT = 1e-9  # the shortest horizon that is chosen, as a share of the longest
_COMMON = {
    "print_level": 0,
    "sb": "yes",
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,  # a root or a logarithm has no value beyond a bound
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 1e12,
    "acceptable_constr_viol_tol": 1e-6,
    "acceptable_iter": 5,
    "diverging_iterates_tol": 1e15,
}
_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
_COLD = {"mu_init": 1e-1, "bound_push": 1e-3, "bound_frac": 1e-3}
_WARM = {"mu_init": 1e-5, "bound_push": 1e-6, "bound_frac": 1e-6}


@dataclass(frozen=True)
class Attempt:
    candidate: Candidate
    """The last iterate."""
    converged: bool
    slack: float
    """What the barrier keeps from the gain: the duality gap."""
    work: int
    """Iterations × unknowns."""
    breach: float
    """If there are constraints: the most by which it breaks one, or misses an equation to keep them; relative."""


def optimized(guess: Candidate, scales: Scales, stake: float, accuracy: float, warm: bool) -> Attempt:
    """The local optimum that a guess leads to, to this relative accuracy of the value. `stake` is typical of that."""
    program = _Program(guess, scales, float(_STAKE / stake), accuracy, warm)
    options = {**_COMMON, **(_WARM if warm else _COLD), "tol": 3e-3 * accuracy, "acceptable_tol": accuracy}
    options["compl_inf_tol"] = options["acceptable_compl_inf_tol"] = 3e-2 * accuracy  # large multipliers loosen `tol`
    options["max_iter"] = int(np.clip(_MOST_WORK // len(program.unknowns), 40, 150))
    solver = ca.nlpsol("direct", "ipopt", program.oracle, {**program.derivatives, **_QUIET, "ipopt": options})
    (low, high), (least, most) = program.bounds, program.ranges
    found = solver(x0=np.clip(program.unknowns, low, high), lbx=low, ubx=high, lbg=least, ubg=most)
    statistics = solver.stats()
    if statistics["return_status"] == "NonIpopt_Exception_Thrown":  # which is how CasADi reports Ctrl-C
        raise KeyboardInterrupt
    u, g, on_g, on_bounds = (found[name].full().ravel() for name in ("x", "g", "lam_g", "lam_x"))
    distances = np.where(on_bounds > 0, high - u, u - low)
    slacks, on_slacks = g[guess.y.size :], on_g[guess.y.size :]
    gap = np.abs(on_bounds) @ np.where(np.isfinite(distances), distances, 0.0) + np.abs(on_slacks) @ np.abs(slacks)
    # IPOPT adds to the Hessian whenever the inertia of its linear system is not that of a minimum.
    definite = not any(statistics.get("iterations", {}).get("regularization_size", [1.0])[-1:])
    candidate, work = program.candidate(u, g, on_g, on_bounds, definite), statistics["iter_count"] * len(u)
    breach = max(
        -slacks.min(initial=0.0), np.abs(g[: guess.y.size][most[: guess.y.size] == 0]).max() * bool(len(slacks))
    )
    return Attempt(candidate, statistics["success"], float(gap) * stake / _STAKE, work, float(breach))


class _Program:
    def __init__(self, guess: Candidate, scales: Scales, factor: float, accuracy: float, warm: bool) -> None:
        self._guess, self._factor = guess, factor
        chart, cells, problem = guess.chart, guess.mesh.elements, guess.chart.problem
        levels = chart.settings(chart.start, scales.levels)
        (_, _, n), m = guess.y.shape, guess.w.shape[2]
        self._slots = np.minimum(np.arange(2 * cells), 2 * guess.tail)  # which unknown each end of a cell takes
        self._y_sizes, self._w_sizes = _sizes(guess, levels)
        self._w_sizes = self._w_sizes[: self._slots[-1] + 1]
        self._stretches = np.ones(int(problem.earliest < problem.horizon))
        self._sizes = sizes = np.concatenate([self._y_sizes.ravel(), self._w_sizes.ravel(), self._stretches])
        w = guess.w.reshape(2 * cells, m)[: len(self._w_sizes)]
        self.unknowns = np.concatenate([guess.y.ravel(), w.ravel(), self._stretches]) / sizes
        bounds = bounds_about(guess, levels, scales.fast, warm)
        self.bounds = self._flat(bounds) / sizes

        u, none, sigma = ca.MX.sym("u", len(sizes)), ca.MX.sym("p", 0), ca.MX.sym("sigma")
        terms, slacks, salvage = chart.program_terms
        inner = Mapped(terms, u, *self._spread(POINTS), guess.times.ravel(), guess.ramp)
        spread, known = self._spread(np.ones(1))
        width = len(known) // cells
        end = Mapped(salvage, u, spread[-width:], known[-width:], guess.mesh.breaks[-1:], guess.ramp)

        # The equations are slopes @ unknowns + constant − lengths · rates.
        before = sp.kron(sp.eye(cells, k=-1), np.outer(SLOPES[:, 0], [0, 0, 1]))
        mass = sp.csr_array(problem.mass)
        slopes = sp.kron(sp.kron(sp.eye(cells), SLOPES[:, 1:]) + before, mass)
        self._rows = 1 / (self._y_sizes * np.abs(problem.mass).sum(axis=1)).ravel()
        slopes = constant_matrix(sp.diags(self._rows) @ slopes @ sp.eye(guess.y.size, len(sizes)) @ sp.diags(sizes))
        constant = np.zeros(3 * cells * n)
        constant[: 3 * n] = np.kron(SLOPES[:, 0], mass @ chart.start)
        lengths = sp.diags(self._rows * np.repeat(guess.mesh.lengths, 3 * n))
        lengths = constant_matrix(lengths @ sp.kron(sp.eye(3 * cells), sp.eye(n, n + 1)))
        weights = constant_matrix(factor * sp.kron(guess.weights.reshape(1, -1), sp.eye(1, n + 1, n)))
        # A faint pull towards the guess decides the controls where nothing is at stake, as after an extinction.
        pull = ca.DM(accuracy * (np.arange(len(sizes)) >= guess.y.size))
        offset = u - ca.DM(self.unknowns)
        f = ca.dot(pull, offset**2) / 2 - weights @ inner.values - factor * end.values
        gradient = pull * offset - inner.jacobian(weights).T - end.jacobian(ca.DM(factor)).T
        g = slopes @ u + ca.DM(self._rows * constant) - lengths @ inner.values
        jacobian = slopes - inner.jacobian(lengths)
        missable = np.where(bounds.gone.repeat(3, axis=0), np.inf, 0.0).ravel()
        self._imposed = np.zeros((cells, len(SHARES), len(problem.inequalities)), bool)
        self._imposed[:] = [not each.at_horizon for each in problem.inequalities]
        self._imposed[-1, -1] = True
        count = int(self._imposed.sum())
        self.ranges = np.append(-missable, np.zeros(count)), np.append(missable, np.full(count, np.inf))
        """The least and the greatest value of each equation, and then of each slack."""
        multipliers = ca.MX.sym("multipliers", len(constant) + count)
        hessian = inner.hessian(-lengths.T @ multipliers[: len(constant)] - sigma * weights.T)
        hessian += sigma * ca.diag(pull) + end.hessian(-sigma * factor)
        self._slack_sizes = np.ones(self._imposed.shape)
        if count:
            limits = Mapped(slacks, u, *self._spread(SHARES), guess.mesh.spread(SHARES), guess.ramp)
            self._slack_sizes = limits.sizes(self.unknowns).reshape(self._imposed.shape)
            chosen = constant_matrix(sp.diags(1 / self._slack_sizes.ravel()).tocsr()[self._imposed.ravel()])
            g, jacobian = ca.vertcat(g, chosen @ limits.values), ca.vertcat(jacobian, limits.jacobian(chosen))
            hessian += limits.hessian(chosen.T @ multipliers[len(constant) :])
        self.oracle = ca.Function("program", [u, none], [f, g], ["x", "p"], ["f", "g"])
        self.derivatives = {
            "grad_f": ca.Function("gradient", [u, none], [f, ca.densify(gradient)]),
            "jac_g": ca.Function("jacobian", [u, none], [g, jacobian]),
            "hess_lag": ca.Function("hessian", [u, none, sigma, multipliers], [ca.triu(hessian)]),
        }

    def _spread(self, shares: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
        """A matrix and an offset that map the unknowns to z at these shares of each cell."""
        guess, extra = self._guess, len(self._stretches)
        (cells, _, n), m, cubics = guess.y.shape, guess.w.shape[2], cubics_at(shares)
        width = n + m + extra
        states = sp.kron(sp.eye(cells), cubics[:, 1:]) + sp.kron(sp.eye(cells, k=-1), np.outer(cubics[:, 0], [0, 0, 1]))
        slots = sp.eye(len(self._w_sizes)).tocsr()[self._slots]
        settings = sp.kron(sp.eye(cells), np.column_stack([1 - shares, shares])) @ slots
        stretches = np.tile(np.eye(width, extra, -n - m), (cells * len(shares), 1))
        spread = sp.hstack([sp.kron(states, sp.eye(width, n)), sp.kron(settings, np.eye(width, m, -n)), stretches])
        offset = np.zeros((cells, len(shares), width))
        offset[0, :, :n] = np.outer(cubics[:, 0], guess.chart.start)
        return sp.csr_array(spread @ sp.diags(self._sizes)), offset.ravel()

    def candidate(
        self, unknowns: np.ndarray, g: np.ndarray, on_g: np.ndarray, on_bounds: np.ndarray, definite: bool
    ) -> Candidate:
        """From the unknowns, the equations and slacks, and the multipliers of these and of the bounds."""
        guess, count, values = self._guess, self._guess.y.size, unknowns * self._sizes
        mesh = TimeMesh(guess.mesh.breaks * values[-1]) if len(self._stretches) else guess.mesh
        own = slice(count, count + self._w_sizes.size)

        def by_cell(entries: np.ndarray) -> np.ndarray:
            return entries[own].reshape(self._w_sizes.shape)[self._slots].reshape(guess.w.shape)

        prices = (on_g[:count] * self._rows).reshape(guess.y.shape) / (self._factor * WEIGHTS[:, None])
        # A multiplier is set against its cell's part in the stake, and a slack against its own size.
        parts = mesh.lengths * np.exp(-guess.chart.problem.discount * mesh.breaks[:-1])
        parts = (_STAKE * parts / parts.sum())[:, None, None] / 2
        slacks, masses = np.full(self._imposed.shape, np.inf), np.zeros(self._imposed.shape)
        slacks[self._imposed], masses[self._imposed] = g[count:], -on_g[count:]
        sides = by_cell(np.sign(on_bounds))
        distances = np.abs(by_cell(values) - np.where(sides > 0, *guess.chart.problem.box[::-1])) / by_cell(self._sizes)
        pinned = sides * (by_cell(np.abs(on_bounds)) > distances * parts)
        multipliers = masses / (self._factor * self._slack_sizes)
        activity = Activity(multipliers, masses > slacks * parts, pinned.astype(int), definite)
        y = values[:count].reshape(guess.y.shape)
        return replace(guess, mesh=mesh, y=y, w=by_cell(values), prices=prices, activity=activity)

    def _flat(self, bounds: Bounds) -> np.ndarray:
        chart, problem = self._guess.chart, self._guess.chart.problem
        y, w = bounds.y.repeat(3, axis=1), bounds.w.repeat(2, axis=1)[:, : len(self._w_sizes)]
        for account in [account for account in problem.accounts if not chart.logs[account.state]]:
            y[account.side, -1, account.state] = 0.0
        y[:, -1] = np.where(problem.fixed, chart.coordinates(problem.final), y[:, -1])
        horizons = np.array([max(problem.earliest, _INSTANT * problem.horizon), problem.horizon])
        stretches = np.outer(horizons / self._guess.mesh.horizon, self._stretches)
        return np.hstack([y.reshape(2, -1), w.reshape(2, -1), stretches])


def _sizes(guess: Candidate, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each time, the greatest so far of each field and each control variable, so that growth is followed."""
    chart, problem = guess.chart, guess.chart.problem
    y, w = (
        np.abs(each).reshape(-1, each.shape[2]) if each.size else np.ones((2 * len(each), 0))
        for each in (guess.y, guess.w)
    )
    y = problem.field_peaks(y)
    least = np.where(problem.sizes > 0, problem.sizes, y[: 3 * guess.tail].max(axis=0))
    y = np.maximum(np.maximum.accumulate(y), np.where(least > 0, least, 1.0))
    return np.where(chart.logs, 1.0, y), np.maximum(np.maximum.accumulate(w), levels)
