"""Direct collocation: the nonlinear program of a mesh, solved by IPOPT (Wächter and Biegler 2006) through CasADi.

The unknowns are the states at the Radau points and the control variables at the ends of the cells, each divided by its
size. The model's terms at all points are one mapped call, so the derivatives are block diagonal in those points' z =
(y, w), and only constant sparse matrices lie between z and the unknowns.
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
import scipy.sparse as sp

from contfish.control.direct.bounds import Bounds, bounds_about
from contfish.control.direct.candidate import POINTS, SLOPES, WEIGHTS, Candidate
from contfish.control.direct.policies import Scales

_STAKE = 1e3  # the objective is scaled to about this size, so that IPOPT's barrier is small beside it
_MOST_WORK = 1_000_000  # iterations × unknowns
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


def optimized(guess: Candidate, scales: Scales, stake: float, accuracy: float, warm: bool) -> Attempt:
    """The local optimum that a guess leads to, to this relative accuracy of the value. `stake` is typical of that."""
    program = _Program(guess, scales, float(_STAKE / stake), accuracy, warm)
    options = {**_COMMON, **(_WARM if warm else _COLD), "tol": 3e-3 * accuracy, "acceptable_tol": accuracy}
    options["compl_inf_tol"] = options["acceptable_compl_inf_tol"] = 3e-2 * accuracy  # large multipliers loosen `tol`
    options["max_iter"] = int(np.clip(_MOST_WORK // len(program.unknowns), 40, 150))
    solver = ca.nlpsol("direct", "ipopt", program.oracle, {**program.derivatives, **_QUIET, "ipopt": options})
    low, high = program.bounds
    found = solver(x0=np.clip(program.unknowns, low, high), lbx=low, ubx=high, lbg=-program.slack, ubg=program.slack)
    statistics = solver.stats()
    if statistics["return_status"] == "NonIpopt_Exception_Thrown":  # which is how CasADi reports Ctrl-C
        raise KeyboardInterrupt
    u, on_rates, on_bounds = (found[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
    distances = np.where(on_bounds > 0, high - u, u - low)
    slack = float(np.abs(on_bounds) @ np.where(np.isfinite(distances), distances, 0.0)) * stake / _STAKE
    return Attempt(program.candidate(u, on_rates), statistics["success"], slack, statistics["iter_count"] * len(u))


class _Program:
    def __init__(self, guess: Candidate, scales: Scales, factor: float, accuracy: float, warm: bool) -> None:
        self._guess, self._factor = guess, factor
        chart, cells, ramp = guess.chart, guess.mesh.elements, guess.ramp
        levels = chart.settings(chart.start, scales.levels)
        (_, _, n), m = guess.y.shape, guess.w.shape[2]
        self._slots = np.minimum(np.arange(2 * cells), 2 * guess.tail)  # which unknown each end of a cell takes
        self._y_sizes, self._w_sizes = _sizes(guess, levels)
        self._w_sizes = self._w_sizes[: self._slots[-1] + 1]
        sizes = np.append(self._y_sizes, self._w_sizes)
        self.unknowns = np.append(guess.y, guess.w.reshape(2 * cells, m)[: len(self._w_sizes)]) / sizes
        bounds = bounds_about(guess, levels, scales.fast, warm)
        self.bounds = self._flat(bounds) / sizes
        self.slack = np.where(bounds.gone.repeat(3, axis=0), np.inf, 0.0).ravel()
        """By how much each equation may be missed."""

        # z = spread @ unknowns, and the constraints are slopes @ unknowns + constant − lengths · rates(z).
        ends = (
            sp.kron(sp.eye(cells), np.column_stack([1 - POINTS, POINTS]))
            @ sp.eye(len(self._w_sizes)).tocsr()[self._slots]
        )
        spread = sp.hstack([sp.kron(sp.eye(3 * cells), sp.eye(n + m, n)), sp.kron(ends, sp.eye(n + m, m, -n))])
        before = sp.kron(sp.eye(cells, k=-1), np.outer(SLOPES[:, 0], [0, 0, 1]))
        mass = sp.csr_array(chart.problem.mass)
        slopes = sp.kron(sp.kron(sp.eye(cells), SLOPES[:, 1:]) + before, mass)
        self._rows = 1 / (self._y_sizes * np.abs(chart.problem.mass).sum(axis=1)).ravel()
        slopes = sp.diags(self._rows) @ sp.hstack([slopes, sp.csr_array((3 * cells * n, self._w_sizes.size))])
        constant = np.zeros(3 * cells * n)
        constant[: 3 * n] = np.kron(SLOPES[:, 0], mass @ chart.start)
        lengths = ca.DM(self._rows * np.repeat(guess.mesh.lengths, 3 * n))
        last = sp.eye(n, len(sizes), (3 * cells - 1) * n)
        spread, slopes, last = (_constant(matrix @ sp.diags(sizes)) for matrix in (spread, slopes, last))

        u, none = ca.MX.sym("u", len(sizes)), ca.MX.sym("p", 0)
        z, t, weights = (
            ca.reshape(spread @ u, n + m, 3 * cells),
            ca.DM(guess.times.ravel()).T,
            ca.DM(guess.weights.ravel()),
        )
        rates, gains = chart.function.map(3 * cells)(z[:n, :], z[n:, :], t, ramp)
        salvage, salvage_slopes, salvage_curvatures = chart.salvage(last @ u, ramp)
        # A faint pull towards the guess decides the controls where nothing is at stake, as after an extinction.
        pull = ca.DM(accuracy * (np.arange(len(sizes)) >= guess.y.size))
        offset = u - ca.DM(self.unknowns)
        f = ca.dot(pull, offset**2) / 2 - factor * (gains @ weights + salvage)
        g = slopes @ u + ca.DM(self._rows * constant) - lengths * ca.vec(rates)
        self.oracle = ca.Function("program", [u, none], [f, g], ["x", "p"], ["f", "g"])

        first, second = chart.derivatives
        jacobians, gradients = first.map(3 * cells)(z, t, ramp)
        gradient = pull * offset - factor * (spread.T @ ca.vec(gradients @ ca.diag(weights)) + last.T @ salvage_slopes)
        jacobian = slopes - ca.diag(lengths) @ _block_diagonal(jacobians, first.sparsity_out(0)) @ spread
        sigma, multipliers = ca.MX.sym("sigma"), ca.MX.sym("multipliers", len(constant))
        blocks = second.map(3 * cells)(
            z, t, ramp, ca.reshape(-lengths * multipliers, n, 3 * cells), -sigma * factor * weights.T
        )
        hessian = spread.T @ _block_diagonal(blocks, second.sparsity_out(0)) @ spread
        hessian += sigma * (ca.diag(pull) - factor * (last.T @ salvage_curvatures @ last))
        self.derivatives = {
            "grad_f": ca.Function("gradient", [u, none], [f, ca.densify(gradient)]),
            "jac_g": ca.Function("jacobian", [u, none], [g, jacobian]),
            "hess_lag": ca.Function("hessian", [u, none, sigma, multipliers], [ca.triu(hessian)]),
        }

    def candidate(self, unknowns: np.ndarray, multipliers: np.ndarray) -> Candidate:
        guess, count = self._guess, self._guess.y.size
        y = unknowns[:count].reshape(self._y_sizes.shape) * self._y_sizes
        w = (unknowns[count:].reshape(self._w_sizes.shape) * self._w_sizes)[self._slots]
        prices = (multipliers * self._rows).reshape(guess.y.shape) / (self._factor * WEIGHTS[:, None])
        return replace(guess, y=y.reshape(guess.y.shape), w=w.reshape(guess.w.shape), prices=prices)

    def _flat(self, bounds: Bounds) -> np.ndarray:
        chart, problem = self._guess.chart, self._guess.chart.problem
        y, w = bounds.y.repeat(3, axis=1), bounds.w.repeat(2, axis=1)[:, : len(self._w_sizes)]
        for account in [account for account in problem.accounts if not chart.logs[account.state]]:
            y[account.side, -1, account.state] = 0.0
        y[:, -1] = np.where(problem.fixed, chart.coordinates(problem.final), y[:, -1])
        return np.hstack([y.reshape(2, -1), w.reshape(2, -1)])


def _sizes(guess: Candidate, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each time, the greatest so far of each field and each control variable, so that growth is followed."""
    chart, problem = guess.chart, guess.chart.problem
    y, w = (
        np.abs(each).reshape(-1, each.shape[2]) if each.size else np.ones((2 * len(each), 0))
        for each in (guess.y, guess.w)
    )
    y = (y[:, None] * (problem.fields[:, None] == problem.fields)).max(axis=2)
    least = np.where(problem.sizes > 0, problem.sizes, y[: 3 * guess.tail].max(axis=0))
    y = np.maximum(np.maximum.accumulate(y), np.where(least > 0, least, 1.0))
    return np.where(chart.logs, 1.0, y), np.maximum(np.maximum.accumulate(w), levels)


def _constant(matrix: sp.sparray) -> ca.DM:
    matrix = sp.csc_matrix(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return ca.DM(matrix)


def _block_diagonal(blocks: ca.MX, block: ca.Sparsity) -> ca.MX:
    """From blocks side by side. Both have their entries in the same order."""
    return ca.sparsity_cast(blocks, ca.kron(ca.Sparsity.diag(blocks.shape[1] // block.shape[1]), block))
