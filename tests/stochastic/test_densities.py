import numpy as np
import pytest
from scipy import stats

import contfish as cf


def one_state(rate, noise, **keys):
    return cf.Model(states={"x": {"rate": rate, "noise": noise, **keys}})


@pytest.mark.parametrize("sigma", [1e-4, 0.1, 1.0, 1.26])
def test_the_logistic_stock_has_a_gamma_law(sigma):
    found, law = (
        cf.density(cf.load("logistic_noise", sigma=sigma)),
        stats.gamma(1.6 / sigma**2 - 1, scale=sigma**2 / 1.6),
    )
    assert [found.values[name] for name in ("x", "x.sd")] == pytest.approx([law.mean(), law.std()], rel=1e-6)
    assert found.values["x.q95"] == pytest.approx(law.ppf(0.95), rel=1e-3)
    assert found["x.density"] == pytest.approx(law.pdf(found["x"]), rel=1e-5)


@pytest.mark.parametrize(
    ("model", "law"),
    [
        (one_state("-0.5 * x * log(x / 3e8)", "0.4 * x", min=0), stats.lognorm(0.4, scale=3e8 * np.exp(-0.16))),
        (one_state("2 * (-4e-6 - x)", 1e-7), stats.norm(-4e-6, 0.5e-7)),
        (one_state("2 - 5 * x", "sqrt(x * (1 - x))", min=0, max=1), stats.beta(4, 6)),
    ],
    ids=["Gompertz", "Ornstein-Uhlenbeck", "Wright-Fisher"],
)
def test_other_growth_laws(model, law):
    values = cf.density(model).values
    assert (values["x"], values["x.sd"]) == pytest.approx((law.mean(), law.std()), rel=1e-6)


def test_a_moment_that_does_not_exist_is_nan():
    """The law is inverse Gamma with shape 1.5."""
    values = cf.density(one_state("1 - 0.25 * x", "x", min=0)).values
    assert values["x"] == pytest.approx(4, rel=1e-5)
    assert np.isnan(values["x.sd"])


@pytest.mark.parametrize(
    "model",
    [
        cf.load("logistic_noise", sigma=1.27),
        one_state("x * (1 - x) - 0.01", "0.1 * x", min=0),
        one_state("x * (1 - x)", "0.1 * sqrt(x)", min=0),
        one_state("x * (1 - x) * (x - 0.1)", "0.1 * x", min=0),
    ],
    ids=["strong noise", "a quota", "demographic noise", "an Allee effect"],
)
def test_stocks_that_die_out(model):
    assert not cf.density(model).survives


def test_the_best_sustainable_effort_for_halibut():
    """Equations (8) and (9) of Brites and Braumann (2017)."""
    values = cf.density(cf.load("halibut")).values
    assert values["E"] == pytest.approx(104540.105, abs=1e-3)
    assert (values["X"], values["profit"]) == pytest.approx((39118198.7, 21.456087e6), rel=3e-8)


def test_under_a_feedback_policy_the_mean_catch_is_the_mean_growth(halibut_policy):
    model = cf.Model(extends="halibut", define={"catch": "q * E * X", "growth": "r * X * (1 - X / K)"})
    values = cf.density(model, policy=halibut_policy).values
    assert values["catch"] == pytest.approx(values["growth"], rel=1e-5)
    assert values["profit"] > 21.456087e6


def test_a_state_that_does_not_settle_has_no_density():
    with pytest.raises(cf.ComputationError, match="drifts without bound"):
        cf.density(one_state("0.1 * x", "0.1 * x", min=0))
    with pytest.raises(cf.InputError, match="no noise"):
        cf.density(cf.load("logistic_noise", sigma=0))


def test_a_catch_that_dwindles_with_the_stock_lets_it_survive():
    """Pindyck (1984): the value is −A/x plus a constant, so the catch is a share of the stock, and the law is Gamma."""
    model = cf.Model(
        states={"x": {"rate": "0.5 * x * (1 - x / 2e7) - q", "noise": "0.3 * x", "min": 0, "initial": 5e6}},
        controls={"q": {"min": 0}},
        objective={"discount": 0.05, "profit": "-1e14 / q"},
    )
    share = (0.05 + 0.5 - 0.3**2) / 2
    law = cf.density(model, policy=cf.hjb(model))
    assert law.survives
    assert law.values["x"] == pytest.approx(2e7 * (1 - (share + 0.3**2 / 2) / 0.5), rel=1e-4)
