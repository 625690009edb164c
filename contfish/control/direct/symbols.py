"""Expression trees as CasADi's symbols, with the switches on states and controls rounded off."""

import operator
from collections.abc import Callable, Mapping, Set
from typing import Any

import casadi as ca
import numpy as np

from contfish.model.expressions.lookup import Lookup
from contfish.model.expressions.rewriting import ZERO, replaced, terms
from contfish.model.expressions.tree import ORDERINGS, Call, Expression, Name, Number, names
from contfish.model.switching import is_truth

Symbol = Any
"""A scalar of CasADi's type SX."""

_OPERATIONS: dict[str, Callable[..., Symbol]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "and": ca.logic_and,
    "or": ca.logic_or,
    "min": ca.fmin,
    "max": ca.fmax,
    "abs": ca.fabs,
    "mod": lambda a, b: a - b * ca.floor(a / b),
    "where": ca.if_else,
}
"""All other functions have the same name in CasADi."""


class Translation:
    """Maps an expression to its symbol, given those of its names.

    Newton's method cannot come to rest on a kink. So each switch that depends on one of the `unknowns` is spread over
    a band, whose width is `ramp` times the size of the terms that are compared. With a ramp of 0 nothing is changed.
    A kink may lie at 0, so there the `sizes` of the states count too. So do those of the `controls`, where the terms
    would all vanish with these.
    """

    def __init__(
        self,
        known: Mapping[str, Symbol],
        unknowns: Set[str],
        ramp: Symbol,
        sizes: Mapping[str, float],
        controls: Mapping[str, Symbol] | None = None,
    ) -> None:
        self._unknowns, self._ramp, self._sizes = unknowns, ramp, sizes
        self._symbols: dict[Expression, Symbol] = {Name(name): ca.SX(value) for name, value in known.items()}
        self._symbols[Name("pi")] = ca.SX(np.pi)
        self._controls = {*(controls or ())}
        self._typical = Translation({**known, **controls}, set(), 0.0, {}) if controls else self

    def __call__(self, expression: Expression) -> Symbol:
        if isinstance(expression, Number):
            return ca.SX(expression.value)
        if expression not in self._symbols:
            assert isinstance(expression, Call), expression
            self._symbols[expression] = self._applied(expression)
        return self._symbols[expression]

    def _applied(self, call: Call) -> Symbol:
        function, arguments = call.function, [self(argument) for argument in call.arguments]
        if isinstance(function, Lookup):
            return _looked_up(function, *arguments)
        exact = (_OPERATIONS.get(function) or getattr(ca, function))(*arguments)
        if function in (*ORDERINGS, "min", "max", "abs") and names(call) & self._unknowns:
            excess = arguments[0] - (arguments[1] if len(arguments) > 1 else 0)
            parts = [term for side in call.arguments for _, term in terms(side)]
            measure = self
            if function not in ORDERINGS:
                parts = [replaced(term, {Name(n): Number(size) for n, size in self._sizes.items()}) for term in parts]
                if all(term == ZERO or names(term) & self._controls for term in parts):
                    measure = self._typical
            width = self._ramp * sum(ca.fabs(measure(term)) for term in parts)
            return ca.if_else(width > 0, _rounded(function, arguments, excess, width + 1e-150), exact)
        if function in ("and", "or", "where") and is_truth(call.arguments[0]) and names(call) & self._unknowns:
            return _blended(function, *arguments) if function == "where" or is_truth(call.arguments[1]) else exact
        return exact


def _looked_up(table: Lookup, argument: Symbol) -> Symbol:
    def interpolated(knots: np.ndarray, values: np.ndarray, at: Symbol) -> Symbol:
        return ca.interpolant("lookup", "linear", [knots], values)(ca.fmin(ca.fmax(at, knots[0]), knots[-1]))

    (knots, values), numbers = table.rows.T, np.arange(len(table.rows), dtype=float)
    if table.steps:
        return interpolated(numbers, values, ca.floor(interpolated(knots, numbers, argument)))
    return interpolated(knots, values, argument)


def _rounded(function: str, arguments: list[Symbol], excess: Symbol, width: Symbol) -> Symbol:
    """A kink becomes a hyperbola, whose curvature is felt from afar. A jump changes only within its band."""
    size = ca.sqrt(excess**2 + width**2 / 4)
    if function in ("min", "max"):
        return (sum(arguments) + (size if function == "max" else -size)) / 2
    s = ca.fmin(ca.fmax(excess / width, -1), 1)
    sign = s * (15 - 10 * s**2 + 3 * s**4) / 8
    return size if function == "abs" else (1 + sign) / 2 if ">" in function else (1 - sign) / 2


def _blended(function: str, truth: Symbol, *others: Symbol) -> Symbol:
    """Logic for truths between 0 and 1."""
    if function == "where":
        return ca.if_else(truth > 0, truth * others[0], 0) + ca.if_else(truth < 1, (1 - truth) * others[1], 0)
    return truth * others[0] if function == "and" else truth + others[0] - truth * others[0]
