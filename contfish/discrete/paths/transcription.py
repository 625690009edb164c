"""Direct transcription: an agent's problem as one nonlinear program, solved by IPOPT (Wächter and Biegler 2006).

In periods nothing is discretized, so its solution is exact, and its multipliers are the costates. It needs no concave
Hamiltonian, and takes linear controls and constraints.
"""

from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from contfish.discrete.paths.plan import Plan
from contfish.discrete.paths.symbols import PeriodSymbols
from contfish.discrete.step import Step
from contfish.model.agents import Agent
from contfish.simulation.conditions import magnitude

_STAKE = 1e4  # the size of the scaled value, at which the last periods still outweigh the barrier
_FAINT = 1e-12
_MOST_WORK = 2e6  # iterations × unknowns
_RAMPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)  # over which switches are rounded off, one after the other
_ON_BOUND = 1e-6  # an interior-point method leaves a variable about this near its bound, relative
_PRESSED = 1e-5  # a bound holds a state back if a relative move of it would change a period's gain by this share
_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,  # a root or a logarithm has no value beyond a bound
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 1e12,
    "mu_strategy": "adaptive",
    "mu_init": 1e-5,
    "mu_max": 1e-3,
    "bound_push": 1e-8,
    "bound_frac": 1e-5,
    "tol": 1e-10,
    "compl_inf_tol": 1e-10,
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_compl_inf_tol": 1e-7,
    "acceptable_iter": 8,
    "diverging_iterates_tol": 1e15,
}
_CAUSES = {
    "Infeasible_Problem_Detected": "no policy was found that keeps to the final states, the constraints and the bounds",
    "Diverging_Iterates": "the value grows without bound, so a control may need a max",
}


class Transcription:
    def __init__(self, step: Step, agent: Agent, account: int, periods: int, lasts: bool, sizes: np.ndarray) -> None:
        """With `lasts`, the last period must end where it begins, and is repeated for ever."""
        self.step, self.periods, self.lasts, self._factor = step, periods, lasts, step.factors[account]
        self.symbols = PeriodSymbols(step, agent, sizes)
        self._accounts = [account] if step.spec.is_game else slice(None)

    @np.errstate(all="ignore")
    def improved(
        self, guess: Plan, start: np.ndarray, absent: np.ndarray | None = None, pinned: bool = False
    ) -> Plan | str:
        """The local optimum that a guess leads to, or why there is none. The other agents' controls stay as they are.

        `absent` marks the states that are on their min in a period whatever is done, so that the barrier must leave
        them alone. With `pinned`, controls stay on the bounds on which the guess has them, as a fixed cost requires.
        """
        guess = replace(guess.resized(self.periods), lasts=self.lasts)
        program = _Program(self, guess, start, absent, pinned)
        unknowns = program.unknowns
        for ramp in _RAMPS if self.symbols.has_switches else (0.0,):
            found = self._solver(x0=unknowns, p=program.parameters(ramp), **program.bounds)
            statistics = self._solver.stats()
            if statistics["return_status"] == "NonIpopt_Exception_Thrown":  # which is how CasADi reports Ctrl-C
                raise KeyboardInterrupt
            if not statistics["success"]:
                break
            unknowns, solution = found["x"].full().ravel(), found
            strict = not statistics["iterations"]["regularization_size"][-1]
        if unknowns is program.unknowns:
            status = statistics["return_status"]
            return _CAUSES.get(status, f"the direct search did not converge ({status.replace('_', ' ').lower()})")
        return replace(program.plan(*(solution[key].full().ravel() for key in ("x", "lam_g", "lam_x"))), strict=strict)

    def stake(self, plan: Plan) -> float:
        earnings = np.abs(plan.earnings[:, self._accounts])
        return float(earnings[np.isfinite(earnings)].sum()) or 1.0

    @cached_property
    def weights(self) -> np.ndarray:
        """Of the gain in each period, and of the salvage."""
        weights = self._factor ** np.arange(self.periods + 1.0)
        weights[-2] /= 1 - self._factor if self.lasts else 1
        return weights

    @cached_property
    def _solver(self) -> ca.Function:
        """The unknowns are each period's z and the last x. The equations are the start's, and then each period's."""
        step, symbols, count, n = self.step, self.symbols, self.periods, self.step.n
        width, t = symbols.box.shape[1], ca.DM(np.arange(count)).T
        scaled, sizes = (ca.MX.sym(name, width * count + n) for name in ("unknowns", "sizes"))
        given, start = ca.MX.sym("u", step.m * count), ca.MX.sym("start", n)
        factor, ramp = ca.MX.sym("factor"), ca.MX.sym("ramp")
        unknowns = scaled * sizes
        z, end = ca.reshape(unknowns[:-n], width, count), unknowns[-n:]
        later = ca.horzcat(z[:n, 1:], end)
        following, gains, bases, slacks, _ = symbols.period.map(count)(z, ca.reshape(given, step.m, count), t, ramp)
        pure = symbols.state.map(count)(later, t + 1, ramp)[0]
        rows = ca.vertcat(later - following, z[width - bases.shape[0] :, :] - bases, slacks, pure)
        equations = ca.vertcat(z[:n, 0] - start, ca.vec(rows), *[end - z[:n, -1]] * self.lasts)
        value = gains @ ca.DM(self.weights[:-1]) + self.weights[-1] * symbols.state(end, count, ramp)[1]
        scales = ca.MX.sym("scales", equations.shape[0])
        parameters = ca.vertcat(sizes, scales, given, start, factor, ramp)
        program = {"x": scaled, "p": parameters, "f": -factor * value, "g": equations / scales}
        iterations = int(np.clip(_MOST_WORK / scaled.shape[0], 150, 600))
        return ca.nlpsol("periods", "ipopt", program, {**_QUIET, "ipopt": {**_OPTIONS, "max_iter": iterations}})


class _Program:
    """The scales and the bounds that go with one guess."""

    def __init__(
        self, owner: Transcription, guess: Plan, start: np.ndarray, absent: np.ndarray | None, pinned: bool
    ) -> None:
        step, symbols, count, n = owner.step, owner.symbols, owner.periods, owner.step.n
        self._owner, self._guess, self._start, self._factor = owner, guess, start, _STAKE / owner.stake(guess)
        z = symbols.unknowns(guess)
        z = np.vstack([z, np.append(guess.x[-1], z[-1, n:])])
        z[0, :n] = start
        self._typical = _sizes(z, symbols.box, n)
        # So scaled, the Hessian is of one size in all periods, and what convexifies the first does not freeze the last.
        self._sizes = self._typical / np.sqrt(np.maximum(owner.weights, _FAINT))[:, None]
        low, high = (np.tile(side, (count + 1, 1)) for side in symbols.box)
        self._controls = slice(n, n + len(symbols.columns))
        if pinned:
            resting = (z == low) | (z == high)
            for side in (low, high):
                side[:, self._controls] = np.where(resting, z, side)[:, self._controls]
        if absent is not None:
            low[: len(absent), :n][absent[: count + 1]] = -np.inf
        low[0, :n], high[0, :n] = -np.inf, np.inf
        for i, state in enumerate(step.spec.states.values()):
            if state.final:
                low[-1, i] = high[-1, i] = step.constant(state.final, 0.0)
        constraints = [step.spec.constraints[name] for name in (*symbols.mixed, *symbols.pure)]
        slacks = np.nan_to_num(
            step.compiled([magnitude(each.slack) for each in constraints])(guess.x[1:], guess.u, guess.t[1:])
        )
        slacks = np.tile(np.where(slacks.max(axis=0) > 0, slacks.max(axis=0), 1.0), (count, 1))
        rows = np.hstack([self._sizes[1:, :n], self._sizes[:-1, self._controls.stop :], slacks])
        self._scales = np.concatenate([self._sizes[0, :n], rows.ravel(), self._sizes[-1, : n * owner.lasts]])
        least, most = np.zeros((2, *rows.shape))
        for column, each in enumerate(constraints, rows.shape[1] - len(constraints)):
            least[:-1, column], most[:, column] = -np.inf if each.at_horizon else 0.0, np.inf
        ends = n, n * owner.lasts
        self.unknowns = self._flat(z / self._sizes)
        self.bounds = {
            "lbx": self._flat(low / self._sizes),
            "ubx": self._flat(high / self._sizes),
            "lbg": np.pad(least.ravel(), ends),
            "ubg": np.pad(most.ravel(), ends),
        }

    def parameters(self, ramp: float) -> np.ndarray:
        given = self._guess.u.ravel()
        return np.concatenate([self._flat(self._sizes), self._scales, given, self._start, [self._factor, ramp]])

    def plan(self, unknowns: np.ndarray, on_equations: np.ndarray, on_bounds: np.ndarray) -> Plan:
        owner, step, symbols, n = self._owner, self._owner.step, self._owner.symbols, self._owner.step.n
        z, discounts = self._rows(unknowns) * self._sizes, owner._factor ** self._guess.t[:, None]
        z[0, :n], prices = self._start, on_equations / self._scales / self._factor
        rows = prices[n : len(prices) - n * owner.lasts].reshape(owner.periods, -1)
        costates = np.vstack([prices[:n], rows[:, :n]]) / discounts
        plan = Plan(step, np.clip(z[:, :n], step.low, step.high), self._snapped(z), costates, lasts=owner.lasts)
        named, typical = {}, owner.stake(plan) / owner.weights.sum()
        scales = self._scales[n : len(prices) - n * owner.lasts].reshape(rows.shape)
        for column, name in enumerate([*symbols.mixed, *symbols.pure], -len(symbols.mixed) - len(symbols.pure)):
            shift = (1, 0) if name in symbols.pure else (0, 1)
            price = np.pad(-rows[:, column], shift) / discounts[:, 0]
            named[name] = np.where(price * scales[0, column] > _PRESSED * typical, price, 0.0)
        pressure = self._rows(on_bounds)[:, :n] / self._factor / discounts / (_PRESSED * typical)
        pressure *= (self._typical / self._sizes)[:, :n]
        pressure[-1] *= [state.final is None for state in step.spec.states.values()]
        near = np.abs([z[:, :n] - step.low, z[:, :n] - step.high]) < _ON_BOUND * self._typical[:, :n]
        pressed = np.where(near & (np.array([-pressure, pressure]) > 1), plan.t[:, None], np.inf).min(axis=1).T
        return replace(plan, prices=named, pressed=pressed)

    def _snapped(self, z: np.ndarray) -> np.ndarray:
        """The controls, with those that are next to a bound put on it, unless that makes a difference."""
        owner, step, t = self._owner, self._owner.step, self._guess.t[:-1]
        z, (low, high), near = z[:-1], owner.symbols.box, _ON_BOUND * self._typical[:-1]
        snapped = z.copy()
        snapped[:, self._controls] = np.select([z - low < near, high - z < near], [low, high], z)[:, self._controls]
        function, x = owner.symbols.period.map(owner.periods), z[:, : step.n]
        free, bound = (function(each.T, self._guess.u.T, t[None], 0.0)[-1].full().T for each in (z, snapped))
        before, after = (np.hstack([step.following(x, u, t), step.gains(x, u, t)]) for u in (free, bound))
        harmless = np.abs(after - before) <= 100 * _ON_BOUND * np.abs(np.nan_to_num(before)).max(axis=0)
        harmless[:, step.n :] |= (after > before)[:, step.n :]
        return np.where((harmless | np.isnan(before)).all(axis=1, keepdims=True), bound, free)

    def _flat(self, rows: np.ndarray) -> np.ndarray:
        """After the last period there are the states alone."""
        return rows.ravel()[: rows[:-1].size + self._owner.step.n]

    def _rows(self, flat: np.ndarray) -> np.ndarray:
        return np.pad(flat, (0, self._sizes.size - len(flat))).reshape(self._sizes.shape)


def _sizes(z: np.ndarray, box: np.ndarray, states: int) -> np.ndarray:
    """In each period, the greatest that each unknown has been by a little later, so that growth is followed."""
    early = np.abs(z[: 2 * states + 10]).max(axis=0)
    typical = np.where(early > 0, early, np.abs(z).max(axis=0))
    widths = box[1] - box[0]
    typical = np.where(typical > 0, typical, np.where((widths > 0) & (widths < np.inf), widths, typical.max() or 1.0))
    return np.maximum(np.maximum.accumulate(np.abs(z)), typical)
