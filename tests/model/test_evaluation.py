import math

import numpy as np
import pytest

from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.functions import FUNCTIONS
from contfish.model.expressions.parser import parse


def value(text, **values):
    return evaluate(parse(text, "here"), values)


@pytest.mark.parametrize(
    "function", [name for name, f in FUNCTIONS.items() if f.arguments == 1 and name not in ("acosh", "abs", "sign")]
)
def test_functions_agree_with_the_standard_library(function):
    assert value(f"{function}(x)", x=0.7) == pytest.approx(getattr(math, function)(0.7), rel=1e-14)


def test_numbers_give_a_float_and_arrays_an_array():
    assert type(value("where(a > 1, a, 0)", a=2)) is float
    assert value("a * abs(x)", a=2, x=np.array([-1, 3])).tolist() == [2.0, 6.0]


def test_the_result_is_never_the_callers_own_array():
    x = np.zeros(2)
    assert not np.shares_memory(value("x", x=x), x)


def test_truth_is_a_number():
    assert value("(x > 0) - (x < 0) + (x > 0)", x=np.array([-2.0, 0.0, 2.0])).tolist() == [-1, 0, 2]


def test_integers_are_taken_as_floats():
    assert value("a^b", a=2, b=-1) == 0.5


def test_mod_is_periodic_through_zero():
    assert value("mod(t, 12)", t=-1.0) == 11


@pytest.mark.filterwarnings("error")
def test_where_there_is_no_value_there_is_no_warning():
    assert math.isnan(value("x^0.5", x=-1.0))
    assert value("1 / x", x=0.0) == math.inf
    assert value("where(x > 0, x * log(x), 0)", x=0.0) == 0
