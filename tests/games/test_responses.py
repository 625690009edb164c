"""The check by best responses, and the games that need more than a saddle point or a horizon."""

import numpy as np
import pytest

import contfish as cf


def clark(game, cost, **objective):
    players = {"one": ("E1", {"profit": "(x - 0.1) * E1"}), "two": ("E2", {"profit": f"(x - {cost}) * E2"})}
    states = {"x": {"rate": "x * (1 - x) - (E1 + E2) * x", "initial": 0.9, "min": 0}}
    return game(states, players, {"discount": 0.05, **objective}, {k: {"min": 0, "max": 1} for k in ("E1", "E2")})


def test_a_path_from_which_a_player_would_deviate_is_no_equilibrium(game):
    """The first player's problem has a conjugate point at t = π/2, so its stationary path is no maximum."""
    players = {"one": ("u", {"profit": "x^2 - u^2"}), "two": ("w", {"cost": "x^2 + w^2"})}
    controls = {"u": {"min": -3, "max": 3}, "w": {}}
    path = cf.optimal_path(
        game({"x": {"rate": "u + w", "initial": 1}}, players, {"discount": 0, "horizon": 3}, controls)
    )
    assert (path.reached, path.value) == (False, None)
    assert "no equilibrium was found" in path.reason
    assert "one would gain" in path.reason
    assert path.candidates[1].optimality == "none"


def test_linear_efforts_are_singular_together_or_one_fleet_stays_out(game):
    """Each fleet that fishes obeys Clark's golden rule, for the growth that the other's effort leaves."""
    both, alone = (cf.steady_states(clark(game, cost))[0] for cost in (0.2, 0.7))
    for state, cost, own, other in ((both, 0.1, "E1", "E2"), (both, 0.2, "E2", "E1"), (alone, 0.1, "E1", "E2")):
        x = state["x"]
        assert 1 - state[other] - 2 * x + cost * state[own] / (x - cost) == pytest.approx(0.05)
    assert (both.defect, alone.defect, alone["E2"]) == (0, 0, 0)


@pytest.mark.slow
def test_linear_efforts_take_the_fastest_way_to_the_steady_stock(game):
    """At full efforts x' = −x (1 + x)."""
    path = cf.optimal_path(clark(game, 0.2))
    x = path.target["x"]
    assert path.switches["E2"] == [(pytest.approx(np.log(0.9 / 1.9 * (1 + x) / x), rel=1e-4), "interior")]
    assert path.checks["response"].passed


@pytest.mark.slow
def test_a_common_pool_is_the_limit_of_long_horizons(game):
    """Each takes h = ρx, which is worth √(ρx)/(2ρ)."""
    players = {"one": ("h1", {"profit": "sqrt(h1)"}), "two": ("h2", {"profit": "sqrt(h2)"})}
    path = cf.optimal_path(game({"x": {"rate": "-h1 - h2", "initial": 1, "min": 0}}, players, {"discount": 0.1}))
    assert path.players == pytest.approx(dict.fromkeys(players, np.sqrt(0.1) / 0.2), rel=1e-6)
    assert path["x"] == pytest.approx(np.exp(-0.2 * path["t"]), abs=1e-5)
    assert (path.target, path.checks["response"].passed) == (None, True)


@pytest.mark.slow
def test_a_game_on_a_flat_domain_has_the_values_of_its_ode(game):
    players = {"one": ("E1", {"profit": "E1 * v - 0.5 * E1^2"}), "two": ("E2", {"profit": "1.3 * E2 * v - 0.8 * E2^2"})}
    states = {"v": {"rate": "v * (1 - v) - (E1 + E2) * v", "diffusion": 0.1, "initial": 0.9, "min": 0}}
    path = cf.optimal_path(
        game(states, players, {"discount": 0.05, "horizon": 10}, domain={"shape": "interval", "x": [0, 2]})
    )
    assert path.players == pytest.approx({"one": 2 * 0.88904495, "two": 2 * 0.98571361}, rel=1e-5)
    assert path.checks["response"].passed


def test_the_method_nash_gives_the_lines_that_a_shared_stock_needs():
    model = cf.Model(
        states={"x": {"rate": "u + w", "initial": 1}},
        controls={"u": {}, "w": {}},
        objective={"discount": 0, "horizon": 1, "cost": "x^2 + u^2 + w^2"},
    )
    with pytest.raises(cf.InputError, match=r'\[players.player2\]\ncontrols = \["w"\]'):
        cf.optimal_path(model, method="nash")
