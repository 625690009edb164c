"""Expressions as trees: what the parser makes, and what is evaluated or differentiated."""

from collections.abc import Iterator
from dataclasses import dataclass

ORDERINGS = ("<", "<=", ">", ">=")
COMPARISONS = (*ORDERINGS, "==", "!=")
TRUTHS = (*COMPARISONS, "and", "or")
"""The operators whose value is 1 or 0."""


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

    It is one of `+ - * / ^ < <= > >= == != and or neg`, a name in `FUNCTIONS`, or a `Lookup`. Truth is 1 and
    falsehood 0.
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
