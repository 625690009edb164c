"""Simulations and paths with totals, algebraic states and nonlinear transport."""

import numpy as np
import pytest

import contfish as cf


@pytest.mark.parametrize(
    "domain", [{}, {"elements": 20}, {"shape": "rectangle", "y": [0, 1], "elements": [4, 1], "degree": 6}]
)
def test_a_mean_that_limits_growth_is_itself_logistic(domain):
    state = {"rate": "v * (1 - mean(v))", "diffusion": 0.1, "initial": "0.1 + 0.05 * cos(pi * x / 2)"}
    path = cf.simulate(cf.Model(domain={"x": [0, 2], **domain}, states={"v": state}), time=3)
    assert path["v"][-1] == pytest.approx(1 / (1 + 9 * np.exp(-3)), rel=1e-5)


@pytest.mark.parametrize("domain", [{}, {"elements": 20}])
def test_a_wave_of_swift_and_hohenberg_grows_at_its_linear_rate(domain):
    model = cf.Model(extends="swift_hohenberg", parameters={"lam": 0.1}, domain=domain)
    path = cf.simulate(model, {"u": "1e-5 * cos(pi * x / 3)"}, time=5)
    rate, share = 0.1 - (1 - np.pi**2 / 9) ** 2, 1 - np.pi**2 / 9
    assert (path["u.left"][-1], path["w.left"][-1]) == pytest.approx(
        1e-5 * np.exp(5 * rate) * np.array([1, share]), rel=1e-5
    )


def test_a_porous_medium_follows_barenblatt():
    state = {"rate": 0, "diffusion": "v", "flux": {"right": "-v / (3 + 3 * t)"}, "initial": "1 - x^2 / 6"}
    path = cf.simulate(cf.Model(domain={"x": [0, 1]}, states={"v": state}), time=1)
    assert path["v.left"][-1] == pytest.approx(2 ** (-1 / 3), rel=1e-6)


def test_an_algebraic_state_follows_the_others_and_the_time():
    states = {"p": {"mass": 0, "rate": "p^2 - x * (1 + t)^2", "min": 0}, "x": {"rate": "-p", "initial": 4}}
    path = cf.simulate(cf.Model(states=states), time=1)
    root = 2 - (path.t + path.t**2 / 2) / 2
    assert path["p"] == pytest.approx(root * (1 + path.t), rel=1e-6)


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ({"rate": "x - 1 - p", "min": 0}, "'p' reaches its min"),
        ({"rate": "x - 1 - p^2"}, "cease to have a solution for 'p'"),
    ],
)
def test_a_simulation_says_why_an_algebraic_state_ends_it(state, cause):
    with pytest.raises(cf.ComputationError, match=f"t = 3.*{cause}"):
        cf.simulate(cf.Model(states={"x": {"rate": -1, "initial": 4}, "p": {"mass": 0, **state}}), time=4)


def test_an_algebraic_state_takes_no_start():
    with pytest.raises(cf.InputError, match="start, w: with mass = 0"):
        cf.simulate(cf.load("swift_hohenberg"), {"u": 0, "w": 0}, time=1)


@pytest.mark.slow
def test_the_total_of_an_age_structure_is_right_beside_a_jump():
    """Until the first newborns are 5 years old, N′ = 2N − 0.2N − n(5, t), with n(5, t) = exp(−0.2t)."""
    state = {
        "rate": "-0.2 * n",
        "velocity": 1,
        "outflow": ["right"],
        "fixed": {"left": "2 * integral(n)"},
        "initial": 1,
    }
    with pytest.warns(cf.ResultWarning, match="blurs the front"):
        path = cf.simulate(cf.Model(domain={"x": [0, 5]}, states={"n": state}), time=1)
    assert 5 * path["n"][-1] == pytest.approx(4.5 * np.exp(1.8) + 0.5 * np.exp(-0.2), rel=1e-4)


@pytest.mark.slow
def test_a_path_with_an_algebraic_state_is_that_of_its_solution():
    shared = {
        "controls": {"h": {"min": 0}},
        "objective": {"discount": 0.05, "profit": "g * h - h^2", "horizon": 5, "salvage": "0.1 * g"},
    }
    stock = {"x": {"rate": "x * (1 - x) - g * h", "min": 0}}
    implicit = cf.Model(states={"g": {"mass": 0, "rate": "g^2 - x", "min": 0}, **stock}, **shared)
    explicit = cf.Model(states=stock, define={"g": "sqrt(x)"}, **shared)
    values = [cf.optimal_path(model, {"x": 0.2}).value for model in (implicit, explicit)]
    assert values[0] == pytest.approx(values[1], rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("domain", [{}, {"shape": "rectangle", "y": [0, 1]}])
def test_a_path_with_a_total_and_crowding_earns_what_a_simulation_does(domain):
    """The value is the same on a strip, and on the interval the direct search comes close to it."""
    model = cf.Model(
        extends="market",
        domain=domain,
        states={"v": {"diffusion": "0.02 + 0.1 * v"}},
        objective={"horizon": 2, "salvage": "0.2 * sqrt(mean(v))"},
    )
    path = cf.optimal_path(model, {"v": "0.3 + 0.2 * cos(pi * x)"})
    assert path.value == pytest.approx(0.544135, rel=1e-5)
    assert path.optimality == "local"
    assert abs(path.checks["simulation"].figure) < 2e-5
    assert domain or abs(path.checks["rival"].figure) < 1e-3
