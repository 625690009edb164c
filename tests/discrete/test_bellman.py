"""Bellman's equation, against closed forms."""

from math import erfc

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import contfish as cf


@pytest.mark.parametrize("sigma", [0, 0.3])
def test_a_lognormal_factor_leaves_brock_and_mirmans_policy_as_it_is(growth, sigma):
    policy = cf.hjb(growth.model(sigma))
    assert abs(policy.value / growth.value() - 1) < policy.error < 1e-4
    assert policy.at(x=0.3) == pytest.approx({"value": growth.value(0.3), "h": growth.share * 0.3}, rel=2e-4)


@pytest.mark.parametrize("sigma", [0, 0.05])
def test_reeds_escapement_is_the_same_with_shocks(reed, sigma):
    policy = cf.hjb(cf.load("escapement", sigma=sigma))
    assert (0.7 - policy.at(x=0.7)["h"], policy.value) == pytest.approx(reed, rel=1e-5)
    assert policy.at(x=0.3)["h"] == 0


def test_the_ricker_fishery_has_its_value_in_any_units():
    tonnes = cf.Model(extends="ricker_harvest", states={"x": {"next": "s * exp(r * (1 - s / 4e6))", "initial": 4e6}})
    assert cf.hjb(tonnes).value == pytest.approx(4e6 * 2.9627713, rel=1e-6)


def test_a_finite_horizon_has_a_policy_for_each_period(growth):
    policy = cf.hjb(growth.model(0.1, horizon=5))
    node = policy["x"].searchsorted(0.6)
    assert policy.value == pytest.approx(growth.finite_value(5), rel=1e-5)
    assert policy["h"][:, node] / policy["x"][node] == pytest.approx(growth.shares(5), rel=5e-4)


def test_a_given_policy_is_valued(growth):
    policy = cf.hjb(growth.model(0.2), control={"h": "0.3 * x"})
    assert policy.value == pytest.approx(growth.value(own=0.3, total=0.3), rel=1e-5)


def test_a_catastrophe_has_its_exact_chance(growth):
    model = cf.Model(extends=growth.model(), states={"x": {"next": "(x - h)^a * where(eps > 1.3, 0.2, 1)"}})
    loss = erfc(1.3 / np.sqrt(2)) / 2 * np.log(0.2) / growth.share / 0.05
    assert cf.hjb(model).value == pytest.approx(growth.value() + loss, rel=1e-5)


def test_monte_carlo_confirms_the_policy():
    model = cf.load("ricker_harvest", sigma=0.3)
    policy = cf.hjb(model)
    ensemble = cf.simulate(model, policy=policy, paths=4000)
    assert ensemble.value == pytest.approx(policy.value, abs=4 * ensemble.standard_error)


@pytest.mark.slow
def test_a_regulator_with_two_states_meets_riccatis_equation():
    model = cf.Model(
        shocks=["eps"],
        states={"x": {"next": "x + 0.5 * v", "initial": 1}, "v": {"next": "0.8 * v + u + 0.2 * eps", "initial": 0}},
        controls={"u": {}},
        objective={"cost": "x^2 + u^2", "discount": 0.1},
    )
    root = 1.1**-0.5
    riccati = solve_discrete_are(root * np.array([[1, 0.5], [0, 0.8]]), root * np.array([[0], [1]]), np.diag([1, 0]), 1)
    assert cf.hjb(model, tolerance=1e-3).value == pytest.approx(riccati[0, 0] + 0.04 * riccati[1, 1] / 0.1, rel=1e-3)


@pytest.mark.slow
def test_levhari_and_mirmans_players_each_take_their_share(growth):
    policy, share = cf.hjb(cf.load("yearly_fish_war")), growth.share / (1 + growth.share)
    assert policy.players == pytest.approx(
        dict.fromkeys(("west", "east"), growth.value(0.8, share, 2 * share)), rel=1e-6
    )
    assert policy.at(x=0.6)["h2"] == pytest.approx(0.6 * share, rel=1e-5)


def test_cooperation_ends_the_fish_war(growth):
    policy = cf.hjb(cf.load("yearly_fish_war"), cooperative=True)
    assert policy.players["west"] == pytest.approx(growth.value(own=growth.share / 2), rel=1e-4)


def test_a_value_that_is_infinite_is_refused():
    model = cf.Model(
        states={"k": {"next": "1.2 * (k - c)", "min": 0, "initial": 100}},
        controls={"c": {"min": 0}},
        objective={"profit": "sqrt(c)", "discount": 0.05},
    )
    with pytest.raises(cf.ComputationError, match="may be infinite"):
        cf.hjb(model)
