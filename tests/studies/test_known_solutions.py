"""`advertising` and `spatial_ak`, against the solutions that characteristics and Fourier series give."""

import numpy as np
import pytest
from scipy.integrate import quad

import contfish as cf

RHO, DELTA, OMEGA = 0.1, 0.4, 2


def costate(x):
    return (1 - np.exp(-(RHO + DELTA) * (OMEGA - x))) / (RHO + DELTA)


def goodwill(x, t=np.inf):
    """What is left of the advertising w = λ that a cohort has seen."""
    s, k = np.minimum(x, t), RHO + DELTA
    return (
        (1 - np.exp(-DELTA * s)) / DELTA - np.exp(-k * (OMEGA - x)) * (1 - np.exp(-(k + DELTA) * s)) / (k + DELTA)
    ) / k


def worth(start):
    """The value is linear in the start."""
    return quad(lambda x: costate(x) * start(x) + costate(x) ** 2 / (2 * RHO), 0, OMEGA)[0]


def test_the_steady_goodwill_and_its_costate():
    (state,) = cf.steady_states(cf.load("advertising"))
    profiles = state.profiles
    assert profiles["lambda_v"] == pytest.approx(costate(profiles["x"]), abs=1e-8)
    assert profiles["v"] == pytest.approx(goodwill(profiles["x"]), abs=1e-8)
    assert (state.defect, state.value) == (0, pytest.approx(worth(goodwill), rel=1e-9))


def test_goodwill_builds_up_along_characteristics():
    def start(x):
        return costate(0) * np.maximum(x, 0) * (1 - x / OMEGA)

    path = cf.optimal_path(cf.load("advertising"))
    profiles, t = path.profiles, path.t[:, None]
    x = profiles["x"]
    assert path.value == pytest.approx(worth(start), rel=1e-8)
    assert all(check.passed for check in path.checks.values())
    assert np.abs(profiles["w"] - costate(x)).max() < 1e-4
    assert np.abs(profiles["v"] - goodwill(x, t) - np.exp(-DELTA * t) * start(x - t)).max() < np.sqrt(1e-5)


def test_a_start_with_a_jump_has_the_right_value_and_says_that_its_profiles_are_coarse():
    (target,) = cf.steady_states(cf.load("advertising"))
    with pytest.warns(cf.ResultWarning, match="sharp front"):
        path = cf.canonical_path(target, {"v": 1})
    assert path.value == pytest.approx(worth(lambda x: 1), rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*sharp front")
def test_advertising_at_birth_is_priced_by_the_costate_there():
    """With the inflow b at the cost b²/2, b = λ(0), and the value gains λ(0)²/2ρ."""
    model = cf.Model(
        extends="advertising",
        states={"v": {"fixed": False, "flux": {"left": "b"}}},
        controls={"b": {"on": "left"}},
        objective={"profit": {"domain": "price * v - kappa * w^2 / 2", "left": "-b^2 / 2"}},
    )
    path = cf.optimal_path(model, {"v": f"{costate(0)}"})
    assert path.target["b"] == pytest.approx(costate(0), rel=1e-7)
    assert path.value == pytest.approx(worth(lambda x: costate(0)) + costate(0) ** 2 / (2 * RHO), rel=1e-5)


def test_check_prints_the_terms_of_the_current():
    text = cf.check(cf.load("advertising")).text
    assert "dv/dt = -delta*v + w - d/dx(1 v)" in text
    assert "- price - 1 dlambda_v/dx" in text


def test_the_ak_model_has_a_line_of_steady_states():
    (state,) = cf.steady_states(cf.load("spatial_ak"))
    assert (state.family, state.defect) == (1, 1)
    assert state["c.min"] == pytest.approx(0.1 * state["v.max"], rel=1e-9)


@pytest.mark.slow
def test_capital_spreads_and_ends_at_the_state_with_the_mass_of_the_start():
    path = cf.optimal_path(cf.load("spatial_ak", sigma=0.3), {"v": "40 + 10 * sin(x) + 5 * cos(2 * x)"})
    x, t = path.profiles["x"], path.t[:, None]
    capital = 40 + 10 * np.exp(-0.9 * t) * np.sin(x) + 5 * np.exp(-3.9 * t) * np.cos(2 * x)
    assert path.value == pytest.approx(2 * np.pi * 4**0.7 / 0.7 / 0.1, rel=1e-9)
    assert (path.target.family, path.target["v"]) == (1, pytest.approx(40, rel=1e-7))
    assert path.profiles["c"] == pytest.approx(4, rel=1e-7)
    assert path.profiles["v"] == pytest.approx(capital, rel=np.sqrt(1e-5))
    assert all(check.passed for check in path.checks.values())


@pytest.mark.slow
def test_capital_that_grows_for_ever_has_no_target():
    model = cf.load("spatial_ak", rho=0.08)
    assert not cf.steady_states(model)
    with pytest.warns(cf.ResultWarning, match="misses the tolerance"):
        path = cf.optimal_path(model)
    share = (0.08 - 0.1 * 0.5) / 0.5  # of the mean capital, which is consumed everywhere
    assert (path.target, path.error < 0.01) == (None, True)
    assert path.value == pytest.approx(2 * np.pi * share**0.5 / 0.5 / share, rel=path.error)
