"""Jumps, windows, pulses and late earnings, against closed forms."""

import gc
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import quad

import contfish as cf


def earning(profit, discount=0.0, **rates):
    states = {name: {"rate": rate, "initial": initial} for name, (rate, initial) in rates.items()}
    return cf.Model(states=states, objective={"discount": discount, "profit": profit})


@pytest.mark.parametrize(
    ("profit", "value"),
    [
        ("where(20 < age < 21, 1, 0)", 1),
        ("abs(age - 20) < 0.01", 0.02),
        ("(0.3 < mod(age, 10) < 0.4)", 0.5),
        ("exp(-((age - 20) / 0.001)^2)", 0.001 * np.sqrt(np.pi)),
        ("age * (41 - age) > 420", 1),
    ],
)
def test_a_window_in_a_state_is_not_stepped_over(profit, value):
    assert cf.simulate(earning(profit, age=(1, 0)), time=50).value == pytest.approx(value, rel=1e-5)


def test_a_catch_in_a_window_of_age():
    model = cf.Model(
        define={"h": "where(20 < age < 21, 0.5 * x, 0)"},
        states={"age": {"rate": 1, "initial": 0}, "x": {"rate": "x * (1 - x) - h", "initial": 1}},
        objective={"discount": 0.05, "profit": "h"},
    )
    exact = quad(lambda s: np.exp(-0.05 * (20 + s)) * 0.5 / (2 - np.exp(-s / 2)), 0, 1)[0]
    assert cf.simulate(model, time=50).value == pytest.approx(exact, rel=1e-5)


def test_a_threshold_that_is_barely_passed():
    thrown = earning("x > 49.995", x=("v", 0), v=(-1, 10))
    assert cf.simulate(thrown, time=27).value == pytest.approx(0.2, rel=1e-4)


def test_a_window_in_a_state_on_an_interval():
    model = cf.Model(
        domain={"x": [0, 2]},
        states={"v": {"rate": 1, "diffusion": 1, "initial": 0}},
        objective={"discount": 0, "profit": "20 < v < 21"},
    )
    assert cf.simulate(model, time=50).value == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("friction", ["sign(v)", "v / abs(v)", "where(v > 0, 1, -1)", "2 * floor(v / 9) + 1"])
def test_dry_friction_holds_a_block_however_it_is_written(friction):
    """It slows at the rate 1/2, and so stops after a way of 1."""
    final = cf.simulate(earning(0, x=("v", 0), v=(f"0.5 - ({friction})", 1)), time=10).final
    assert (final["x"], final["v"]) == pytest.approx((1, 0), abs=1e-5)


def test_a_block_that_friction_holds_from_the_start():
    assert cf.simulate(earning(1, v=("0.5 - sign(v)", 0)), time=10).final["v"] == pytest.approx(0, abs=1e-7)


def test_a_catch_may_stand_in_a_quotient_and_in_a_condition():
    """The catch takes x from 2 to 1 by t = 1, and then what grows: 1/2 at the rate 3/2, for a third of the time."""
    model = cf.Model(
        states={"x": {"rate": "0.5 - h", "min": 0, "initial": 2}},
        controls={"h": {"law": "1.5 * (x - 1 > 0)"}},
        objective={"discount": 0, "profit": "h / max(x, 3) + (h - 9 > 0)"},
    )
    assert cf.simulate(model, time=4).value == pytest.approx((1.5 + 3 * 0.5) / 3, rel=1e-5)


def logistic(t):
    return 1e6 / (1 + (1e6 - 1) * np.exp(-0.1 * t))


@pytest.mark.parametrize(
    ("profit", "start", "early"),
    [("where(t > 150, x, 0)", 150, 0), ("where(t > 900, x, 0)", 900, 0), ("1 + 1e9 * x * (t > 300)", 300, 10)],
)
def test_earnings_that_start_late_are_counted(profit, start, early):
    late = quad(lambda s: np.exp(-0.1 * s) * logistic(start + s), 0, 400)[0] * np.exp(-0.1 * start)
    found = cf.simulate(earning(profit, 0.1, x=("0.1 * x * (1 - x / 1e6)", 1)))
    assert found.value == pytest.approx(early + late * (1e9 if early else 1), rel=1e-5, abs=0)


def test_a_value_that_is_all_salvage():
    model = cf.Model(
        states={"x": {"rate": "x * (1 - x)", "initial": 0.2}},
        objective={"discount": 0.05, "horizon": 5, "profit": 0, "salvage": "x"},
    )
    assert cf.simulate(model).value == pytest.approx(np.exp(-0.25) / (1 + 4 * np.exp(-5)), rel=1e-7)


@pytest.mark.parametrize("bounds", [{"min": 0}, {}])
def test_a_collapse_under_a_cost_that_has_a_pole_there_is_named(bounds):
    model = cf.Model(
        states={"B": {"rate": "0.8 * B * (1 - B) - h", "initial": 0.9, **bounds}},
        controls={"h": {"law": 0.25}},
        objective={"discount": 0.05, "profit": "(1 - 0.1 / B) * h"},
    )
    with pytest.raises(cf.ComputationError, match=r"t = 10\.5967.*'B' collapses to 0"):
        cf.simulate(model)


def test_the_integrator_keeps_no_memory():
    model = cf.Model(
        domain={"x": [0, 1], "elements": 8},
        states={"v": {"rate": "(mod(t, 1) < 0.5) - v", "diffusion": 1, "initial": 0}},
    )
    cf.simulate(model, time=1)
    tracemalloc.start()
    try:
        cf.simulate(model, time=3)
        gc.collect()
        assert tracemalloc.get_traced_memory()[0] < 200_000
    finally:
        tracemalloc.stop()
