"""Constraints in games: all whom one binds put the same price on it."""

import numpy as np
import pytest

import contfish as cf


def fleets(horizon=False, **constraints):
    return cf.Model(extends="two_fleets", objective={"horizon": horizon}, constraints=constraints)


@pytest.mark.parametrize(
    ("limit", "slopes", "bound"),
    [
        ("x >= 0.55", lambda x, efforts: (1, np.zeros(2)), [1, 1]),
        ("E1 + E2 <= 0.4", lambda x, efforts: (0, -np.ones(2)), [1, 1]),
        ("E2 * x <= 0.1", lambda x, efforts: (-efforts[1], np.array([0, -x])), [0, 1]),
    ],
)
def test_a_steady_state_meets_each_players_kuhn_tucker_conditions(limit, slopes, bound):
    state = cf.steady_states(fleets(limit=limit))[0]
    x, efforts = state["x"], np.array([state["E1"], state["E2"]])
    costates, paid = np.array([state["lambda_x_first"], state["lambda_x_second"]]), state["mu_limit"] * np.array(bound)
    by_stock, by_effort = slopes(x, efforts)
    prices, costs = np.array([1, 1.3]), np.array([0.5, 0.8])
    assert (state["mu_limit"] > 0.1, state.defect, 1 - x) == (True, 0, pytest.approx(efforts.sum()))
    assert (prices - costates) * x + paid * by_effort == pytest.approx(2 * costs * efforts)
    assert (0.05 + x) * costates == pytest.approx(prices * efforts + paid * by_stock)


def test_a_floor_starts_to_bind_where_the_free_stock_meets_it():
    (event,) = cf.trace(fleets(floor="x >= 0.55"), "p2", (0.1, 2)).events
    free = cf.steady_states(fleets().with_parameters({"p2": event["p2"]}))[0]
    assert (event.kind, free["x"]) == ("constraint", pytest.approx(0.55))


@pytest.mark.slow
def test_a_quota_on_one_fleet_is_its_max():
    quota = cf.optimal_path(fleets(10, quota="E1 * x <= 0.15"))
    capped = cf.optimal_path(cf.Model(extends="two_fleets", controls={"E1": {"max": "0.15 / x"}}))
    assert quota.players == pytest.approx(capped.players, rel=1e-5)
    assert [kind for _, kind in quota.switches["quota"]] == ["on", "off", "on"]
    assert quota.checks["response"].passed
