"""Constraints and chosen horizons on a domain. A stock that is the same everywhere must act as its ODE does."""

import numpy as np
import pytest

import contfish as cf
from contfish.api.problems.paths import BestPathRequest
from contfish.control.rival.search import Rival

pytestmark = pytest.mark.slow

LINE = {"shape": "interval", "x": [0, 2]}


def spread(constraints, capacity="1", **objective):
    return cf.Model(
        parameters={"limit": 0.45},
        domain=LINE,
        states={"v": {"rate": f"0.5 * v * (1 - v / ({capacity})) - h", "diffusion": 0.2, "min": 0, "initial": 0.9}},
        controls={"h": {"min": 0}},
        objective={"profit": "h - h^2", "discount": 0.2, **objective},
        constraints=constraints,
    )


@pytest.mark.parametrize(("holds", "per"), [("v >= limit", 1), ("mean(v) >= limit", 2)])
def test_a_flat_state_has_the_multiplier_of_its_ode(holds, per):
    state = cf.steady_states(spread({"floor": holds}))[0]
    assert (state.value, state["mu_floor"]) == pytest.approx((2 * 0.5421796875, per * 0.112875), rel=1e-7)
    assert state.defect == 0


@pytest.mark.parametrize("holds", ["v >= limit", "h <= 0.35 * limit"])
def test_the_multiplier_of_a_zone_is_the_gain_from_relaxing(holds):
    """At rest, the envelope theorem holds for the profit and the worth of the stock's change together."""
    model, factor = spread({"zone": holds}, "1 + x / 2"), -1 if "v" in holds else 0.35
    low, state, high = (
        min(cf.steady_states(model.with_parameters({"limit": limit})), key=lambda each: each["v"])
        for limit in (0.4495, 0.45, 0.4505)
    )
    x, costates = state.profiles["x"], state.profiles["lambda_v"]
    change = np.interp(x, high.profiles["x"], high.profiles["v"]) - np.interp(x, low.profiles["x"], low.profiles["v"])
    gain = (high["profit"] - low["profit"] - 0.2 * np.trapezoid(costates * change, x)) / 0.001
    assert 2 * factor * state["mu_zone"] == pytest.approx(gain, rel=5e-3)
    assert state["mu_zone.min"] == 0


def test_a_branch_leaves_a_floor_that_holds_everywhere():
    branch = cf.trace(spread({"floor": "v >= limit"}), "limit", (0.1, 0.6), at=[0.5])
    event, wanted = (point for point in branch if point.kind != "regular")
    assert (event.kind, event.parameters["limit"]) == ("constraint", pytest.approx(0.3, rel=1e-5))
    assert (wanted["v"], wanted["mu_floor"]) == pytest.approx((0.5, 0.15), rel=1e-6)


def test_a_path_to_a_floor_that_holds_everywhere():
    path = cf.optimal_path(spread({"floor": "v >= limit"}))
    assert abs(path.value / (2 * 0.735659606) - 1) <= path.error <= 1e-5
    assert path.switches["floor"] == [(pytest.approx(3.6666317, rel=path.switch_error), "on")]
    assert path.switch_error < 1e-3
    assert path["v.min"].min() >= 0.45 * (1 - 1e-4)


def test_an_early_junction_at_a_shore_is_as_accurate_as_is_stated():
    """The time is that at the tolerances 1e-6 and 1e-7, which agree to 1e-4."""
    path = cf.optimal_path(cf.load("coastal_floor"), {"v": 0.9})
    assert path.switches["shore"] == [(pytest.approx(0.14664, rel=path.switch_error), "on")]
    assert path.switch_error < 2e-2


def test_a_cap_below_the_sustainable_catch_binds_for_ever():
    path = cf.optimal_path(spread({"cap": "h <= 0.12"}), {"v": 0.7})
    assert path.value == pytest.approx(2 * (0.12 - 0.12**2) / 0.2, rel=1e-5)
    assert path.target["mu_cap"] == pytest.approx(1 - 2 * 0.12, rel=1e-6)


def test_a_cap_binds_at_first_where_the_direct_search_would_overdraw_the_stock():
    path = cf.optimal_path(spread({"cap": "h <= 0.2"}))
    alone = cf.optimal_path(cf.Model(extends="conservation_floor", constraints={"floor": "h <= 0.2"}))
    assert path.value == pytest.approx(2 * alone.value, rel=1e-5)
    assert abs(path.switches["cap"][1][0] / alone.switches["floor"][1][0] - 1) <= path.switch_error <= 1e-5


@pytest.mark.parametrize("domain", [LINE, {"shape": "rectangle", "x": [0, 2], "y": [0, 1]}], ids=["line", "region"])
def test_the_direct_search_keeps_a_stock_above_its_min(domain):
    model = cf.Model(extends=spread(None, horizon=10), domain=domain)
    best = Rival(BestPathRequest(model).task, lambda text: None).first()[0]
    alone = cf.Model(extends="conservation_floor", objective={"horizon": 10}, constraints=False)
    assert best.gain == pytest.approx(2 * cf.optimal_path(alone).value, rel=1e-4)


def test_a_min_that_is_in_the_way_in_places_is_named():
    path = cf.optimal_path(spread({"left": {"holds": "mean(v) >= 0.03", "at": "horizon"}}, "1 + x", horizon=10))
    assert not path.reached
    assert path.reason.startswith("the min of v, 0, is in the way")


def test_a_path_with_a_total_at_the_horizon():
    rebuilt = {"rebuilt": {"holds": "mean(v) >= 0.6", "at": "horizon"}}
    path = cf.optimal_path(spread(rebuilt, horizon=10))
    alone = cf.optimal_path(
        cf.Model(
            extends="conservation_floor",
            objective={"horizon": 10},
            constraints={"floor": {"holds": "B >= 0.6", "at": "horizon"}},
        )
    )
    assert path.value == pytest.approx(2 * alone.value, rel=1e-5)
    assert path.jumps["rebuilt"] == [(10.0, pytest.approx(2 * alone.jumps["floor"][0][1], rel=1e-3))]


def test_a_floor_that_never_binds_changes_no_path():
    free, bound = (cf.optimal_path(spread(each)) for each in (None, {"floor": "v >= 0.05"}))
    assert bound.value == free.value
    assert not bound["mu_floor.max"].any()


def test_the_horizon_is_chosen():
    """A stand grows up to 100, at a rate that can be bought, and is felled once."""
    tables = {
        "controls": {"u": {"min": 0}},
        "objective": {"profit": "-5 * u^2", "salvage": "v", "discount": 0.03, "horizon": {"min": 1, "max": 200}},
    }
    stand = {"rate": "0.1 * v * (1 - v / 100) * (1 + u)", "initial": 5, "min": 0}
    path = cf.optimal_path(cf.Model(domain=LINE, states={"v": stand | {"diffusion": 0.1}}, **tables))
    alone = cf.optimal_path(cf.Model(states={"v": stand}, **tables))
    assert (path.value / 2, path.horizon) == pytest.approx((alone.value, alone.horizon), rel=1e-5)
