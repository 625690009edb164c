"""Open-loop Nash equilibria, against closed forms and independent solutions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_bvp
from scipy.optimize import brentq

import contfish as cf
from contfish.control.best.partners import with_player_values
from contfish.space.meshing import first_space


def fish_war(game, **second):
    return game(
        {"x": {"rate": "x * (a - b * log(x)) - h1 - h2", "initial": 1, "min": 0}},
        {"one": ("h1", {"profit": "log(h1)"}), "two": ("h2", {"profit": "log(h2)", **second})},
        {"discount": "rho"},
        parameters={"a": 1, "b": 0.5, "rho": 0.05},
    )


def test_two_fleets_earn_less_apart_than_together():
    """The values are those of an independent collocation solution."""
    apart, together = (cf.optimal_path(cf.load("two_fleets"), cooperative=flag) for flag in (False, True))
    assert apart.players == pytest.approx({"first": 0.88904495, "second": 0.98571361}, rel=1e-7)
    assert apart.value == pytest.approx(sum(apart.players.values()))
    assert apart.checks["response"].passed
    assert apart.checks["response"].figure > -1e-4
    assert (together.value, sum(together.players.values())) == pytest.approx((1.9963137, 1.9963137), rel=1e-7)


def test_two_shores_have_a_saddle_point():
    best, extinct = cf.steady_states(cf.load("coastal_two_shores"))
    assert (best["v.left"], best["v.right"]) == pytest.approx((0.65258778, 0.75762682), rel=1e-7)
    assert best.players == pytest.approx({"west": 0.83139996, "east": 0.37972950}, rel=1e-7)
    assert (best.defect, extinct.defect) == (0, 1)


def test_the_fish_war_reports_the_symmetric_member_of_its_continuum(game):
    """Each takes s·x/2, with s = ρ + b, so ln x = (a − s)/b · (1 − e^(−bt))."""
    (state,) = cf.steady_states(fish_war(game))
    assert (np.log(state["x"]), state["h1"], state["h2"]) == pytest.approx((0.9, *[0.275 * np.exp(0.9)] * 2))
    assert (state.defect, state.family) == (0, 1)
    value = (np.log(0.275) + 0.9) / 0.05 - 0.9 / 0.55
    assert cf.canonical_path(state).players == pytest.approx({"one": value, "two": value}, rel=1e-6)
    last = cf.trace(fish_war(game), "a", (1, 2))[-1]
    assert np.log(last["x"]) == pytest.approx(2.9)


@pytest.mark.slow
def test_a_fish_war_with_unequal_discounts_has_no_steady_end(game):
    path = cf.optimal_path(fish_war(game, discount=0.1))
    assert not path.reached
    assert "no equilibrium was found: one and two care only for what they take" in path.reason


def test_players_with_discounts_of_their_own_steer_a_linear_state(game):
    """x' = Σ u − x with costs (q·x² + u²)/2 decays at the rate s at which s − 1 = Σ q/(ρ + 1 + s)."""
    weights, discounts = np.array([1.0, 3.0, 0.5]), np.array([0.1, 0.6, 0.3])
    players = {
        f"p{i}": (f"u{i}", {"cost": f"({q} * x^2 + u{i}^2) / 2", "discount": rho})
        for i, (q, rho) in enumerate(zip(weights.tolist(), discounts.tolist(), strict=True))
    }
    model = game({"x": {"rate": "u0 + u1 + u2 - x"}}, players, {}, {f"u{i}": {} for i in range(3)})
    s = brentq(lambda s: s - 1 - (weights / (discounts + 1 + s)).sum(), 1, 9)
    values = 2 * (weights + (weights / (discounts + 1 + s)) ** 2) / (discounts + 2 * s)
    path = cf.canonical_path(cf.steady_states(model)[0], {"x": 2})
    assert list(path.players.values()) == pytest.approx(values, rel=1e-6)
    assert path.value == pytest.approx(values.sum(), rel=1e-6)


def test_a_falling_price_with_salvage_agrees_with_collocation(game):
    model = game(
        {"x": {"rate": "x * (1 - x) - h1 - h2", "initial": 0.9}},
        {
            "one": ("h1", {"profit": "(1 - h1 - h2 - 0.4 / x) * h1", "salvage": "0.3 * x"}),
            "two": ("h2", {"cost": "(h1 + h2 + 0.5 / x - 1) * h2", "discount": 0.2}),
        },
        {"discount": 0.05, "horizon": 4},
        {"h1": {}, "h2": {}},
    )

    def rates(t, y):
        x, one, two, *_ = y
        a, b = 1 - 0.4 / x - one, 1 - 0.5 / x - two
        h1, h2 = (2 * a - b) / 3, (2 * b - a) / 3
        prices = (0.05 - 1 + 2 * x) * one - 0.4 * h1 / x**2, (0.2 - 1 + 2 * x) * two - 0.5 * h2 / x**2
        gains = np.exp(-0.05 * t) * (1 - h1 - h2 - 0.4 / x) * h1, np.exp(-0.2 * t) * (1 - h1 - h2 - 0.5 / x) * h2
        return np.array([x * (1 - x) - h1 - h2, *prices, *gains])

    def ends(first, last):
        return [first[0] - 0.9, last[1] - 0.3, last[2], *first[3:]]

    x, _, _, one, two = solve_bvp(rates, ends, np.linspace(0, 4, 40), np.full((5, 40), 0.7), tol=1e-9).y[:, -1]
    wanted = {"one": one + np.exp(-0.2) * 0.3 * x, "two": -two}
    assert cf.optimal_path(model).players == pytest.approx(wanted, rel=1e-6)


def test_a_shared_cake_is_used_up_at_one_price(game):
    """Each eats in proportion to its weight, at a rate that falls as e^(−ρt)."""
    players = {"one": ("h1", {"profit": "log(h1)"}), "two": ("h2", {"profit": "2 * log(h2)"})}
    path = cf.optimal_path(
        game({"x": {"rate": "-h1 - h2", "initial": 1, "min": 0}}, players, {"discount": 0.1, "horizon": 5})
    )
    first = 0.1 / (1 - np.exp(-0.5)) / 3
    assert (path["h1"][0], path["h2"][0]) == pytest.approx((first, 2 * first), rel=1e-5)
    assert path.checks["response"].passed


def test_players_on_separate_stocks_each_reach_their_own_optimum(game):
    """Neither has a price on the other's stock, although the equation of that price would allow any."""
    states = {"x": {"rate": "x * (1 - x) - h1", "min": 0}, "y": {"rate": "y * (2 - y) - h2", "min": 0}}
    players = {"one": ("h1", {"profit": "log(h1)"}), "two": ("h2", {"profit": "log(h2)"})}
    best = cf.steady_states(game(states, players, {"discount": 0.1}))[0]
    assert (best["x"], best["y"], best["lambda_y_one"], best.defect) == pytest.approx((0.45, 0.95, 0, 0))


def test_one_player_has_the_optimum_of_the_model_without_players():
    shared = {"states": {"x": {"rate": "x * (1 - x) - E * x", "initial": 0.9}}, "controls": {"E": {"min": 0}}}
    alone = cf.Model(
        **shared, players={"fleet": {"controls": ["E"], "profit": "E * x - E^2"}}, objective={"discount": 0.1}
    )
    plain = cf.Model(**shared, objective={"discount": 0.1, "profit": "E * x - E^2"})
    first, second = (cf.canonical_path(cf.steady_states(model)[0]) for model in (alone, plain))
    assert (first.value, first.players["fleet"]) == pytest.approx((second.value, second.value), rel=1e-9)
    assert first["lambda_x_fleet"] == pytest.approx(second["lambda_x"])


def test_the_shares_of_a_joint_path_can_be_told_from_its_samples():
    """The cap makes kinks."""
    model = cf.Model(extends="two_fleets", controls={"E1": {"max": "0.12 / x"}}).cooperating()
    path = cf.optimal_path(model)
    bare = replace(path._record, measures={"value": path.value})
    measures = with_player_values(bare, first_space(model.spec).at({})).measures
    assert {name: measures[f"players.{name}"] for name in path.players} == pytest.approx(path.players, rel=1e-7)
