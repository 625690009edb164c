"""One period of a model, evaluated at many states at once."""

from collections.abc import Mapping, Sequence, Set
from functools import cached_property

import numpy as np

from contfish.discrete.rewriting import calm, successors
from contfish.errors import InputError
from contfish.kernels.batches import LANES, batch_address
from contfish.kernels.calling import call as call_kernel
from contfish.kernels.calling import compiled
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.rewriting import ZERO, call
from contfish.model.expressions.tree import Call, Expression, Number, names
from contfish.model.layout import TIME
from contfish.model.reading.rules import uses_costate
from contfish.model.specification import DOMAIN, Specification

MOST_PERIODS = 1_000_000

_TINY = Number(1e-120)


class Compiled:
    """Expressions as a function of x, u, t and the shocks, which have a row for each place, as the result has."""

    def __init__(self, step: "PeriodMap", expressions: Sequence[Expression], logarithms: bool = False) -> None:
        """Compile the expressions. With `logarithms`, that of a stock which is gone is finite."""
        self._step, self._count = step, len(expressions)
        limits = [_in_the_limit(expression, {*step.spec.states}, logarithms) for expression in expressions]
        self.address = batch_address(limits, step.inputs, list(step.parameters))

    def __call__(
        self, x: np.ndarray, u: np.ndarray | float = 0.0, t: np.ndarray | float = 0.0, shocks: np.ndarray | float = 0.0
    ) -> np.ndarray:
        n, m = self._step.n, self._step.m
        z, out = np.empty((len(self._step.inputs), len(x))), np.empty((self._count, len(x)))
        z.T[:, :n], z.T[:, n : n + m], z[n + m], z.T[:, n + m + 1 :] = x, u, t, shocks
        _in_blocks(self.address, z, self._step.vector, out)
        return out.T


class PeriodMap:
    """A model with `next` at given parameters. Gains are profits, or costs with the opposite sign."""

    def __init__(self, spec: Specification, parameters: Mapping[str, float]) -> None:
        self.spec, self.parameters, self.n, self.m = spec, parameters, len(spec.states), len(spec.controls)
        self.inputs = [*spec.states, *spec.controls, TIME, *spec.shocks]
        self.vector = np.array([*parameters.values(), 0.0])
        self.low = np.array([self.constant(state.min, -np.inf) for state in spec.states.values()])
        self.high = np.array([self.constant(state.max, np.inf) for state in spec.states.values()])
        self.accounts = [player.objective for player in spec.players.values()] or [*filter(None, [spec.objective])]
        """Each player's objective, or the only one."""
        self.signs = np.array([account.sign for account in self.accounts])
        rates = np.array([self.constant(account.discount, 0.0) for account in self.accounts])
        self.factors = 1 / (1 + rates)
        """Each account's discount factor, β."""
        horizon = spec.objective and spec.objective.horizon
        self.horizon = whole(self.constant(horizon, 0.0), f"{spec.source}, objective.horizon") if horizon else None

    @property
    def sign(self) -> int:
        """The sign of the objective as a whole."""
        return self.spec.sign

    def constant(self, expression: Expression | None, default: float) -> float:
        return float(evaluate(expression, self.parameters)) if expression else default

    @cached_property
    def following(self) -> Compiled:
        """The next states."""
        return Compiled(self, list(successors(self.spec).values()), logarithms=True)

    @cached_property
    def gains(self) -> Compiled:
        """The gain of each account in one period."""
        return Compiled(self, [account.gain(account.profits[DOMAIN]) for account in self.accounts])

    @cached_property
    def salvages(self) -> Compiled:
        """The salvage of each account, as a gain."""
        return Compiled(self, [account.gain(account.salvage or ZERO) for account in self.accounts])

    @cached_property
    def limits(self) -> Compiled:
        """The controls' minima, and then their maxima."""
        controls = self.spec.controls.values()
        lows, highs = [c.min or Number(-np.inf) for c in controls], [c.max or Number(np.inf) for c in controls]
        return Compiled(self, [*lows, *highs])

    @cached_property
    def defined(self) -> list[str]:
        """The definitions that need no costate."""
        return [name for name, entry in self.spec.definitions.items() if not uses_costate(entry.expression)]

    @cached_property
    def definitions(self) -> Compiled:
        return Compiled(self, [self.spec.definitions[name].expression for name in self.defined])

    def compiled(self, expressions: Sequence[Expression]) -> Compiled:
        """Further ones, with the shocks at 0."""
        return Compiled(self, [calm(self.spec, expression) for expression in expressions])

    def clipped(self, x: np.ndarray, u: np.ndarray, t: np.ndarray | float) -> np.ndarray:
        """The controls within their bounds."""
        limits = self.limits(x, t=t)
        return np.minimum(np.maximum(u, limits[:, : self.m]), limits[:, self.m :])


def whole(periods: float, place: str) -> int:
    """A number of periods. One that differs from a whole number by more than rounding is refused."""
    if not 0 <= periods <= MOST_PERIODS:
        raise InputError(f"{place}: a model with `next` runs for at most {MOST_PERIODS:,} periods, not {periods:g}.")
    if abs(periods - round(periods)) > 1e-9 * periods:
        raise InputError(f"{place}: with `next`, time counts whole periods, and {periods:g} is none.")
    return round(periods)


def _in_the_limit(expression: Expression, states: Set[str], logarithms: bool) -> Expression:
    """The expression with a tiny number for a stock of 0 that divides, so that h²/x and x·ln x have their limits."""
    if not isinstance(expression, Call):
        return expression
    *others, last = (_in_the_limit(argument, states, logarithms) for argument in expression.arguments)
    if (expression.function == "/" or (logarithms and expression.function == "log")) and names(last) & states:
        last = call("where", call("==", last, ZERO), _TINY, last)
    return Call(expression.function, (*others, last))


@compiled
def _in_blocks(address: int, z: np.ndarray, p: np.ndarray, out: np.ndarray) -> None:
    inputs, outputs = np.ones((len(z), LANES)), np.empty((len(out), LANES))
    for first in range(0, z.shape[1], LANES):
        count = min(LANES, z.shape[1] - first)
        for row in range(len(z)):
            for lane in range(count):
                inputs[row, lane] = z[row, first + lane]
        call_kernel(address, count, inputs, p, outputs)
        for row in range(len(out)):
            for lane in range(count):
                out[row, first + lane] = outputs[row, lane]
