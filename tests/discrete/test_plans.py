"""Best paths in periods."""

import numpy as np
import pytest
from scipy.optimize import minimize

import contfish as cf


def test_brock_and_mirmans_path_follows_the_closed_form(growth):
    path = cf.optimal_path(growth.model())
    assert (path.value, path.optimality) == (pytest.approx(growth.value(), rel=1e-8), "global")
    assert path["h"] == pytest.approx(growth.share * path["x"])
    assert path["lambda_x"] == pytest.approx(1 / path["h"])
    assert path.checks["rival"].passed


def test_the_ricker_fishery_has_its_values():
    path = cf.optimal_path(cf.load("ricker_harvest"))
    assert (path.target["x"], path.value) == pytest.approx((0.70311009, 2.9627713), rel=2e-8)
    again = cf.canonical_path(path.target, {"x": 1}, check=True)
    assert (again.value, again.optimality) == (pytest.approx(path.value), "global")


def test_a_small_stock_is_left_alone_until_it_passes_the_escapement(reed):
    path = cf.optimal_path(cf.load("escapement"), {"x": 0.05})
    assert path["s"] == pytest.approx(np.minimum(path["x"], reed[0]))
    assert path.switches == {"h": [(4, "interior")]}


def test_a_finite_horizon_uses_up_the_stock(growth):
    path = cf.optimal_path(growth.model(horizon=6))
    assert path.value == pytest.approx(growth.finite_value(6), rel=1e-8)
    assert path["h"][:-1] == pytest.approx(growth.shares(6) * path["x"][:-1], rel=1e-7)
    assert np.isnan(path["h"][-1])


def test_a_cost_with_a_final_state_has_its_closed_form():
    model = cf.Model(
        states={"x": {"next": "x + u", "initial": 0, "final": 6}},
        controls={"u": {}},
        objective={"cost": "u^2 / 2", "discount": 1, "horizon": 2},
    )
    path = cf.optimal_path(model)
    assert (path.value, path["u"][:2], path["lambda_x"][0]) == (
        pytest.approx(6),
        pytest.approx([2, 4]),
        pytest.approx(-2),
    )


def test_a_floor_is_held_at_its_price():
    def floored(level):
        return cf.optimal_path(cf.Model(extends="ricker_harvest", constraints={"floor": f"x >= {level}"}))

    path, tighter = floored(0.75), floored(0.7501)
    prices = np.append(path["mu_floor"], np.full(400, path["mu_floor"][-1]))
    assert (path.target["x"], path.switches["floor"]) == (pytest.approx(0.75), [(2, "on")])
    assert prices @ 1.08 ** -np.arange(len(prices)) == pytest.approx((path.value - tighter.value) / 1e-4, rel=5e-3)


def warehouse(stock=None, **tables):
    """Demand peaks above what can be made in a period, so stock must be built up several periods ahead."""
    return cf.Model(
        states={"I": {"next": "I + q - 50 - 20 * sin(t)", "initial": 10, **(stock or {})}},
        controls={"q": {"min": 0, "max": 65}},
        objective={"cost": "0.01 * q^2 + 0.2 * I", "discount": 0.02, "horizon": 12},
        **tables,
    )


@pytest.mark.parametrize("floor", [{"constraints": {"stocked": "I >= 0"}}, {"stock": {"min": 0}}])
def test_a_floor_that_takes_foresight_is_kept(floor):
    t = np.arange(12)

    def stock(q):
        return 10 + np.cumsum(q - 50 - 20 * np.sin(t))

    def cost(q):
        return (0.01 * q**2 + 0.2 * np.append(10, stock(q)[:-1])) @ 1.02**-t

    stocked = {"type": "ineq", "fun": stock}
    best = minimize(cost, np.full(12, 60.0), bounds=[(0, 65)] * 12, constraints=stocked, method="SLSQP", tol=1e-13)
    path = cf.optimal_path(warehouse(**floor))
    assert path.value == pytest.approx(best.fun, rel=1e-7)
    assert path["I"][1:] == pytest.approx(stock(best.x), abs=1e-3)


def test_a_feedback_policy_that_breaks_a_constraint_in_a_later_period_is_refused():
    with pytest.raises(cf.ComputationError, match="no control keeps to the constraints"):
        cf.hjb(warehouse(constraints={"stocked": "I >= 0"}))


def test_a_bound_in_the_way_is_named():
    path = cf.optimal_path(cf.Model(extends="ricker_harvest", states={"x": {"min": 0.75}}, objective={"horizon": 8}))
    assert not path.reached
    assert 'limit = "x >= 0.75"' in path.reason


@pytest.mark.slow
def test_a_linear_control_may_pulse():
    model = cf.Model(
        states={"x": {"next": "x + 0.6 * x * (1 - x) - h", "min": 0, "initial": 1}},
        controls={"h": {"min": 0, "max": 0.3}},
        objective={"profit": "(1 - 0.2 / x) * h", "discount": 0.05},
    )
    path = cf.optimal_path(model)
    assert path.reason == "it approaches a cycle of 2 periods"
    assert path.value == pytest.approx(cf.hjb(model).value, rel=2e-5)


@pytest.mark.slow
def test_a_short_period_approaches_the_flow_at_first_order():
    def value(state, step):
        objective = {"profit": f"{step} * (h - h^2 / (2 * x))", "discount": 0.1 * step}
        tables = {"states": {"x": {**state, "min": 0, "initial": 1}}, "controls": {"h": {"min": 0}}}
        return cf.optimal_path(cf.Model(**tables, objective=objective)).value

    flow = value({"rate": "x * (1 - x) - h"}, 1)
    errors = np.array([value({"next": f"x + {step} * (x * (1 - x) - h)"}, step) - flow for step in (0.1, 0.05, 0.025)])
    assert errors[:-1] / errors[1:] == pytest.approx([2, 2], rel=0.02)


@pytest.mark.slow
def test_thirty_age_classes_match_a_search_over_the_efforts():
    ages = np.arange(30)
    weights, caught, start = (1 - np.exp(-0.3 * (ages + 1))) ** 3, 1 / (1 + np.exp(4 - ages)), 3 * np.exp(-0.2 * ages)
    nexts = ["4 * S / (1 + S)", *(f"n{i} * exp(-0.2 - {caught[i]} * F)" for i in ages[:-1])]
    model = cf.Model(
        define={
            "S": " + ".join(f"{weights[i]} * n{i}" for i in ages),
            "Y": " + ".join(f"{weights[i]} * n{i} * (1 - exp(-{caught[i]} * F))" for i in ages),
        },
        states={f"n{i}": {"next": nexts[i], "min": 0, "initial": float(start[i])} for i in ages},
        controls={"F": {"min": 0}},
        objective={"profit": "Y - F^2 / 2", "discount": 0.05, "horizon": 12},
    )

    def loss(efforts):
        n, value = start, 0.0
        for t, effort in enumerate(efforts):
            value += (weights * n @ (1 - np.exp(-caught * effort)) - effort**2 / 2) / 1.05**t
            n = np.append(4 * (weights @ n) / (1 + weights @ n), (n * np.exp(-0.2 - caught * effort))[:-1])
        return -value

    assert cf.optimal_path(model).value == pytest.approx(-minimize(loss, np.full(12, 0.3)).fun, rel=1e-8)


@pytest.mark.slow
def test_the_open_loop_fish_war_is_efficient(growth):
    path = cf.optimal_path(cf.load("yearly_fish_war"))
    assert path.players == pytest.approx(dict.fromkeys(("west", "east"), growth.value(own=growth.share / 2)))
    assert path.checks["response"].passed


def test_two_fleets_over_two_periods_meet_their_first_order_conditions():
    model = cf.Model(
        states={"x": {"next": "x * (1.5 - E1 - E2)", "min": 0, "initial": 1}},
        controls={"E1": {"min": 0}, "E2": {"min": 0}},
        players={f"p{i}": {"controls": [f"E{i}"], "profit": f"E{i} * x - 2 * E{i}^2"} for i in (1, 2)},
        objective={"discount": 0, "horizon": 2},
    )
    # In the last period E = x/4. In the first, 1 − 4E = x/4 with x = 1.5 − 2E.
    assert cf.optimal_path(model)["E1"][:2] == pytest.approx([5 / 28, 2 / 7], rel=1e-6)


@pytest.mark.slow
def test_the_lakes_skiba_point_is_where_bellmans_policy_jumps(lake):
    found = cf.skiba(lake, {"x": 0.3}, {"x": 1.6}, vary={"b": (0.52, 0.525)})
    (point,), end = found.points, found.branches[0][-1]
    policy = cf.hjb(lake, {"x": point["x"]})
    inner = (policy["x"] > 0.3) & (policy["x"] < 1.6)
    jump = np.abs(np.diff(policy["a"][0][inner])).argmax()
    assert (point.kind, point.value) == ("skiba", pytest.approx(policy.value, rel=1e-4))
    assert policy["x"][inner][jump - 1] < point["x"] < policy["x"][inner][jump + 2]
    assert point.paths[0].target["x"] < point["x"] < point.paths[1].target["x"]
    targets = [each for each in cf.steady_states(end.model) if each.defect == 0]
    values = [cf.canonical_path(target, {"x": end["x"]}).value for target in targets]
    assert (end["b"], values) == (0.525, pytest.approx([end.value] * 2, rel=1e-7))


def test_a_hockey_stick_is_fished_down_to_its_kink():
    model = cf.Model(
        states={"x": {"next": "min(2 * (x - h), 1)", "min": 0, "initial": 0.8}},
        controls={"h": {"min": 0, "max": "x"}},
        objective={"profit": "h", "discount": 0.05},
    )
    assert cf.optimal_path(model).value == pytest.approx(0.3 + 0.5 / 0.05, rel=1e-7)


def test_a_stock_that_is_doomed_is_eaten_like_a_cake():
    """With next = R(x − h) and the profit ln h, the share taken is 1 − β. It falls below any grid."""
    model = cf.Model(
        states={"x": {"next": "0.6 * (x - h)", "min": 0, "initial": 1}},
        controls={"h": {"min": 0}},
        objective={"profit": "log(h)", "discount": 0.1},
    )
    path = cf.optimal_path(model)
    assert (path.reason, path.value) == ("it uses up x", pytest.approx(11 * np.log(1 / 11) + 110 * np.log(0.6 / 1.1)))
    with pytest.raises(cf.ComputationError, match="dies out"):
        cf.hjb(model)


@pytest.mark.slow
def test_below_a_skiba_point_it_pays_to_use_the_stock_up():
    model = cf.Model(
        parameters={"A": 1.6},
        states={"x": {"next": "0.6 * x + A * x^2 / (1 + x^2) - c", "min": 0}},
        controls={"c": {"min": 0}},
        objective={"profit": "sqrt(c)", "discount": 0.25},
    )
    found = cf.skiba(model, {"x": 0.05}, {"x": 2}, vary={"A": (1.3, 2)})
    (point,), (curve,) = found.points, found.branches
    assert (curve.ends, curve[0]["A"], curve[-1]["A"]) == (("range", "range"), 1.3, 2)
    assert curve[-1]["x"] == pytest.approx(cf.skiba(curve[-1].model, {"x": 0.05}, {"x": 2}).points[0]["x"], rel=1e-5)
    assert (point.kind, point.targets[0], point.paths[0].reason) == ("skiba", None, "it uses up x")
    assert point.value == pytest.approx(cf.hjb(model, point.values).value, rel=1e-5)
