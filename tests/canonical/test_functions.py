"""Every function of the model file, through its compiled kernel and its formulas."""

import math

import numpy as np
import pytest

import contfish as cf
from contfish.canonical.statement import as_written
from contfish.space.meshing import first_space

FUNCTIONS = {
    "asin(v)": math.asin,
    "acos(v)": math.acos,
    "atan(v)": math.atan,
    "atan2(v, v - 2)": lambda v: math.atan2(v, v - 2),
    "atan2(0, v - 2)": lambda v: math.pi,
    "asinh(v)": math.asinh,
    "acosh(2 + v)": lambda v: math.acosh(2 + v),
    "atanh(v)": math.atanh,
    "erf(v)": math.erf,
    "log10(v)": math.log10,
    "v * sign(v - 1)": lambda v: -v,
    "v * (floor(0.1 - 7 * v) == -5)": lambda v: v,
    "floor(log10(1000)) * atan2(1, 2) * v": lambda v: 3 * math.atan(0.5) * v,
}


def test_kernels_compute_each_function_and_its_derivative():
    states = {"v": {"rate": 0}} | {f"w{i}": {"rate": rate} for i, rate in enumerate(FUNCTIONS)}
    system, u = first_space(cf.Model(states=states).spec).at({}), np.full(len(states), 0.7)
    assert system.residual(u)[1:] == pytest.approx([f(0.7) for f in FUNCTIONS.values()], rel=1e-14)
    slopes = [(f(0.7 + 1e-6) - f(0.7 - 1e-6)) / 2e-6 for f in FUNCTIONS.values()]
    assert system.jacobian(u).dense()[1:, 0] == pytest.approx(slopes, rel=1e-8)


@pytest.mark.parametrize(
    ("rate", "latex"),
    [
        ("atan(v)", r"\arctan{\left(v \right)}"),
        ("log10(v)^2", r"\log_{10}^{2}{\left(v \right)}"),
        ("floor(v)", r"\left\lfloor{v}\right\rfloor"),
    ],
)
def test_formulas_use_the_usual_signs(rate, latex):
    assert next(as_written({"states": {"v": {"rate": rate}}}))[0].endswith(latex)


def test_the_name_of_a_function_is_still_free_for_a_parameter():
    model = cf.Model(parameters={"floor": 2.5, "sign": -1}, states={"v": {"rate": "floor(floor) + sign * v"}})
    assert cf.steady_states(model)[0]["v"] == pytest.approx(2)
