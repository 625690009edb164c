"""From expression trees to sympy. No text is ever handed to sympy's parser, which runs code."""

import operator
from collections.abc import Callable

import sympy
from sympy import Expr

from contfish.canonical import functions as f
from contfish.canonical.switching import magnitude, reduced
from contfish.model.expressions.functions import FUNCTIONS, TOTALS
from contfish.model.expressions.lookup import Lookup
from contfish.model.expressions.tree import Call, Expression, Name, Number

_OWN: dict[str, Callable[..., Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "^": f.power,
    "sqrt": lambda a: f.power(a, sympy.S.Half),
    "<": f.less,
    "<=": f.at_most,
    ">": lambda a, b: f.less(b, a),
    ">=": lambda a, b: f.at_most(b, a),
    "==": f.equal,
    "!=": lambda a, b: 1 - f.equal(a, b),
    "and": f.both,
    "or": f.either,
    "min": f.minimum,
    "max": f.maximum,
    "mod": f.modulo,
    "abs": f.absolute,
    "log10": f.log10,
    "atan2": f.atan2,
    "where": f.where,
    "floor": f.floor,
    **{name: sympy.Function(name) for name in TOTALS},  # to be shown; solvers meet them as states
    "diff": lambda a, name: a.diff(name),  # for trees that the solvers build; no text parses to it
    "reduced": lambda a, *stocks: reduced(a, set(stocks)),  # likewise
    "magnitude": magnitude,  # likewise
}
SYMBOLIC = {name: getattr(sympy, name) for name in FUNCTIONS if name not in _OWN} | _OWN
"""What each operator and function of a tree becomes: our own, or else sympy's of that name."""


def symbolic(expression: Expression) -> Expr:
    """Numbers become exact fractions, so that exponents such as 0.3 and 0.7 add up to 1."""
    if isinstance(expression, Number):
        return sympy.Rational(repr(float(expression.value)))
    if isinstance(expression, Name):
        return sympy.pi if expression.name == "pi" else sympy.Symbol(expression.name)
    match expression:
        case Call("-", (whole, Call("mod", (same, Number(1.0))))) if whole == same:
            return f.floor(symbolic(whole))  # as a difference, its terms would be reordered and rounded
        case Call(Lookup() as table, (argument,)):
            return f.lookup_in(table)(symbolic(argument))
    return SYMBOLIC[expression.function](*map(symbolic, expression.arguments))
