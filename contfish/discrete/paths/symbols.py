"""One period of an agent's problem in CasADi's symbols, in a form that an interior-point method can take."""

from collections.abc import Iterator
from functools import cached_property

import casadi as ca
import numpy as np

from contfish.control.direct.symbols import Symbol, Translation
from contfish.discrete.paths.plan import Plan
from contfish.discrete.rewriting import calm, successors
from contfish.discrete.step import Step, gain
from contfish.model.agents import Agent
from contfish.model.expressions.rewriting import ZERO, replaced
from contfish.model.expressions.tree import Call, Expression, Name, names, walk
from contfish.model.layout import TIME
from contfish.model.specification import DOMAIN

_JUMPS = ("<", "<=", ">", ">=", "==", "!=")
_MANY = 5
_SWITCHES = (*_JUMPS, "min", "max", "abs", "where")


class PeriodSymbols:
    """The unknowns of a period are z = (x, v, w), and all of their bounds are constant.

    Each v stands for one of the agent's controls: its share of the range, or its distance from a bound that moves.
    Each w stands for what a root or a logarithm is taken of, so that it stays positive while the equations do not hold;
    or for a sum of many states, such as a spawning stock, which would fill the Hessian.
    """

    def __init__(self, step: Step, agent: Agent, sizes: np.ndarray) -> None:
        """`sizes` are typical of the states."""
        spec, self.step, self.agent = step.spec, step, agent
        self.columns = [i for i, name in enumerate(spec.controls) if name in agent.controls]
        self._unknowns, self._sizes = (
            {*spec.states, *agent.controls},
            dict(zip(spec.states, sizes.tolist(), strict=True)),
        )
        profit = gain(agent.objective, agent.objective.profits[DOMAIN])
        self._terms = [*(calm(spec, each) for each in successors(spec).values()), profit]
        floors = dict(sorted((pair for term in self._terms for pair in self._bases_in(term)), key=lambda pair: pair[1]))
        self._bases = list(floors)
        mixed = {name for name, each in spec.constraints.items() if names(each.slack) & {*spec.controls}}
        self.mixed = [
            name for name in spec.constraints if name in mixed and names(spec.constraints[name].slack) & self._unknowns
        ]
        self.pure = [name for name in spec.constraints if name not in mixed]
        """The constraints on the states alone."""
        parts = {part for term in self._terms for part in walk(term) if isinstance(part, Call)}
        switches = {part.function for part in parts if part.function in _SWITCHES and names(part) & self._unknowns}
        self.has_switches, self.has_jumps = bool(switches), bool(switches & {*_JUMPS})
        controls = [[*spec.controls.values()][i] for i in self.columns]
        self._moving = [any(b and names(b) - {*step.parameters, "pi"} for b in (k.min, k.max)) for k in controls]
        ranges = [
            (0.0, 1.0 if k.min and k.max else np.inf)
            if moves
            else (step.constant(k.min, -np.inf), step.constant(k.max, np.inf))
            for k, moves in zip(controls, self._moving, strict=True)
        ]
        self.box = np.vstack(
            [np.column_stack([step.low, step.high]), *ranges, *((floor, np.inf) for floor in floors.values())]
        ).T
        """The least and the greatest value of each unknown."""

    @cached_property
    def period(self) -> ca.Function:
        """Maps z, the others' controls, t and the ramp to: the next states, the gain, the bases, the slacks, and u."""
        step, spec, own = self.step, self.step.spec, len(self.columns)
        z, given, t, ramp = ca.SX.sym("z", self.box.shape[1]), ca.SX.sym("u", step.m), ca.SX.sym("t"), ca.SX.sym("ramp")
        known = self._known(z, t) | {name: given[i] for i, name in enumerate(spec.controls)}
        bound = self._translation(known, ramp)
        for j, (i, moves) in enumerate(zip(self.columns, self._moving, strict=True)):
            (name, control), v = [*spec.controls.items()][i], z[step.n + j]
            if moves and control.min:
                v = bound(control.min) + v * (bound(control.max) - bound(control.min) if control.max else 1)
            elif moves and control.max:
                v = bound(control.max) - v
            known[name] = v
        lifted: dict[Expression, Expression] = {base: Name(f"<base {i}>") for i, base in enumerate(self._bases)}
        known |= {f"<base {i}>": z[step.n + own + i] for i in range(len(lifted))}
        symbol = self._translation(known, ramp)
        *following, earned = (symbol(replaced(term, lifted)) for term in self._terms)
        bases = [symbol(replaced(base, {b: name for b, name in lifted.items() if b != base})) for base in self._bases]
        slacks = [symbol(spec.constraints[name].slack) for name in self.mixed]
        outputs = [_column(each) for each in (following, [earned], bases, slacks, [known[k] for k in spec.controls])]
        return ca.Function("period", [z, given, t, ramp], outputs)

    @cached_property
    def state(self) -> ca.Function:
        """Maps x, t and the ramp to the slacks of the `pure` constraints, and the salvage as a gain."""
        x, t, ramp, objective = ca.SX.sym("x", self.step.n), ca.SX.sym("t"), ca.SX.sym("ramp"), self.agent.objective
        symbol = self._translation(self._known(x, t), ramp)
        slacks = _column([symbol(self.step.spec.constraints[name].slack) for name in self.pure])
        return ca.Function("state", [x, t, ramp], [slacks, symbol(gain(objective, objective.salvage or ZERO))])

    @np.errstate(all="ignore")
    def unknowns(self, plan: Plan) -> np.ndarray:
        """The z of each period."""
        step, x, t = self.step, plan.x[:-1], plan.t[:-1]
        low, high = (each[:, self.columns] for each in np.hsplit(step.limits(x, t=t), 2))
        u = plan.u[:, self.columns]
        relative = np.select(
            [low == -np.inf, high == np.inf], [high - u, u - low], np.nan_to_num((u - low) / (high - low), nan=0.5)
        )
        bases = np.nan_to_num(step.compiled(self._bases)(x, plan.u, t))
        return np.clip(np.hstack([x, np.where(self._moving, relative, u), bases]), *self.box)

    def _known(self, x: Symbol, t: Symbol) -> dict[str, Symbol]:
        return {**self.step.parameters, TIME: t, **{name: x[i] for i, name in enumerate(self.step.spec.states)}}

    def _translation(self, known: dict[str, Symbol], ramp: Symbol) -> Translation:
        return Translation(known, self._unknowns, ramp, self._sizes)

    def _bases_in(self, term: Expression) -> Iterator[tuple[Expression, float]]:
        """Each with its least value. A root's counts if it holds a difference, and no switch that keeps it positive."""
        if not isinstance(term, Call) or term.function == "where":
            return
        for argument in term.arguments:
            yield from self._bases_in(argument)
            is_sum = isinstance(argument, Call) and argument.function in ("+", "-")
            if is_sum and term.function not in ("+", "-") and len(names(argument) & self._unknowns) >= _MANY:
                yield argument, -np.inf
        base, *power = term.arguments
        is_root = term.function == "^" and not names(power[0]) - {*self.step.parameters}
        is_root = is_root and self.step.constant(power[0], 0.0) % 1 != 0
        if (is_root or term.function in ("sqrt", "log", "log10")) and names(base) & self._unknowns:
            functions = {part.function for part in walk(base) if isinstance(part, Call)}
            if not functions & {*_SWITCHES} and ("-" in functions or len(names(base)) >= _MANY):
                yield base, 0.0


def _column(entries: list[Symbol]) -> Symbol:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *entries))
