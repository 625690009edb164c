"""One period of an agent's problem in CasADi's symbols, in a form that an interior-point method can take."""

from functools import cached_property

import casadi as ca
import numpy as np

from contfish.canonical.agents import Agent
from contfish.control.direct.symbols import Symbol, Translation
from contfish.discrete.paths.lifting import Lifting
from contfish.discrete.paths.plan import PeriodPlan
from contfish.discrete.rewriting import calm, successors
from contfish.discrete.step import PeriodMap
from contfish.model.expressions.rewriting import ZERO
from contfish.model.expressions.tree import names
from contfish.model.layout import TIME
from contfish.model.specification import DOMAIN, Control


class PeriodSymbols:
    """The unknowns of a period are z = (x, v, w), and all of their bounds are constant.

    Each v stands for one of the agent's controls: its fraction of the range, or its distance from a bound that moves.
    The w are those of a `Lifting`.
    """

    def __init__(self, step: PeriodMap, agent: Agent, sizes: np.ndarray, relaxed: bool) -> None:
        """`sizes` are typical of the states."""
        spec, self.step, self.agent = step.spec, step, agent
        self.columns = [i for i, name in enumerate(spec.controls) if name in agent.controls]
        self._unknowns = {*spec.states, *agent.controls}
        self._sizes = dict(zip(spec.states, sizes.tolist(), strict=True))
        following = [calm(spec, each) for each in successors(spec).values()]
        profit = agent.objective.gain(agent.objective.profits[DOMAIN])
        self.lifting = Lifting(step, [*following, profit], self._unknowns, relaxed)
        self.pure = [name for name, each in spec.constraints.items() if not spec.is_mixed(each)]
        """The constraints on the states alone."""
        self.mixed = [name for name in spec.constraints if name not in self.pure]
        controls = [[*spec.controls.values()][i] for i in self.columns]
        self._moving = [any(b and names(b) - {*step.parameters, "pi"} for b in (k.min, k.max)) for k in controls]
        ranges = [*map(self._range, controls, self._moving), *((floor, np.inf) for floor in self.lifting.floors)]
        self.box = np.vstack([np.column_stack([step.low, step.high]), *ranges]).T
        """The least and the greatest value of each unknown."""
        self.vanishing = (self.box[0] == 0) & (self.box[1] != 1)
        """The unknowns that are amounts, and so shrink with the stocks, as fractions do not."""

    @cached_property
    def period(self) -> ca.Function:
        """Maps z, the others' controls, t and the ramp to: the next states, the gain, the bases, the slacks, and u."""
        step, spec, own = self.step, self.step.spec, len(self.columns)
        z, given, t, ramp = ca.SX.sym("z", self.box.shape[1]), ca.SX.sym("u", step.m), ca.SX.sym("t"), ca.SX.sym("ramp")
        known = self._known(z, t) | {name: given[i] for i, name in enumerate(spec.controls)}
        bound = Translation(known, self._unknowns, ramp, self._sizes)
        for j, (i, moves) in enumerate(zip(self.columns, self._moving, strict=True)):
            (name, control), v = [*spec.controls.items()][i], z[step.n + j]
            if moves and control.min:
                v = bound(control.min) + v * (bound(control.max) - bound(control.min) if control.max else 1)
            elif moves and control.max:
                v = bound(control.max) - v
            known[name] = v
        lifted = {name: z[step.n + own + i] for i, name in enumerate(self.lifting.names)}
        symbol = Translation(known | lifted, {*self._unknowns, *lifted}, ramp, self._sizes)
        (*following, earned), bases = map(symbol, self.lifting.terms), [*map(symbol, self.lifting.bases)]
        slacks = [symbol(spec.constraints[name].slack) for name in self.mixed]
        outputs = [_column(each) for each in (following, [earned], bases, slacks, [known[k] for k in spec.controls])]
        return ca.Function("period", [z, given, t, ramp], outputs)

    @cached_property
    def state(self) -> ca.Function:
        """Maps x, t and the ramp to the slacks of the `pure` constraints, and the salvage as a gain."""
        x, t, ramp, objective = ca.SX.sym("x", self.step.n), ca.SX.sym("t"), ca.SX.sym("ramp"), self.agent.objective
        symbol = Translation(self._known(x, t), self._unknowns, ramp, self._sizes)
        slacks = _column([symbol(self.step.spec.constraints[name].slack) for name in self.pure])
        return ca.Function("state", [x, t, ramp], [slacks, symbol(objective.gain(objective.salvage or ZERO))])

    @np.errstate(all="ignore")
    def unknowns(self, plan: PeriodPlan) -> np.ndarray:
        """The z of each period."""
        step, x, t = self.step, plan.x[:-1], plan.t[:-1]
        low, high = (each[:, self.columns] for each in np.hsplit(step.limits(x, t=t), 2))
        u = plan.u[:, self.columns]
        relative = np.select(
            [low == -np.inf, high == np.inf], [high - u, u - low], np.nan_to_num((u - low) / (high - low), nan=0.5)
        )
        lifted = np.nan_to_num(step.compiled(self.lifting.meanings)(x, plan.u, t))
        return np.clip(np.hstack([x, np.where(self._moving, relative, u), lifted]), *self.box)

    def _known(self, x: Symbol, t: Symbol) -> dict[str, Symbol]:
        return {**self.step.parameters, TIME: t, **{name: x[i] for i, name in enumerate(self.step.spec.states)}}

    def _range(self, control: Control, moves: bool) -> tuple[float, float]:
        if moves:
            return 0.0, 1.0 if control.min and control.max else np.inf
        return self.step.constant(control.min, -np.inf), self.step.constant(control.max, np.inf)


def _column(entries: list[Symbol]) -> Symbol:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *entries))
