"""Build and rewrite expression trees."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial, reduce

from contfish.model.expressions.tree import Call, Expression, Number

ZERO, ONE = Number(0.0), Number(1.0)


def call(function: str, *arguments: Expression) -> Call:
    return Call(function, arguments)


def total(terms: Iterable[Expression]) -> Expression:
    """The sum of the terms, which is 0 if there are none."""
    first, *rest = list(terms) or [ZERO]
    return reduce(partial(call, "+"), rest, first)


def replaced(expression: Expression, parts: Mapping[Expression, Expression]) -> Expression:
    """The expression with each of `parts` replaced, the largest first."""
    if expression in parts or not isinstance(expression, Call):
        return parts.get(expression, expression)
    return Call(expression.function, tuple(replaced(argument, parts) for argument in expression.arguments))


def terms(expression: Expression, sign: int = 1) -> Iterator[tuple[int, Expression]]:
    """The terms of a sum, each with the sign that it is written with."""
    match expression:
        case Call("+" | "-" as function, (left, right)):
            yield from terms(left, sign)
            yield from terms(right, sign if function == "+" else -sign)
        case Call("neg", (inner,)):
            yield from terms(inner, -sign)
        case Call("*" | "/" as function, (left, right)) if len(leading := list(terms(left, sign))) == 1:
            yield leading[0][0], call(function, leading[0][1], right)
        case _:
            yield sign, expression
