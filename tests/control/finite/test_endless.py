"""Infinite horizons without a target, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import contfish as cf


def stock(rate, profit, discount, **parameters):
    return cf.Model(
        parameters=parameters,
        states={"x": {"rate": rate, "min": 0}},
        controls={"h": {"min": 0}},
        objective={"discount": discount, "profit": profit},
    )


def cake(**parameters):
    """With m = 2 (ρ − g) − r, the catch is m·x and the value 2·√(x/m)."""
    return stock("r * x - h", "2 * exp(g * t) * sqrt(h)", 0.05, **parameters)


@pytest.mark.parametrize(("r", "g"), [(0, 0), (0.05, 0.01)])
def test_a_stock_that_dwindles_or_grows_for_ever_under_a_trend_in_its_price(r, g):
    path, m = cf.optimal_path(cake(r=r, g=g), {"x": 3e6}), 2 * (0.05 - g) - r
    assert path.target is None
    assert path.error < 1e-5
    assert path.value == pytest.approx(2 * np.sqrt(3e6 / m), rel=path.error)
    assert path.t[-1] > 80
    assert path["h"] == pytest.approx(m * 3e6 * np.exp((r - m) * path.t), rel=1e-4, abs=1)


def test_an_infinite_value_is_not_reported():
    path = cf.optimal_path(cake(r=0, g=0.06), {"x": 1})
    assert (path.reached, path.value) == (False, None)
    assert "may be infinite" in path.reason


def depensation(r):
    return stock("r * x * (x / 0.3 - 1) * (1 - x) - h", "h - h^2 - 0.01", 0.1, r=r)


def test_a_mine_is_exhausted_by_hotellings_rule_and_its_fixed_cost_goes_on():
    end = brentq(lambda t: (t - 10 * (1 - np.exp(-0.1 * t))) / 2 - 4, 0, 100)
    value = quad(lambda t: np.exp(-0.1 * t) * (1 - np.exp(0.2 * (t - end))) / 4, 0, end)[0] - 0.1
    path = cf.optimal_path(depensation(0), {"x": 4})
    assert path.value == pytest.approx(value, rel=1e-6)
    assert path.switches == {"h": [(pytest.approx(end, rel=1e-5), "min")]}


def test_extinction_beats_a_saddle_point_that_can_be_reached():
    """The value follows from the HJB equation, solved for V' and integrated from the empty stock."""

    def slope(x, value):
        growth = 0.3 * x * (x / 0.3 - 1) * (1 - x)
        return 1 - 2 * growth - 2 * np.sqrt(np.abs(growth**2 - growth + 0.1 * value))

    value = solve_ivp(slope, (0, 0.32), [0.0], rtol=1e-10, atol=1e-13).y[0, -1] - 0.1
    best, conserving = cf.optimal_path(depensation(0.3), {"x": 0.32}).candidates
    assert (best.target, best.reason) == (None, "it uses up x in a finite time")
    assert best.value == pytest.approx(value, rel=1e-6)
    assert conserving.value < best.value - 0.01


@pytest.mark.slow
def test_a_costate_that_changes_sign_does_not_cut_the_samples_short():
    """In Bass's model of diffusion a buyer is first worth the imitators, and later is one customer fewer."""
    sales = "(0.02 + 0.4 * x) * (1 - x) * exp(-p)"
    model = cf.Model(
        states={"x": {"rate": sales, "initial": 0, "min": 0, "max": 1}},
        controls={"p": {}},
        objective={"profit": f"(p - 0.3) * {sales}", "discount": 0.08},
    )
    path = cf.optimal_path(model)
    assert path["lambda_x"][0] > 0 > path["lambda_x"][-1]
    assert cf.simulate(model, policy=path).value == pytest.approx(path.value, rel=1e-3)
