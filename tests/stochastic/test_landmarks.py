"""Seasons, pulses, thresholds, late earnings and the ends of grids, against closed forms."""

import numpy as np
import pytest
from scipy.stats import norm

import contfish as cf

STOCK = {"rate": "0.3 * B * (1 - B)", "noise": "0.2 * B", "min": 0, "initial": 1}
CLOCK = {"rate": 1, "initial": 0}


def earning(profit, discount=0.0, horizon=None, **states):
    ending = {"horizon": horizon} if horizon else {}
    return cf.Model(states=states, objective={"discount": discount, "profit": profit, **ending})


@pytest.fixture(scope="module")
def regulator():
    """The value is P (x² + σ²/ρ) and the control −P x, with P² + ρ P = 1."""
    model = cf.Model(
        parameters={"sigma": 0.1},
        states={"x": {"rate": "u", "noise": "sigma", "initial": 1}},
        controls={"u": {}},
        objective={"discount": 0.1, "cost": "x^2 + u^2"},
    )
    return model, cf.hjb(model), np.sqrt(1.0025) - 0.05


@pytest.mark.parametrize(
    ("profit", "value"),
    [("0.55 < mod(t, 1) < 0.6", 0.5), ("exp(-((t - 3.33) / 0.001)^2)", 0.001 * np.sqrt(np.pi))],
)
def test_steps_land_on_seasons_and_pulses(profit, value):
    model = earning(profit, horizon=10, B=STOCK)
    assert cf.simulate(model, paths=10).value == pytest.approx(value, rel=1e-4)
    assert cf.hjb(model).value == pytest.approx(value, rel=1e-5)


def test_random_paths_land_on_a_window_in_a_state_without_noise():
    model = earning("0.55 < mod(age, 1) < 0.6", horizon=100, B=STOCK, age=CLOCK)
    assert cf.simulate(model, paths=10).value == pytest.approx(5, rel=1e-6)
    model = earning("0.5 < p < 0.51", horizon=100, B=STOCK, p={"rate": "-0.1 * p", "initial": 1})
    assert cf.simulate(model, paths=10).value == pytest.approx(10 * np.log(1.02), rel=1e-6)


def test_landing_keeps_the_brownian_paths_and_their_law():
    noise = {"rate": 0, "noise": 1, "initial": 0}
    plain, cut = (
        cf.simulate(earning(f"x^2 * ({season})", horizon=2, x=noise), paths=4000)
        for season in ("t >= 0", "0.001 < t < 0.013")
    )
    assert cut.outcomes["x"] == pytest.approx(plain.outcomes["x"], abs=1e-12)
    assert cut.value == pytest.approx((0.013**2 - 0.001**2) / 2, abs=4 * cut.standard_error)


def test_the_grid_lands_on_a_window_and_on_a_threshold():
    window = cf.hjb(earning("20 < a < 20.1", 0.05, a=CLOCK))
    assert window.value == pytest.approx((np.exp(-1) - np.exp(-1.005)) / 0.05, rel=1e-6)
    above = cf.hjb(earning("x > 0.37", 0.5, x={"rate": 0, "noise": 1, "initial": 0}))
    assert above.value == pytest.approx(np.exp(-0.37), rel=above.error)


@pytest.mark.parametrize(
    ("profit", "value"), [("t > 150", 10 * np.exp(-15)), ("exp(0.09 * t)", 100)], ids=["late", "growing"]
)
def test_an_endless_run_goes_on_until_its_value_settles(profit, value):
    assert cf.simulate(earning(profit, 0.1, B=STOCK), paths=10).value == pytest.approx(value, rel=3e-4)


def test_an_endless_run_refuses_an_infinite_value():
    with pytest.raises(cf.ComputationError, match="may be infinite"):
        cf.simulate(earning("exp(0.11 * t)", 0.1, B=STOCK), paths=10)


def test_a_collapse_under_a_cost_that_has_a_pole_there_is_named():
    stock = {"rate": "0.8 * B * (1 - B) - 0.25", "noise": "0.01 * B", "min": 0, "initial": 0.9}
    model = earning("0.25 * (1 - 0.1 / B)", 0.05, B=stock)
    with pytest.raises(cf.ComputationError, match=r"'B' collapses to 0, first by t = 1[01]\."):
        cf.simulate(model, paths=10)
    with pytest.raises(cf.ComputationError, match="'B' collapses to its min"):
        cf.hjb(model)


def test_a_policy_is_not_followed_beyond_its_grid(regulator):
    model, policy, _ = regulator
    with pytest.raises(cf.InputError, match="outside the grid of the policy"):
        cf.simulate(model, {"x": 10}, policy=policy)
    with pytest.raises(cf.ComputationError, match="leave the policy's grid"):
        cf.simulate(model.with_parameters({"sigma": 8}), policy=policy, paths=50)


def test_the_value_is_right_up_to_the_end_of_the_grid(regulator):
    _, policy, P = regulator
    x = policy["x"]
    assert (np.abs(policy["value"] - P * (x**2 + 0.1)) <= policy["value.error"] + 1e-9).all()
    assert policy.at(x=x[-1]) == pytest.approx({"value": P * (x[-1] ** 2 + 0.1), "u": -P * x[-1]}, rel=1e-3)


@pytest.mark.parametrize(("sigma", "rho"), [(0.1, 0.05), (0.15, 0.08)])
@pytest.mark.parametrize("start", [1e-3, 1, 1e6, 1e9])
def test_reserves_whose_utility_has_no_floor(sigma, rho, start):
    """The catch is a R, with a = (ρ − σ²)/2, and the value −1/(a² R). Near R = 0, rounding could hide what it costs."""
    model = cf.Model(
        states={"R": {"rate": "-q", "noise": f"{sigma} * R", "min": 0}},
        controls={"q": {"min": 0}},
        objective={"discount": rho, "profit": "-1 / q"},
    )
    assert cf.hjb(model, {"R": start}).value == pytest.approx(-4 / (rho - sigma**2) ** 2 / start, rel=1e-5)


def test_a_peak_beyond_a_fixed_cost_is_found_in_any_units():
    """Pulses of h = 0.4 K earn 0.2 per unit, so the golden rule is x = 0.475 K, and the value 0.2 (x − x²/K)/ρ."""
    model = cf.Model(
        states={"x": {"rate": "x * (1 - x / 2e6) - h", "min": 0}},
        controls={"h": {"min": 0}},
        objective={"discount": 0.05, "profit": "h - h^2 / 2e6 - 3.2e5 * sign(h)"},
    )
    assert cf.hjb(model, {"x": 0.95e6}).value == pytest.approx(0.9975 * 2e6, rel=1e-6)


@pytest.mark.slow
def test_two_controls_that_share_a_fixed_cost_pulse_together():
    """With L = F = h, it is the model above."""
    model = cf.Model(
        states={"x": {"rate": "x * (1 - x / 1e4) - sqrt(L * F)", "min": 0}},
        controls={"L": {"min": 0}, "F": {"min": 0}},
        objective={"discount": 0.05, "profit": "sqrt(L * F) - (L^2 + F^2) / 2e4 - 1600 * (L + F > 0)"},
    )
    assert cf.hjb(model, {"x": 4750}).value == pytest.approx(9975, rel=1e-6)


def test_a_density_resolves_a_narrow_window():
    found = cf.density(earning("1.37 < x < 1.3705", x={"rate": "-x", "noise": "sqrt(2)"}))
    assert found.values["profit"] == pytest.approx(norm.sf(1.37) - norm.sf(1.3705), rel=1e-6)


def test_the_error_covers_growth_without_end():
    """The value is that of direct collocation."""
    model = cf.Model(
        states={"k": {"rate": "k^0.3 + 0.2 * k^3 / (900 + k^2) - 0.1 * k - c", "min": 0}},
        controls={"c": {"min": 0}},
        objective={"discount": 0.04, "profit": "-1 / c"},
    )
    found = cf.hjb(model, {"k": 14})
    assert found.value == pytest.approx(-16.994709, rel=found.error + 3e-8)


def test_every_switching_stock_is_found():
    """They are the stock at which fishing starts to pay, the critical size, and that of the golden rule."""
    model = cf.Model(
        states={"B": {"rate": "0.33128 * B * (1 - B / 237371) * (B / 80000 - 1) - 2.693e-9 * E * B", "min": 0}},
        controls={"E": {"min": 0, "max": 1.5e8}},
        objective={"discount": 0.05, "profit": "(2500 * 2.693e-9 * B - 0.4) * E"},
    )
    found = cf.hjb(model, {"B": 68825})
    assert found.switches == pytest.approx((0.4 / 2500 / 2.693e-9, 80000, 175856.12), rel=2e-5)


@pytest.mark.slow
def test_a_policy_that_pulses_has_one_switching_stock():
    """Pulses of E = 2 earn (x − 0.1) E, whose golden rule is 2x² − 1.05 x = 0.005."""
    model = cf.Model(
        states={"x": {"rate": "x * (1 - x) - E * x", "min": 0}},
        controls={"E": {"min": 0, "max": 2}},
        objective={"discount": 0.05, "profit": "E * x - 0.3 * E + 0.1 * E^2"},
    )
    assert cf.hjb(model, {"x": 0.9}).switches == pytest.approx((np.roots([2, -1.05, -0.005]).max(),), rel=1e-4)
