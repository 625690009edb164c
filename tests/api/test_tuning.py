import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import contfish as cf

FISHERY = cf.Model(
    states={"x": {"rate": "x * (1 - x) - E", "min": 0, "initial": 0.75}},
    controls={"E": {"min": 0}},
    objective={"discount": 0, "profit": "E"},
)


@pytest.mark.parametrize(
    ("start", "span", "best", "most"), [(0.75, 20, 0.5418805174, 5.2320146244), (0.75, 5, 0.7972940034, 1.6058896362)]
)
def test_the_best_proportional_catch_is_the_root_of_its_closed_form(start, span, best, most):
    model = cf.load("logistic_proportional", r=1)
    path = cf.tune(model, {"x": start}, vary={"p": (0, 1)}, maximize="h", time=span)
    assert (path.parameters["p"], path.value) == pytest.approx((best, most), rel=1e-7)


@pytest.mark.slow
def test_a_new_name_is_tuned_in_a_range_that_is_far_too_wide():
    path = cf.tune(FISHERY, control={"E": "a * x"}, vary={"a": (0, 1000)}, time=20)
    assert path.parameters["a"] == pytest.approx(0.5418805174, rel=1e-6)


@pytest.mark.slow
def test_two_constants_find_the_riccati_feedback_of_a_cost():
    """For x' = u and the cost ((x − 2)² + u²)/2 at the discount 1, u = k (2 − x) and J = 2k, with k² + k = 1."""
    model = cf.Model(
        states={"x": {"rate": "u"}}, controls={"u": {}}, objective={"discount": 1, "cost": "((x - 2)^2 + u^2) / 2"}
    )
    path, k = cf.tune(model, {"x": 0}, control={"u": "b - a * x"}, vary={"a": (0, 3), "b": (-1, 4)}), (5**0.5 - 1) / 2
    assert (path.parameters["a"], path.parameters["b"], path.value) == pytest.approx((k, 2 * k, 2 * k), rel=1e-5)


@pytest.mark.slow
def test_the_best_escapement_is_the_singular_stock():
    """Clark's stock, at which the marginal growth 1 − 2x equals the discount rate."""
    model = cf.Model(extends=FISHERY, objective={"discount": 0.05})
    path = cf.tune(model, control={"E": "where(x > s, 1, 0)"}, vary={"s": (0, 1)})
    assert path.parameters["s"] == pytest.approx(0.475, rel=1e-5)


def test_an_end_of_the_range_is_named():
    with pytest.warns(cf.ResultWarning, match=r"the best a is 0\.3, the upper end of its range"):
        path = cf.tune(FISHERY, control={"E": "a * x"}, vary={"a": (0.1, 0.3)}, time=20)
    assert path.value == pytest.approx(0.3 * np.log(1 + 0.75 * (np.exp(14) - 1) / 0.7), rel=1e-6)


def test_a_constant_without_effect_has_no_error_estimate():
    with pytest.warns(cf.ResultWarning) as caught:
        cf.tune(FISHERY, control={"E": "min(a, 0.1)"}, vary={"a": (0.2, 1)}, time=1)
    assert "the optimum is flat" in str(caught[-1].message)


def test_runs_that_blow_up_are_left_out():
    """x' = a x² from 1 has ∫x dt = −ln(1 − a)/a up to t = 1, and the cost of a puts the optimum at 1/2."""
    price = 4 - 4 * np.log(2)
    model = cf.Model(parameters={"a": 0}, states={"x": {"rate": "a * x^2", "initial": 1}})
    with pytest.warns(cf.ResultWarning, match="had no value, and were left out"):
        path = cf.tune(model, vary={"a": (0, 1.5)}, maximize=f"{price} * a - x", time=1)
    assert path.parameters["a"] == pytest.approx(0.5, rel=1e-6)


@pytest.mark.slow
def test_a_constant_on_an_interval_meets_the_tolerance():
    """With fixed ends, v = e^(−(π² + a)t) sin πx. The catch a·v is worth 2a/(π(ρ + π² + a)), less a/50."""
    model = cf.Model(
        domain={"shape": "interval", "x": [0, 1]},
        states={"v": {"rate": "-E * v", "diffusion": 1, "fixed": {"boundary": 0}, "initial": "sin(pi * x)"}},
        controls={"E": {}},
        objective={"discount": 1, "profit": "E * v - E / 50"},
    )
    decay = 1 + np.pi**2
    path = cf.tune(model, control={"E": "a"}, vary={"a": (0, 30)})
    assert path.parameters["a"] == pytest.approx(np.sqrt(100 * decay / np.pi) - decay, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (FISHERY, {"control": {"E": "a * x"}, "vary": {"b": (0, 1)}}, "vary: unknown parameter 'b'"),
        (FISHERY, {"control": {"E": "a * x + b"}, "vary": {"a": (0, 1)}}, "unknown name 'b'"),
        (FISHERY, {"control": {"E": "x"}, "vary": {"x": (0, 1)}}, "vary: unknown parameter 'x'"),
        (FISHERY, {"control": {"E": "a"}, "vary": {"a": (1, 0)}}, "is no range"),
        (FISHERY, {"vary": {}}, "give each constant"),
        (cf.load("logistic_proportional"), {"vary": {"p": (0, 1)}}, "say what to maximize"),
        (cf.load("logistic_proportional"), {"vary": {"p": (0, 1)}, "maximize": "hh"}, "^maximize: unknown name"),
        (FISHERY, {"control": {"E": "a"}, "vary": {"a": (0, 1)}, "risk": 0.1}, "chance of a limit"),
        (FISHERY, {"control": {"E": "a"}, "vary": {"a": (0, 1)}, "limit": "x < 0.1", "risk": 5}, "0.05 for 5%"),
        (
            cf.load("logistic_noise"),
            {"vary": {"r": (0.1, 1)}, "maximize": "x", "limit": "x < 0.1", "risk": 1e-4},
            "at least 100,000 paths",
        ),
    ],
)
def test_bad_input_is_refused(model, options, message):
    with pytest.raises(cf.InputError, match=message):
        cf.tune(model, time=1, **options)


def test_maximize_sets_an_objective_aside():
    """The catch a·x less the stock's fall is greatest at the same share as without the objective."""
    model = cf.Model(extends=FISHERY, objective={"discount": 0.3, "profit": "sqrt(E)", "horizon": 5, "salvage": "x"})
    path = cf.tune(model, control={"E": "a * x"}, vary={"a": (0, 1)}, maximize="E")
    assert (path.parameters["a"], path.value) == pytest.approx((0.7972940034, 1.6058896362), rel=1e-6)


@pytest.mark.slow
def test_without_noise_a_limit_is_never_reached():
    """From 0.75 the stock falls towards 1 − a, and is 0.6 at t = 5 for the root of its closed form."""
    exact = brentq(lambda a: (1 - a) / (1 + ((1 - a) / 0.75 - 1) * np.exp(-5 * (1 - a))) - 0.6, 0.3, 0.6)
    options = {"control": {"E": "a * x"}, "time": 5, "limit": "x < 0.6", "risk": 0}
    path = cf.tune(FISHERY, vary={"a": (0, 1)}, **options)
    assert path.parameters["a"] == pytest.approx(exact, rel=1e-5)
    assert not path["limit.risk"].any()
    assert "The loss against the best policy is not known: model, controls.E" in path.reason
    with pytest.raises(cf.ComputationError, match=r"keep clear of the limit. The nearest, a = 0\.5, give a breach"):
        cf.tune(FISHERY, vary={"a": (0.5, 1)}, **options)


GOMPERTZ = cf.Model(
    parameters={"sigma": 0.2},
    states={"x": {"rate": "x * (0.5 - 0.3 * log(x)) - h", "noise": "sigma * x", "min": 0, "initial": 1}},
    controls={"h": {"min": 0}},
    objective={"discount": 0.05, "profit": "log(h)"},
)


def test_with_noise_the_best_share_of_a_gompertz_stock_is_found_and_loses_nothing():
    """With a log utility the best of all policies takes the share ρ + b."""
    found = cf.tune(GOMPERTZ, control={"h": "s * x"}, vary={"s": (0.01, 1)}, paths=256)
    assert found.parameters["s"] == pytest.approx(0.35, rel=max(found.parameter_error, 1e-3))
    assert found.relative_loss < 1e-5


@pytest.mark.slow
def test_a_cap_on_the_risk_gives_the_share_of_the_first_passage_law_and_its_loss():
    """For geometric growth a share s is worth ln(s)/ρ − s/ρ² and a constant, and the best is ρ."""
    model = cf.Model(extends=GOMPERTZ, states={"x": {"rate": "0.1 * x - h"}}, objective={"discount": 0.1})

    def risk(share):
        drift, depth, spread = 0.08 - share, np.log(2), 0.2 * np.sqrt(10)
        mirrored = np.exp(-50 * drift * depth) * norm.cdf((10 * drift - depth) / spread)
        return norm.cdf((-depth - 10 * drift) / spread) + mirrored

    options = {"control": {"h": "s * x"}, "limit": "x < 0.5 and t < 10", "paths": 4000}
    found = cf.tune(model, vary={"s": (0.01, 0.5)}, risk=0.1, **options)
    share = found.parameters["s"]
    assert 0.099 < found.limit_risk <= 0.1
    assert share == pytest.approx(brentq(lambda s: risk(s) - 0.1, 0.01, 0.5), rel=3 * found.parameter_error)
    slope = (risk(share + 1e-6) - risk(share)) / 1e-6  # by the delta method, from the binomial error of the risk
    assert found.parameter_error == pytest.approx(np.sqrt(0.1 * 0.9 / 4000) / slope / share, rel=0.3)
    assert found.loss == pytest.approx(10 * np.log(0.1 / share) - 100 * (0.1 - share), abs=5e-3)
    with pytest.raises(cf.ComputationError, match=r"risk of the limit at 0\.1 or less. The nearest, s = 0\.2,"):
        cf.tune(model, vary={"s": (0.2, 0.5)}, risk=0.1, **options)


@pytest.mark.parametrize(("shock", "ends"), [("q", (0, 1)), ("q", (-1, 1)), ("s", (0, 1))])
def test_shocks_count_if_a_tuned_constant_switches_them_on(shock, ends):
    model = cf.Model(
        parameters={"q": 0, "s": "q"},
        shocks=["e"],
        states={"x": {"next": f"{shock} * e", "initial": 0}},
        objective={"profit": "q - x^2", "horizon": 5, "discount": 0},
    )
    best = cf.tune(model, vary={"q": ends}, paths=4000, seed=1)
    assert best.parameters["q"] == pytest.approx(5 / 8, rel=0.05)  # the value is 5 q - 4 q^2


@pytest.mark.slow
def test_noise_counts_if_it_follows_a_tuned_constant():
    model = cf.Model(
        parameters={"q": 0, "s": "q"},
        states={"x": {"rate": "0", "noise": "s", "initial": 0}},
        objective={"profit": "q - x^2", "horizon": 2, "discount": 0},
    )
    best = cf.tune(model, vary={"q": (0, 1)}, paths=4000, seed=1)
    assert best.parameters["q"] == pytest.approx(0.5, rel=0.05)  # the value is 2 q - 2 q^2


def test_the_best_constant_may_be_one_that_silences_the_shocks():
    model = cf.Model(
        parameters={"q": 0.5},
        shocks=["e"],
        states={"x": {"next": "q * e", "initial": 0}},
        objective={"profit": "1 - q - x^2", "horizon": 5, "discount": 0},
    )
    with pytest.warns(cf.ResultWarning, match="lower end of its range"):
        best = cf.tune(model, vary={"q": (0, 1)}, paths=400)
    assert (best.parameters["q"], best.value) == pytest.approx((0, 5), abs=1e-6)
