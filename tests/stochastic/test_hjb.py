import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.linalg import solve_continuous_are

import contfish as cf

PAPER = {"X": (0, "2 * K", 75), "t": 150}

# The figures for halibut are those of an independent monotone solver on a grid in log X, extrapolated in time.


def test_the_best_policy_for_halibut(halibut_policy):
    assert halibut_policy.value == pytest.approx(415.590e6, rel=1e-4)
    assert halibut_policy.error < 1e-4
    assert halibut_policy.undiscounted == pytest.approx(1132.2e6, rel=4e-4)
    assert halibut_policy.switch / 80.5e6 == pytest.approx(0.4355, abs=5e-4)
    assert halibut_policy.at(X=40.25e6) == pytest.approx({"value": halibut_policy.value, "E": 0.7 * 0.71 / 3.3e-6})
    late = halibut_policy["E"][np.searchsorted(halibut_policy["t"], 45)]
    assert halibut_policy["X"][np.argmax(late > 75_000)] / 80.5e6 == pytest.approx(0.422, abs=5e-3)


def test_the_value_of_a_constant_effort():
    constant = cf.hjb(cf.load("halibut"), control={"E": 104540.105})
    assert (constant.value, constant.undiscounted) == pytest.approx((396.922e6, 1076.3982e6), rel=2e-6)


def test_the_published_scheme_on_its_own_grid_admits_its_error():
    with pytest.warns(cf.ResultWarning, match="misses the tolerance"):
        found = cf.hjb(cf.load("halibut"), method="crank-nicolson", grid=PAPER)
    assert found.value == pytest.approx(415.706e6, abs=600)
    assert found.error == pytest.approx(415.706 / 415.590 - 1, rel=0.2)


def test_the_monotone_scheme_is_of_second_order_where_noise_dominates(reserve, roots):
    exact = 0.75 / 0.1 * (1 - np.exp(2 * roots(-0.25)[0]))
    errors = [
        cf.hjb(reserve, control={"h": 0.75}, grid={"x": (0, 80, cells)}, tolerance=0.1).value - exact
        for cells in (160, 320)
    ]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.02)


@pytest.mark.slow
def test_two_states_match_the_riccati_solution():
    unit = 1e7
    model = cf.Model(
        parameters={"s": 0.5 * unit},
        states={"a": {"rate": "b", "noise": "s"}, "b": {"rate": "k - a - 0.2 * b", "noise": "s"}},
        controls={"k": {}},
        objective={"discount": 0.1, "cost": "a^2 + b^2 + k^2"},
    )
    P = solve_continuous_are(np.array([[0, 1], [-1, -0.2]]) - 0.05 * np.eye(2), [[0], [1]], np.eye(2), [[1]])
    found = cf.hjb(model, {"a": unit, "b": 0})
    assert found.value == pytest.approx(unit**2 * (P[0, 0] + 0.25 * np.trace(P) / 0.1), rel=1e-5)
    assert found.at(a=0.5 * unit, b=-unit)["k"] == pytest.approx(-P[1] @ [0.5, -1] * unit, rel=1e-4)


def test_two_states_with_a_horizon_and_a_salvage_value_match_the_riccati_equation():
    model = cf.Model(
        states={"a": {"rate": "b - a", "noise": 0.5}, "b": {"rate": "k", "noise": 0.5}},
        controls={"k": {}},
        objective={"discount": 0, "cost": "a^2 + k^2", "horizon": 1, "salvage": "a^2 + 2 * b^2"},
    )
    A = np.array([[-1, 1], [0, 0]])

    def backward(t, y):
        P = y[:4].reshape(2, 2)
        return [*(A.T @ P + P @ A - np.outer(P[1], P[1]) + np.diag([1, 0])).ravel(), 0.25 * np.trace(P)]

    *P, rest = solve_ivp(backward, (0, 1), [1, 0, 0, 2, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    assert cf.hjb(model, {"a": 1, "b": 1}, tolerance=3e-3).value == pytest.approx(sum(P) + rest, rel=1e-4)


@pytest.mark.parametrize("start", [0.3, 0.81, 0.83, 2.0])
def test_without_noise_it_agrees_with_the_best_canonical_path(start):
    lake = cf.load("shallow_lake")
    assert cf.hjb(lake, {"P": start}).value == pytest.approx(cf.optimal_path(lake, {"P": start}).value, rel=1e-4)


def test_the_value_of_the_lake_has_its_kink_at_the_skiba_point():
    found = cf.hjb(cf.load("shallow_lake"), {"P": 0.8}, tolerance=1e-6)
    P, slopes = found["P"], np.diff(found["value"]) / np.diff(found["P"])
    inside = (P[1:-1] > 0.5) & (P[1:-1] < 1.4)
    assert P[1:-1][inside][np.diff(slopes)[inside].argmax()] == pytest.approx(0.8183589, abs=2e-3)
    assert found.at(P=0.822)["k"] > 1.5 * found.at(P=0.815)["k"]


def test_a_linear_control_without_noise_steers_to_the_golden_rule():
    """Full effort down to K(1 − δ/r)/2, and then the effort that holds the stock there (Clark, 1976)."""
    model = cf.Model(extends="halibut", parameters={"sigma": 0, "c1": 0, "c2": 0}, objective={"horizon": False})
    r, K, delta, share = 0.71, 80.5e6, 0.05, 0.7 * 0.71
    golden, capacity = K * (1 - delta / r) / 2, K * (1 - share / r)
    arrival = np.log((capacity / (K / 2) - 1) / (capacity / golden - 1)) / (r - share)
    approach, _ = quad(
        lambda t: np.exp(-delta * t) * share * capacity / (1 + (2 * capacity / K - 1) * np.exp((share - r) * t)),
        0,
        arrival,
    )
    exact = 1.59 * (approach + np.exp(-delta * arrival) * r * golden * (1 - golden / K) / delta)
    found = cf.hjb(model)
    assert (found.value, found.switch) == pytest.approx((exact, golden), rel=1e-4)


def test_a_stock_that_can_be_ruined_is_drawn_on_above_a_threshold(reserve, roots):
    """V is a sum of exponentials below the threshold, tends to most/ρ above it, and has slope 1 there."""
    (a, b), (c, _) = roots(0.5), roots(-0.5)
    level = 1 / 0.1 + 1 / c
    threshold = np.log((1 - level * a) / (1 - level * b)) / (b - a)
    found = cf.hjb(reserve, {"x": 0.5})
    exact = level * (np.exp(0.5 * b) - np.exp(0.5 * a)) / (np.exp(threshold * b) - np.exp(threshold * a))
    assert (found.value, found.switch) == pytest.approx((exact, threshold), rel=1e-4)


def test_a_profit_that_has_no_value_at_the_min():
    model = cf.Model(
        states={"x": {"rate": "0.02 * x - h", "noise": "0.2 * x", "min": 0}},
        controls={"h": {"min": 0}},
        objective={"discount": 0.05, "profit": "log(h)"},
    )
    found = cf.hjb(model, {"x": 1e-6})
    assert found.value == pytest.approx((np.log(0.05e-6) + (0.02 - 0.05 - 0.02) / 0.05) / 0.05, rel=1e-4)
    assert found.at(x=1e-6)["h"] == pytest.approx(0.05e-6, rel=1e-2)


def test_two_controls_of_which_one_scales_the_noise_solve_mertons_problem():
    model = cf.Model(
        states={"x": {"rate": "(0.02 + 0.04 * w) * x - h", "noise": "0.3 * w * x", "min": 0}},
        controls={"h": {"min": 0}, "w": {}},
        objective={"discount": 0.1, "profit": "2 * sqrt(h)"},
    )
    spending = 2 * 0.1 - 0.02 - (0.04 / 0.3) ** 2
    assert cf.hjb(model, {"x": 1000}).at(x=1000) == pytest.approx(
        {"value": 2 * np.sqrt(1000 / spending), "h": 1000 * spending, "w": 0.08 / 0.09}, rel=1e-3
    )


@pytest.mark.slow
def test_a_seasonal_price_is_integrated_over_every_season():
    model = cf.Model(
        period=1,
        states={"x": {"rate": "-0.1 * x", "noise": "0.3 * x", "initial": 1}},
        controls={"k": {"min": 0, "max": 1}},
        objective={"discount": 0, "profit": "k * x * sin(2 * pi * t)", "horizon": 16},
    )
    exact = sum(quad(lambda t: np.exp(-0.1 * t) * np.sin(2 * np.pi * t), i, i + 0.5)[0] for i in range(16))
    assert cf.hjb(model).value == pytest.approx(exact, rel=1e-4)


@pytest.mark.slow
def test_the_engine_traces_the_value_and_the_threshold(reserve, tmp_path):
    cf.hjb(reserve, vary={"sigma": (0.5, 1.5)}, at=0.8, file=tmp_path / "reserve.h5")
    with cf.open(tmp_path / "reserve.h5") as stored:
        branch = stored["b1"]
    assert branch.ends == ("range", "range")
    assert (np.diff(branch["value"]) < 0).all()
    for point in (*branch.events, *branch.at(sigma=1.3)):
        direct = cf.hjb(point.model)
        assert (point.value, point["switch"]) == pytest.approx((direct.value, direct.switch), rel=1e-4)
    assert [point["sigma"] for point in branch.events] == [0.8]


def test_an_infinite_value_is_not_reported():
    model = cf.Model(
        states={"x": {"rate": "0.2 * x", "noise": "0.1 * x", "initial": 1}},
        objective={"discount": 0.1, "profit": "x"},
    )
    with pytest.raises(cf.ComputationError, match="may be infinite"):
        cf.hjb(model)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"states": {"y": {"rate": 0}, "z": {"rate": 0}}}, {}, "3 states, and hjb takes at most 2"),
        ({"controls": {"h": {"max": False}}}, {}, "needs both a min and a max"),
        ({"parameters": {"rho": 0}}, {}, "no discounting and no horizon"),
        ({}, {"control": {"h": "sin(t)"}}, "needs an objective.horizon"),
        ({}, {"method": "crank-nicholson"}, "Did you mean 'crank-nicolson'"),
        ({}, {"method": "crank-nicolson"}, "needs a finite horizon"),
        ({}, {"grid": {"x": (0, 1, 10)}}, "must hold the start"),
        ({}, {"vary": {"rho": (0, 1)}}, "no discounting"),
    ],
)
def test_what_it_cannot_solve_is_refused(reserve, changes, options, message):
    with pytest.raises(cf.InputError, match=message):
        cf.hjb(cf.Model(extends=reserve, **changes), **options)


@pytest.mark.parametrize("noise", [0.01, 0.03])
def test_a_faint_noise_is_not_lost_in_upwind_differences(noise):
    """The value is P x² + c, and c is a ten-thousandth to a thousandth of it."""
    model = cf.Model(
        parameters={"s": noise},
        states={"x": {"rate": "u", "noise": "s", "initial": 1}},
        controls={"u": {}},
        objective={"discount": 0, "cost": "x^2 + u^2", "horizon": 2},
    )
    assert cf.hjb(model).value == pytest.approx(np.tanh(2) + noise**2 * np.log(np.cosh(2)), rel=1e-5)


def test_time_steps_keep_to_the_seasons():
    """Five open quarters, each of which earns its discounted length."""
    model = cf.Model(
        period=1,
        states={"x": {"rate": "-x", "noise": 1, "initial": 0}},
        objective={"discount": 0.3, "horizon": 5, "profit": "where(mod(t, 1) < 0.25, 1, 0) * k"},
        controls={"k": {"min": 0, "max": 1}},
    )
    found = cf.hjb(model)
    assert found.value == pytest.approx(np.exp(-0.3 * np.arange(5)).sum() * (1 - np.exp(-0.075)) / 0.3, rel=1e-8)


def test_a_stock_that_grows_geometrically_is_harvested_at_the_discount_rate():
    """With a log utility, V = ln(x)/ρ + (ln ρ + (g − ρ − σ²/2)/ρ)/ρ."""
    model = cf.Model(
        states={"x": {"rate": "0.1 * x - h", "noise": "0.2 * x", "min": 0, "initial": 1}},
        controls={"h": {"min": 0}},
        objective={"discount": 0.1, "profit": "log(h)"},
    )
    assert cf.hjb(model).value == pytest.approx(10 * (np.log(0.1) - 0.2), rel=1e-5)
