"""Direct collocation: the local optimum that a guess leads to on its mesh, by IPOPT (Wächter and Biegler 2006)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.control.direct.bounds import Bounds, bounds_about
from contfish.control.direct.candidate import WEIGHTS, Candidate
from contfish.control.direct.inequalities import SLACK_POINTS, Activity
from contfish.control.direct.policies import Scales
from contfish.control.direct.transcription import ProgramData, RadauTranscription, transcription
from contfish.threads import is_abandoned

_GROSS = 1e3  # the objective is scaled to about this size, so that IPOPT's barrier is small beside it
_MOST_WORK = 1_000_000  # iterations × unknowns
_INSTANT = 1e-9  # the shortest horizon that is chosen, as a fraction of the longest
_SAME_STATES, _SAME_CONTROLS = 0.01, 0.05  # relative distances within which an iterate is on its way to an optimum
COMMON_OPTIONS = {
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
QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
_COLD = {"mu_init": 1e-1, "bound_push": 1e-3, "bound_frac": 1e-3}
_WARM = {"mu_init": 1e-5, "bound_push": 1e-6, "bound_frac": 1e-6}


@dataclass(frozen=True)
class Attempt:
    """The outcome of one run of the optimizer."""

    candidate: Candidate
    """The last iterate."""
    converged: bool
    slack: float
    """What the barrier keeps from the gain: the duality gap."""
    work: int
    """Iterations × unknowns."""
    breach: float
    """If there are constraints: the most by which it breaks one, or misses an equation to keep them; relative."""
    repeats: int | None = None
    """The place among the known optima of the one that it was about to find again, and was stopped at."""


def optimized(
    guess: Candidate, scales: Scales, gross: float, accuracy: float, warm: bool, known: Sequence[Candidate] = ()
) -> Attempt:
    """The local optimum that a guess leads to, to this relative accuracy of the value. `gross` is typical of that.

    A `warm` guess is a solution on another mesh. The `known` optima have the guess's chart and mesh.
    """
    program = _Program(guess, scales, float(_GROSS / gross), accuracy, warm)
    solver, watch = _solver(program.transcription, accuracy, warm)
    watch.neighbourhoods, watch.entered = [program.neighbourhood(each) for each in known], None
    (low, high), (least, most) = program.bounds, program.ranges
    found = solver(x0=np.clip(program.unknowns, low, high), p=program.data, lbx=low, ubx=high, lbg=least, ubg=most)
    statistics = solver.stats()
    if statistics["return_status"] in ("NonIpopt_Exception_Thrown", "User_Requested_Stop") and watch.entered is None:
        raise KeyboardInterrupt  # CasADi reports Ctrl-C so, and the watch that its thread was abandoned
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
    return Attempt(candidate, statistics["success"], float(gap) * gross / _GROSS, work, float(breach), watch.entered)


class _RepeatWatch(ca.Callback):
    """Stops IPOPT as soon as an iterate enters one of the neighbourhoods, each a centre and its half-widths."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self._size, self.neighbourhoods = size, list[tuple[np.ndarray, np.ndarray]]()
        self.entered: int | None = None
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._size) if ca.nlpsol_out(i) == "x" else ca.Sparsity(0, 0)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[memoryview], results: Sequence[memoryview]) -> int:
        u = np.frombuffer(arguments[0])
        inside = (i for i, (centre, widths) in enumerate(self.neighbourhoods) if (np.abs(u - centre) < widths).all())
        self.entered = next(inside, None)
        np.frombuffer(results[0])[0] = self.entered is not None or is_abandoned()
        return 0


@lru_cache(maxsize=4)
def _solver(program: RadauTranscription, accuracy: float, warm: bool) -> tuple[ca.Function, _RepeatWatch]:
    size = program.oracle.nnz_in("x")
    options = {**COMMON_OPTIONS, **(_WARM if warm else _COLD), "tol": 3e-3 * accuracy, "acceptable_tol": accuracy}
    options["compl_inf_tol"] = options["acceptable_compl_inf_tol"] = 3e-2 * accuracy  # large multipliers loosen `tol`
    options["max_iter"] = int(np.clip(_MOST_WORK // size, 40, 150))
    watch = _RepeatWatch(size)
    settings: dict[str, Any] = {**program.derivatives, **QUIET, "iteration_callback": watch, "ipopt": options}
    return ca.nlpsol("direct", "ipopt", program.oracle, settings), watch


class _Program:
    """The numbers of a transcription for one guess: its scales, its bounds, and the reading of its solution."""

    def __init__(self, guess: Candidate, scales: Scales, factor: float, accuracy: float, warm: bool) -> None:
        """Scale the program for a guess. `factor` is that of the gain."""
        self._guess, self._factor, chart, mesh = guess, factor, guess.chart, guess.mesh
        self.transcription = transcription(chart, mesh.elements, guess.tail)
        self._slots, self._imposed = self.transcription.slots, self.transcription.imposed
        self._stretches, self._levels = (
            np.ones(self.transcription.stretches),
            chart.settings(chart.start, scales.levels),
        )
        self._sizes = self._vector(*_sizes(guess, self._levels))
        self.unknowns = self._vector(guess.y, guess.w) / self._sizes
        bounds = bounds_about(guess, self._levels, scales.fast, warm)
        self.bounds = self._flat(bounds) / self._sizes
        missable, count = np.where(bounds.gone.repeat(3, axis=0), np.inf, 0.0).ravel(), self._imposed.sum()
        self.ranges = np.append(-missable, np.zeros(count)), np.append(missable, np.full(count, np.inf))
        """The least and the greatest value of each equation, and then of each slack."""
        self._rows = 1 / (self._sizes[: guess.y.size].reshape(guess.y.shape) * np.abs(chart.problem.mass).sum(axis=1))
        data = ProgramData(
            sizes=self._sizes,
            guess=self.unknowns,
            # A faint pull decides the controls where nothing is at stake, as after an extinction.
            pull=accuracy * (np.arange(len(self._sizes)) >= guess.y.size),
            rows=np.append(self._rows, np.ones(count)),
            lengths=mesh.lengths.repeat(guess.y[0].size),
            weights=factor * np.append(guess.weights, 1.0),
            times=np.append(guess.times, mesh.horizon),
            slack_times=mesh.spread(SLACK_POINTS),
            ramp=guess.ramp,
        )
        self._slack_sizes = self._sizes_of_slacks(data) if count else np.ones(self._imposed.shape)
        rows = np.append(self._rows, 1 / self._slack_sizes[self._imposed])
        self.data = np.concatenate(data._replace(rows=rows), axis=None)

    def neighbourhood(self, optimum: Candidate) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns of an optimum, and how far an iterate may differ: further, as less is at stake."""
        y, w = _sizes(optimum, self._levels)
        room = np.exp(np.minimum(optimum.chart.problem.discount * optimum.mesh.breaks[:-1, None, None] / 2, 50))
        widths = self._vector(_SAME_STATES * room * y, _SAME_CONTROLS * room * w)
        return self._vector(optimum.y, optimum.w) / self._sizes, widths / self._sizes

    def candidate(
        self, unknowns: np.ndarray, g: np.ndarray, on_g: np.ndarray, on_bounds: np.ndarray, definite: bool
    ) -> Candidate:
        """Read IPOPT's solution: its unknowns, equations and slacks, and the multipliers of these and the bounds."""
        guess, count, values = self._guess, self._guess.y.size, unknowns * self._sizes
        mesh = TimeMesh(guess.mesh.breaks * values[-1]) if len(self._stretches) else guess.mesh
        own = count + self._slots[:, None] * guess.w.shape[2] + np.arange(guess.w.shape[2])

        def by_cell(entries: np.ndarray) -> np.ndarray:
            return entries[own].reshape(guess.w.shape)

        prices = on_g[:count].reshape(guess.y.shape) * self._rows / (self._factor * WEIGHTS[:, None])
        # A multiplier is set against its cell's part in the gross value, and a slack against its own size.
        parts = mesh.lengths * guess.chart.problem.discount_factor(mesh.breaks[:-1])
        parts = (_GROSS * parts / parts.sum())[:, None, None] / 2
        slacks, masses = np.full(self._imposed.shape, np.inf), np.zeros(self._imposed.shape)
        slacks[self._imposed], masses[self._imposed] = g[count:], -on_g[count:]
        sides = by_cell(np.sign(on_bounds))
        distances = np.abs(by_cell(values) - np.where(sides > 0, *guess.chart.problem.box[::-1])) / by_cell(self._sizes)
        pinned = sides * (by_cell(np.abs(on_bounds)) > distances * parts)
        multipliers = masses / (self._factor * self._slack_sizes)
        activity = Activity(multipliers, masses > slacks * parts, pinned.astype(int), definite)
        y = values[:count].reshape(guess.y.shape)
        return replace(guess, mesh=mesh, y=y, w=by_cell(values), prices=prices, activity=activity)

    def _vector(self, y: np.ndarray, w: np.ndarray) -> np.ndarray:
        """States and control variables, in the order of the unknowns."""
        return np.concatenate([y, np.concatenate(w)[: self._slots[-1] + 1], self._stretches], axis=None)

    def _sizes_of_slacks(self, data: ProgramData) -> np.ndarray:
        """The scale of each slack: its change as the unknowns change by their sizes, but no less than is usual."""
        sizes = self.transcription.slack_changes(self.unknowns, np.concatenate(data, axis=None)).full()
        sizes = np.nan_to_num(sizes.reshape(-1, self._imposed.shape[2]), posinf=0.0)
        sizes = np.maximum(sizes, np.minimum(sizes[: 1 + len(sizes) // 4].max(axis=0), np.median(sizes, axis=0)))
        return np.where(sizes > 0, sizes, 1.0).reshape(self._imposed.shape)

    def _flat(self, bounds: Bounds) -> np.ndarray:
        chart, problem = self._guess.chart, self._guess.chart.problem
        y, w = bounds.y.repeat(3, axis=1), bounds.w.repeat(2, axis=1)[:, : self._slots[-1] + 1]
        for account in [account for account in problem.accounts if not chart.logs[account.state]]:
            y[account.side, -1, account.state] = 0.0
        y[:, -1] = np.where(problem.fixed, chart.coordinates(problem.final), y[:, -1])
        horizons = np.array([max(problem.earliest, _INSTANT * problem.horizon), problem.horizon])
        stretches = np.outer(horizons / self._guess.mesh.horizon, self._stretches)
        return np.hstack([y.reshape(2, -1), w.reshape(2, -1), stretches])


def _sizes(guess: Candidate, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scales of y and w: the greatest so far of each field and variable, so that growth is followed."""
    problem, y, w = guess.chart.problem, np.concatenate(guess.peaks), np.abs(np.concatenate(guess.w))
    least = np.where(problem.sizes > 0, problem.sizes, y[: 3 * guess.tail].max(axis=0))
    y = np.where(guess.chart.logs, 1.0, np.maximum(np.maximum.accumulate(y), np.where(least > 0, least, 1.0)))
    return y.reshape(guess.y.shape), np.maximum(np.maximum.accumulate(w), levels).reshape(guess.w.shape)
