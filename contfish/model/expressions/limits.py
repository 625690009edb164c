"""Bounds on input, which keep reading, evaluation and differentiation quick and within the stack."""

import math

from contfish.errors import InputError
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import Call, Expression, Name, Number

MAX_MODEL_BYTES = 2_000_000

MAX_ENTRIES = {
    "states": 1_000,
    "controls": 1_000,
    "fields": 1_000,
    "series": 1_000,
    "define": 10_000,
    "parameters": 50_000,
}
MAX_DEFINED_PARTS = 500_000

MAX_LENGTH = 10_000
MAX_NESTING = 60
MAX_DEPTH = 200
MAX_PARTS = 20_000
MAX_EXPONENT = 1_000


def check_limits(expression: Expression, place: str) -> None:
    """Refuse an expression that is too large, or has a constant part with no finite value."""
    _check_size(expression, place)
    _constant(expression, place, power=1.0)


def _check_size(expression: Expression, place: str) -> None:
    # Parts can be shared, so a small tree in memory can be vast written out: stop counting at the limit.
    pending = [(expression, 1)]
    for _ in range(MAX_PARTS):
        part, depth = pending.pop()
        if depth > MAX_DEPTH:
            raise InputError(
                f"{place}: the expression chains more than {MAX_DEPTH} operations. "
                "Group the terms of a long sum with brackets."
            )
        if isinstance(part, Call):
            pending.extend((argument, depth + 1) for argument in part.arguments)
        if not pending:
            return
    raise InputError(f"{place}: written out in full, the expression has more than {MAX_PARTS:,} parts.")


def _constant(expression: Expression, place: str, power: float) -> float | None:
    """Return the value of an expression without names. `power` is what enclosing powers raise it to."""
    if isinstance(expression, Number):
        return expression.value
    if isinstance(expression, Name):
        return math.pi if expression.name == "pi" else None
    if expression.function == "^":
        exponent = _constant(expression.arguments[1], place, 1.0)
        power *= max(abs(exponent or 1.0), 1.0)
        if power > MAX_EXPONENT:
            raise InputError(f"{place}: a power is too large: the limit on exponents is {MAX_EXPONENT:,}.")
        values = [_constant(expression.arguments[0], place, power), exponent]
    else:
        values = [_constant(argument, place, power) for argument in expression.arguments]
    if expression.function in ("/", "mod") and values[1] == 0:
        raise InputError(f"{place}: the expression divides by zero.")
    known = [value for value in values if value is not None]
    if len(known) < len(values):
        return None
    result = float(evaluate(Call(expression.function, tuple(map(Number, known))), {}))
    if not math.isfinite(result):
        fault = "is too large" if math.isinf(result) and all(known) else "has no real, finite value"
        raise InputError(f"{place}: {_spell(expression.function, known)} {fault}.")
    return result


def _spell(function: str, values: list[float]) -> str:
    if function.isalnum():
        return f"{function}({', '.join(f'{value:g}' for value in values)})"
    return f" {function} ".join(f"({value:g})" if value < 0 else f"{value:g}" for value in values)
