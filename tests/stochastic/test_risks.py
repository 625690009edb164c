import numpy as np
import pytest
from scipy.stats import norm

import contfish as cf

GBM = cf.Model(
    parameters={"mu": 0.05, "sigma": 0.3},
    states={"x": {"rate": "mu * x - h", "noise": "sigma * x", "initial": 1, "min": 0}},
    controls={"h": {"min": 0}},
    define={"landed": "1000 * h"},
    objective={"discount": 0.1, "profit": "log(h)"},
)
RULE = {"h": "0.03 * x"}


def first_passage(depth, drift, sigma, t):
    """The chance that drift·t + sigma·W has fallen to −depth by t."""
    spread = sigma * np.sqrt(t)
    mirrored = np.exp(-2 * drift * depth / sigma**2) * norm.cdf((drift * t - depth) / spread)
    return norm.cdf((-depth - drift * t) / spread) + mirrored


@pytest.mark.parametrize("limit", ["x < 0.5", "landed <= 15", "0.5 > x or x > 1e9"])
def test_the_risk_is_the_first_passage_law_of_geometric_brownian_motion(limit):
    found = cf.simulate(GBM, control=RULE, limit=limit, time=20, paths=20_000)
    exact = first_passage(np.log(2), 0.02 - 0.045, 0.3, found.t[1:])
    assert found.limit_risk == pytest.approx(exact[-1], abs=2 * found.limit_risk_standard_error)
    assert found.limit_risk_standard_error == pytest.approx(np.sqrt(exact[-1] * (1 - exact[-1]) / 20_000), rel=0.05)
    assert found["limit.risk"] == pytest.approx(np.append(0, exact), abs=0.01)


def test_a_limit_changes_no_path():
    plain, watched = (cf.simulate(GBM, control=RULE, limit=limit, paths=300) for limit in (None, "x < 0.9 and t > 3.3"))
    assert np.array_equal(plain.outcomes["value"], watched.outcomes["value"])
    assert plain.limit_risk is None
    assert not watched["limit.risk"][watched.t < 3.3].any()


def test_a_limit_at_the_min_counts_each_absorption_once():
    model = cf.Model(states={"x": {"rate": 0, "noise": 1, "min": 0, "initial": 0.3}})
    found = cf.simulate(model, limit="x <= 0", time=2, paths=1000)
    assert found.limit_risk == pytest.approx(found.extinction_risk, abs=1e-6)


@pytest.mark.slow
def test_a_limit_on_a_control_follows_the_slope_of_a_feedback_policy():
    """With a log utility the best catch is the discount times the stock."""
    found = cf.simulate(GBM, policy=cf.hjb(GBM), limit="h < 0.05", time=10)
    exact = first_passage(np.log(2), -0.05 - 0.045, 0.3, 10)
    assert found.limit_risk == pytest.approx(exact, abs=2.5 * found.limit_risk_standard_error)


def test_an_ensemble_reports_at_the_times_asked_for():
    times = [0, 0.123, 1, 7 / 3, 10]
    found = cf.simulate(GBM.with_parameters({"sigma": 1e-6}), control=RULE, limit="x > 1.03", times=times, paths=10)
    assert found.t.tolist() == times
    assert found["x"] == pytest.approx(np.exp(0.02 * found.t), rel=1e-5)
    assert found["limit.risk"].tolist() == [0, 0, 0, 1, 1]


def test_without_noise_a_brief_dip_is_found_with_its_time():
    model = cf.Model(states={"x": {"rate": "y", "initial": 1}, "y": {"rate": "-x", "initial": 0}})
    path = cf.simulate(model, limit="x < -0.99999", time=5)
    assert (path.limit_risk, path.limit_time) == pytest.approx((1, np.arccos(-0.99999)), rel=1e-6)
    assert not cf.simulate(model, limit="x < -1.00001", time=5)["limit.risk"].any()


def test_on_a_domain_a_limit_holds_if_it_does_anywhere():
    model = cf.Model(
        domain={"shape": "interval", "x": [0, 1]},
        states={"v": {"rate": "-v", "diffusion": 0.1, "initial": "2 + cos(pi * x)"}},
    )
    t = cf.simulate(model, limit="v < 0.5", time=3).limit_time
    assert np.exp(-t) * (2 - np.exp(-0.1 * np.pi**2 * t)) == pytest.approx(0.5, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limit": "x"}, "is no inequality"),
        ({"limit": "x == 1"}, "is no inequality"),
        ({"limit": "mu < 1"}, "depends on no state"),
        ({"limit": "y < 1"}, "limit: unknown name 'y'"),
        ({"limit": 0.2}, "expected a condition"),
        ({"times": [1, 30], "time": 20}, "30 lies beyond the end"),
        ({"times": [-1]}, "begins at t = 0"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(cf.InputError, match=message):
        cf.simulate(GBM, control=RULE, **options)
