"""The value of an expression, at a point or over arrays."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from contfish.model.expressions.functions import FUNCTIONS
from contfish.model.expressions.lookup import Lookup
from contfish.model.expressions.tree import Expression, Name, Number


def _as_number(test: np.ufunc) -> Callable[[Any, Any], Any]:
    return lambda left, right: test(left, right).astype(float)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": _as_number(np.less),
    "<=": _as_number(np.less_equal),
    ">": _as_number(np.greater),
    ">=": _as_number(np.greater_equal),
    "==": _as_number(np.equal),
    "!=": _as_number(np.not_equal),
    "and": _as_number(np.logical_and),
    "or": _as_number(np.logical_or),
    "neg": np.negative,
    **{name: function.evaluate for name, function in FUNCTIONS.items() if function.evaluate},
}


def evaluate(expression: Expression, values: Mapping[str, float | np.ndarray]) -> float | np.ndarray:
    """Return the expression's value: a float, or a new array if it uses a name whose value is one.

    Where it has no value the result is NaN or infinite, without a warning. `values` must hold every name
    in the expression but `pi`.
    """
    if isinstance(expression, Number):
        return float(expression.value)
    if isinstance(expression, Name) and type(value := values.get(expression.name)) is float:
        return value
    with np.errstate(all="ignore"):
        result = _value(expression, values)
    return np.array(result) if np.ndim(result) else float(result)


def _value(expression: Expression, values: Mapping[str, float | np.ndarray]) -> Any:
    if isinstance(expression, Number):
        return float(expression.value)
    if isinstance(expression, Name):
        return np.pi if expression.name == "pi" else np.asarray(values[expression.name], dtype=float)
    function = expression.function
    return (function if isinstance(function, Lookup) else _OPERATIONS[function])(
        *[_value(part, values) for part in expression.arguments]
    )
