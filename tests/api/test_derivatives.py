"""Derivatives of steady states and events, against closed forms."""

import math

import numpy as np
import pytest

import contfish as cf


def close(expected):
    return pytest.approx(expected, rel=1e-7, abs=1e-9)


def quota(M=3e6):
    return cf.load("logistic_quota").with_parameters({"M": M, "u": 0.15 * M})


def test_a_state_has_them_for_every_parameter():
    state = cf.steady_states(quota(1))[0]
    x, slope = state["x"], 0.8 * (1 - 2 * state["x"])
    expected = {"r": -x * (1 - x) / slope, "M": -0.8 * x**2 / slope, "u": 1 / slope}
    assert {name: each["x"] for name, each in state.derivatives().items()} == close(expected)


def test_a_fold_moves_as_the_maximum_sustainable_yield():
    (fold,) = cf.trace(quota(), "u", (0, 1e6)).folds
    assert fold.derivatives()["M"] == close({"u": 0.2, "x": 0.5, "h": 0.2})
    assert fold.derivatives("r")["u"] == close(3e6 / 4)
    assert list(fold.derivatives()) == ["r", "M"]


def test_a_parameter_that_follows_the_varied_one_is_set_free():
    model = cf.Model(parameters={"a": 1, "b": "2 * a", "c": 1}, states={"x": {"rate": "a + b - c - x^2", "guess": 1}})
    (fold,) = cf.trace(model, "a", (0, 2)).folds
    assert (fold.derivatives("c")["a"], fold.derivatives("b")["a"]) == close((1 / 3, -1))


def brusselator():
    states = {"x": {"rate": "a - (b + 1) * x + x^2 * y", "guess": 1}, "y": {"rate": "b * x - x^2 * y", "guess": 1}}
    return cf.Model(parameters={"a": 1.5, "b": 1}, states=states)


def test_a_hopf_point_moves_along_its_curve():
    (hopf,) = cf.trace(brusselator(), "b", (1, 5)).hopf_points  # b = 1 + a², x = a and y = b / a
    assert hopf.derivatives("a") == close({"b": 3, "x": 1, "y": 1 - 1 / 1.5**2})


def test_a_branch_point_moves_unless_it_dissolves():
    states = {
        "x": {"rate": "r * x * (1 - x / K) - x * y", "guess": "K"},
        "y": {"rate": "c * x * y - m * y + stocking", "guess": 0},
    }
    model = cf.Model(parameters={"r": 1, "K": 2, "c": 0.5, "m": 3, "stocking": 0}, states=states)
    invasion = cf.trace(model, "K", (1, 10)).branch_points[0]  # K = m / c
    assert invasion.derivatives("c") == close({"K": -12, "x": -12, "y": 0})
    assert math.isnan(invasion.derivatives()["stocking"]["K"])
    with pytest.raises(cf.ComputationError, match="dissolves"):
        invasion.derivatives("stocking")


def test_events_on_a_domain_follow_its_length_and_diffusion():
    state = {"rate": "a * exp(u)", "diffusion": "D", "fixed.boundary": 0, "guess": 0}
    domain = {"shape": "interval", "x": [0, "l"]}
    model = cf.Model(parameters={"a": 0.1, "D": 2, "l": 3}, domain=domain, states={"u": state})
    (fold,) = cf.trace(model, "a", (0.01, 1), stop="u.max > 2").folds  # a = 3.5138 D / l²
    found = fold.derivatives()
    assert (found["D"]["a"], found["l"]["a"]) == close((fold["a"] / 2, -2 * fold["a"] / 3))
    assert found["l"]["u.max"] == pytest.approx(0, abs=1e-7)


def test_python_equations_have_them_too():
    equations = cf.Equations(lambda u, p: p["a"] + p["b"] * u - u**3, [2.0], {"a": 2.0, "b": 3.0})
    fold = cf.trace(equations, "a", (-3, 3)).folds[0]  # a = ∓2 (b / 3)^1.5
    assert fold.derivatives("b")["a"] == pytest.approx(np.sign(fold["a"]), rel=1e-5)


def test_under_a_hazard_they_are_those_of_what_is_reported():
    state = cf.steady_states(cf.load("regime_shift"))[0]
    branch = cf.trace(state, "a", (2.999, 3.001))
    assert branch.at(a=3)[0]["profit"] == close(state["profit"])
    expected = {name: (branch[name][-1] - branch[name][0]) / 0.002 for name in [*state.values, "value"]}
    assert state.derivatives("a") == pytest.approx(expected, rel=1e-5)


def test_a_cycle_grows_and_slows():
    states = {"x": {"rate": "x * (a - x^2 - y^2) - w * y", "guess": 0}, "y": {"rate": "y * (a - x^2 - y^2) + w * x"}}
    model = cf.Model(parameters={"a": -1, "w": 2}, define={"square": "x^2"}, states=states)
    found = cf.cycles(model, "a", (-1, 0.25))[0][-1].derivatives()  # a circle of radius √a
    assert (found["a"]["x.max"], found["a"]["square"]) == pytest.approx((1, 0.5), rel=1e-5)
    assert (found["w"]["period"], found["a"]["period"]) == pytest.approx((-math.pi / 2, 0), abs=1e-6)
