"""Direct transcription: an agent's problem as one nonlinear program, solved by IPOPT (Wächter and Biegler 2006).

In periods nothing is discretized, so its solution is exact, and its multipliers are the costates. It needs no concave
Hamiltonian, and takes linear controls and constraints.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from contfish.control.direct.collocation import COMMON_OPTIONS, QUIET
from contfish.discrete.paths.plan import PeriodPlan
from contfish.discrete.paths.program import Account, Program, decline

_TIGHT = 1e-5
_MOST_WORK = 2e6  # iterations × unknowns
_RAMPS = (0.2, 0.03, 4e-3, 4e-4, 2e-5, 1e-6, 1e-7)  # over which switches are rounded off, one after the other
_OPTIONS: dict[str, Any] = {
    **COMMON_OPTIONS,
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
}
_CAUSES = {
    "Infeasible_Problem_Detected": "no policy was found that keeps to the final states, the constraints and the bounds",
    "Diverging_Iterates": "the value grows without bound, so a control may need a max",
}


class Transcription(Account):
    """The program of an account in symbols, and its solver."""

    @np.errstate(all="ignore")
    def improved(
        self, guess: PeriodPlan, start: np.ndarray, absent: np.ndarray | None = None, pinned: bool = False
    ) -> PeriodPlan | str:
        """The local optimum that a guess leads to, or why there is none. The other agents' controls stay as they are.

        `absent` marks the states that are on their min in a period whatever is done, so that the barrier must leave
        them alone. With `pinned`, controls stay on the bounds on which the guess has them, as a fixed cost requires.
        """
        guess = replace(guess.resized(self.periods), lasts=self.lasts)
        left = decline(guess)
        outcome = self._solved(Program(self, guess, start, absent, pinned, 1.0 if left is None else left))
        if isinstance(outcome, str) and left is not None:  # the stocks may live on after all
            return self._solved(Program(self, guess, start, absent, pinned, 1.0))
        return outcome

    def _solved(self, program: Program) -> PeriodPlan | str:
        unknowns, solved = program.unknowns, None
        for ramp in _RAMPS if self.symbols.lifting.has_switches else (0.0,):
            found = self._solver(x0=unknowns, p=program.parameters(ramp), **program.bounds)
            statistics, status = self._solver.stats(), self._solver.stats()["return_status"]
            if status == "NonIpopt_Exception_Thrown":  # which is how CasADi reports Ctrl-C
                raise KeyboardInterrupt
            if not statistics["success"]:
                break
            unknowns, solved = found["x"], (found, ramp, not statistics["iterations"]["regularization_size"][-1])
        if solved is None:
            return _CAUSES.get(status, f"the direct search did not converge ({status.replace('_', ' ').lower()})")
        found, ramp, strict = solved
        plan = replace(program.plan(*(found[key].full().ravel() for key in ("x", "lam_g", "lam_x"))), ramp=ramp)
        earned = float(plan.values[self._accounts].sum() + plan.gaps.sum())
        if self.symbols.lifting.is_relaxed and not _is_tight(plan, program.value(float(found["f"])) - earned):
            return "it does not pay to keep to the kinks"
        return replace(plan, strict=strict)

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
        return ca.nlpsol("periods", "ipopt", program, {**QUIET, "ipopt": {**_OPTIONS, "max_iter": iterations}})


def _is_tight(plan: PeriodPlan, excess: float) -> bool:
    """Whether a solution of the relaxed problem, which claims this much more than it earns, solves the problem itself.

    The last states are not looked at, since they may be worth nothing.
    """
    step = plan.step
    early = slice(plan.periods * 5 // 8 if step.horizon is None else plan.periods - 1)
    missed = np.abs(step.following(plan.x[:-1], plan.u, plan.t[:-1]) - plan.x[1:])[early]
    return excess <= _TIGHT * plan.size and bool((missed <= _TIGHT * np.abs(plan.x).max(axis=0)).all())
