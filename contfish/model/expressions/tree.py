"""Expressions as trees: what the parser makes, and what is evaluated or differentiated."""

from collections.abc import Iterator
from dataclasses import dataclass

ELEMENTARY = (
    *("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("asin", "acos", "atan", "asinh", "acosh", "atanh", "erf"),
)
"""Smooth functions of one argument that have the same name in models, in `math` and in sympy."""


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Name:
    """A parameter, state, costate, control, field, coordinate, `t` or `pi`."""

    name: str


@dataclass(frozen=True)
class Call:
    """An operator or a function, applied.

    `+ - * / ^ < <= > >= == != and or min max mod atan2` take two arguments, `where` takes three, and
    `neg sqrt abs log10` and those in ELEMENTARY take one, as does a `Lookup`. Truth is 1 and falsehood 0.
    """

    function: str
    arguments: tuple["Expression", ...]


Expression = Number | Name | Call


def walk(expression: Expression) -> Iterator[Expression]:
    """Yield the expression and every part of it."""
    pending = [expression]
    while pending:
        part = pending.pop()
        yield part
        if isinstance(part, Call):
            pending.extend(part.arguments)


def names(expression: Expression) -> set[str]:
    return {part.name for part in walk(expression) if isinstance(part, Name)}
