"""Machine code gives what NumPy gives, one place at a time and on vectors."""

import ctypes
import itertools

import numpy as np
import pytest

from contfish.kernels.batches import LANES, batch_address
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.functions import FUNCTIONS
from contfish.model.expressions.lookup import Lookup
from contfish.model.expressions.parser import parse
from contfish.model.expressions.tree import Call, Name

NUMBERS = [-np.inf, -7.5, -1.0, -0.3, 0.0, 0.25, 1.0, 2.0, 3.5, np.inf, np.nan]
TEXTS = [
    *(f"{name}({', '.join('aba'[: function.arguments])})" for name, function in FUNCTIONS.items()),
    *(f"a {sign} b" for sign in ("+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!=", "and", "or")),
    *("-a", "a^3 * c + pi"),
]


def computed(expressions, a, b):
    z, p, out = np.zeros((2, LANES)), np.array([1.5]), np.zeros((len(expressions), LANES))
    z[:, : len(a)] = a, b
    kernel = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p] * 3)(batch_address(expressions, "ab", ["c"]))
    kernel(len(a), z.ctypes.data, p.ctypes.data, out.ctypes.data)
    return out[:, : len(a)]


def test_every_function_agrees_with_numpy_on_special_numbers():
    a, b = np.array(list(itertools.product(NUMBERS, repeat=2))).T
    expressions = [parse(text, "test") for text in TEXTS]
    for text, expression, got in zip(TEXTS, expressions, computed(expressions, a, b), strict=True):
        np.testing.assert_allclose(got, evaluate(expression, {"a": a, "b": b, "c": 1.5}), rtol=1e-15, err_msg=text)


@pytest.mark.parametrize("steps", [False, True])
@pytest.mark.parametrize("count", [2, 3, 16, 37])
def test_rows_are_looked_up_between_at_and_beyond_their_knots(count, steps):
    random = np.random.default_rng(count)
    table = Lookup(np.column_stack([np.sort(random.uniform(0, 9, count)), random.normal(size=count)]), steps)
    at = np.concatenate([table.rows[:, 0], random.uniform(-2, 11, 100)])
    np.testing.assert_allclose(computed([Call(table, (Name("a"),))], at, at)[0], table(at), rtol=0, atol=1e-13)
