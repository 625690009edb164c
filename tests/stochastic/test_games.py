import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

import contfish as cf

WAR = cf.Model(
    parameters={"sigma": 0},
    states={"x": {"rate": "x * (0.5 - 0.3 * log(x)) - h1 - h2", "noise": "sigma * x", "min": 0, "initial": 1}},
    controls={"h1": {"min": 0}, "h2": {"min": 0}},
    objective={"discount": 0.05},
    players={"a": {"controls": ["h1"], "profit": "log(h1)"}, "b": {"controls": ["h2"], "profit": "log(h2)"}},
)


def earned(share, total, discount=0.05, sigma=0):
    """From x = 1, by a player who takes this share of the stock while all take the total."""
    return (np.log(share) + (0.5 - total - sigma**2 / 2) / (discount + 0.3)) / discount


def players(result):
    return list(result.players.values())


@pytest.mark.parametrize("sigma", [0, pytest.param(0.2, marks=pytest.mark.slow)])
def test_in_the_fish_war_each_takes_the_share_of_the_closed_form(sigma):
    found = cf.hjb(WAR.with_parameters({"sigma": sigma}))
    assert players(found) == pytest.approx([earned(0.35, 0.7, sigma=sigma)] * 2, rel=1e-5)
    assert found.at(x=0.7)["h2"] == pytest.approx(0.35 * 0.7, rel=2e-4)
    assert found.checks["response"].figure < 1e-6


@pytest.mark.slow
def test_a_less_patient_player_takes_more():
    found = cf.hjb(cf.Model(extends=WAR, players={"b": {"discount": 0.2}}))
    assert players(found) == pytest.approx([earned(0.35, 0.85), earned(0.5, 0.85, 0.2)], rel=1e-4)


@pytest.mark.slow
def test_with_the_stationary_values_as_salvage_a_horizon_changes_nothing():
    salvage = {"salvage": f"log(x) / 0.35 + ({earned(0.35, 0.7)})"}
    model = cf.Model(extends=WAR, objective={"horizon": 2}, players=dict.fromkeys("ab", salvage))
    assert players(cf.hjb(model, tolerance=1e-3)) == pytest.approx([earned(0.35, 0.7)] * 2, rel=1e-4)


@pytest.mark.slow
def test_two_states_give_the_coupled_riccati_equations():
    model = cf.Model(
        states={"x": {"rate": "-0.2 * x + 0.3 * y + u"}, "y": {"rate": "-0.5 * y + 0.2 * u + v"}},
        controls={"u": {}, "v": {}},
        objective={"discount": 0.1},
        players={
            "a": {"controls": ["u"], "cost": "x^2 + 0.2 * y^2 + u^2"},
            "b": {"controls": ["v"], "cost": "0.5 * x^2 + y^2 + v^2"},
        },
    )
    a, b, q = np.array([[-0.25, 0.3], [0, -0.55]]), np.array([[[1], [0.2]], [[0], [1]]]), [[1, 0.2], [0.5, 1]]
    p, start = np.zeros((2, 2, 2)), np.array([1, -0.5])
    for i in [0, 1] * 50:
        p[i] = solve_continuous_are(a - b[1 - i] @ b[1 - i].T @ p[1 - i], b[i], np.diag(q[i]), 1)
    found = cf.hjb(model, dict(zip("xy", start, strict=True)), tolerance=1e-2)
    assert players(found) == pytest.approx(start @ p @ start, rel=1e-4)


@pytest.mark.slow
def test_cooperation_halves_each_catch():
    assert players(cf.hjb(WAR, cooperative=True)) == pytest.approx([earned(0.175, 0.35)] * 2, rel=1e-4)


def test_each_player_has_an_account_under_given_rules():
    model, rules = cf.Model(extends=WAR, players={"b": {"discount": 0.2}}), {"h1": "0.1 * x", "h2": "0.3 * x"}
    exact = [earned(0.1, 0.4), earned(0.3, 0.4, 0.2)]
    for found in (cf.simulate(model, control=rules), cf.hjb(model, control=rules)):
        assert [*players(found), found.value] == pytest.approx([*exact, sum(exact)], rel=1e-5)
    paths = cf.simulate(model.with_parameters({"sigma": 1e-4}), control=rules, paths=10)
    assert [*players(paths), paths.value] == pytest.approx([*exact, sum(exact)], rel=3e-4)


@pytest.mark.slow
def test_a_game_without_a_smooth_equilibrium_is_refused():
    efforts = {"h1": {"max": 1}, "h2": {"max": 1}}
    profits = {"a": {"profit": "h1 * (x - 0.2)"}, "b": {"profit": "h2 * (x - 0.3)"}}
    model = cf.Model(extends=WAR, states={"x": {"rate": "x * (1 - x - h1 - h2)"}}, controls=efforts, players=profits)
    with pytest.raises(cf.ComputationError, match="no feedback equilibrium was found"):
        cf.hjb(model)
