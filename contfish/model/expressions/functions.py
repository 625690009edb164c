"""The functions that a model may call: the one table from which it is parsed, evaluated, derived and compiled.

A smooth function needs only its row here, if sympy, CasADi and C's library all know it by the same name.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Function(NamedTuple):
    """One row of the table of functions."""

    evaluate: Callable[..., Any] | None
    """On arrays. None if the parser writes it with other functions."""
    arguments: int = 1


FUNCTIONS = {
    "exp": Function(np.exp),
    "log": Function(np.log),
    "log10": Function(np.log10),
    "sqrt": Function(np.sqrt),
    "sin": Function(np.sin),
    "cos": Function(np.cos),
    "tan": Function(np.tan),
    "sinh": Function(np.sinh),
    "cosh": Function(np.cosh),
    "tanh": Function(np.tanh),
    "asin": Function(np.arcsin),
    "acos": Function(np.arccos),
    "atan": Function(np.arctan),
    "asinh": Function(np.arcsinh),
    "acosh": Function(np.arccosh),
    "atanh": Function(np.arctanh),
    "erf": Function(np.vectorize(math.erf, otypes=[float])),
    # The rest have a jump or a kink, which `contfish.model.switching` must know.
    "abs": Function(np.abs),
    "sign": Function(None),
    "floor": Function(None),
    "min": Function(np.minimum, 2),
    "max": Function(np.maximum, 2),
    "mod": Function(np.mod, 2),
    "atan2": Function(np.arctan2, 2),
    "where": Function(np.where, 3),
}
"""`min` and `max` also take more arguments."""

TOTALS = ("integral", "mean")
"""Functions of an integrand and, perhaps, the name of a boundary."""
