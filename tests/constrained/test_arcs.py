"""Paths of ODEs with constraints or a chosen horizon, against closed forms and conditions derived by hand."""

import json

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import contfish as cf
from contfish.cli import main
from contfish.control.arcs.conditions import Unresolved
from contfish.control.best import verdict

slow = pytest.mark.slow


def stock(constraints, start=0.9, low=0, **objective):
    return cf.Model(
        states={"B": {"rate": "0.5 * B * (1 - B) - h", "min": low, "initial": start}},
        controls={"h": {"min": 0}},
        objective={"profit": "h - h^2", "discount": 0.2, **objective},
        constraints=constraints,
    )


def cart(objective, constraints, x=(0, 0), v=(1, -1), u=None):
    return cf.Model(
        states={"x": {"rate": "v", "initial": x[0], "final": x[1]}, "v": {"rate": "u", "initial": v[0], "final": v[1]}},
        controls={"u": u or {}},
        objective={"discount": 0, **objective},
        constraints=constraints,
    )


def bryson_denham(limit):
    return cf.optimal_path(cart({"cost": "u^2 / 2", "horizon": 1}, {"wall": f"x <= {limit}"}))


def clark(constraints, effort=None, **objective):
    return cf.Model(
        states={"B": {"rate": "B * (1 - B) - E * B", "min": 0, "initial": 0.9}},
        controls={"E": effort or {"min": 0, "max": 1.5}},
        objective={"profit": "(B - 0.1) * E", "discount": 0.1, **objective},
        constraints=constraints,
    )


def test_a_stock_is_fished_down_to_its_floor():
    path = cf.optimal_path(cf.load("conservation_floor"))
    assert path.value == pytest.approx(0.735659606, abs=1e-9)
    assert path.switches == {"floor": [(pytest.approx(3.6666317, abs=1e-7), "on")]}
    before = path.t < path.switches["floor"][0][0]
    assert not path["mu_floor"][before].any()
    assert path["mu_floor"][~before] == pytest.approx(0.112875, rel=1e-7)
    assert path.target["mu_floor"] == pytest.approx(0.112875, rel=1e-10)
    assert (path.optimality, path.jumps) == ("global", {})


@slow
def test_units_do_not_matter():
    model = cf.Model(
        states={"B": {"rate": "0.005 * B * (1 - B / 1e9) - h", "min": 0, "initial": 9e8}},
        controls={"h": {"min": 0}},
        objective={"cost": "h^2 / 1e7 - h", "discount": 0.002},
        constraints={"floor": "log(4.5e8 / B) < 0"},
    )
    path = cf.optimal_path(model)
    assert path.value == pytest.approx(-0.735659606e9, rel=1e-9)
    assert path.switches["floor"] == [(pytest.approx(366.66317, abs=1e-5), "on")]


@slow
def test_a_fleet_is_shared_between_two_stocks():
    path = cf.optimal_path(cf.load("shared_fleet"))
    assert path.value == pytest.approx(12.3727, rel=1e-5)
    assert path["E1"] + path["E2"] == pytest.approx(0.5, rel=1e-10)
    assert path.switches["fleet"] == [(0.0, "on")]
    # Where the first stock is fished, the last boat earns the multiplier there.
    assert path["mu_fleet"] == pytest.approx((2 - path["lambda_x"]) * path["x"] - 0.4 * path["E1"], rel=1e-8)


def test_a_constraint_of_second_order_has_an_arc_with_jumps():
    path = bryson_denham(0.1)
    assert path.value == pytest.approx(4 / 0.9, rel=1e-11)
    assert path.switches["wall"] == [(pytest.approx(0.3), "on"), (pytest.approx(0.7), "off")]
    assert np.array(path.jumps["wall"]) == pytest.approx(np.array([[0.3, 2 / 0.09], [0.7, 2 / 0.09]]), rel=1e-8)
    assert not path["mu_wall"].any()


@pytest.mark.parametrize("limit", [0.2, *(pytest.param(each, marks=slow) for each in (0.17, 0.2499))])
def test_a_constraint_of_second_order_is_touched(limit):
    path = bryson_denham(limit)
    assert path.value == pytest.approx(2 + 6 * (1 - 4 * limit) ** 2, rel=1e-11)
    assert path.switches["wall"] == [(pytest.approx(0.5), "touch")]
    assert path.jumps["wall"] == [(pytest.approx(0.5), pytest.approx(48 * (1 - 4 * limit), rel=1e-7))]


@slow
def test_a_short_arc_is_not_taken_for_a_touch():
    path = bryson_denham(0.165)
    assert path.switches["wall"] == [(pytest.approx(0.495), "on"), (pytest.approx(0.505), "off")]


def test_a_constraint_that_never_binds_changes_nothing():
    free, bound = cf.optimal_path(stock(None)), cf.optimal_path(stock({"floor": "B >= 0.1"}))
    assert (bound.value, bound.optimality) == (free.value, free.optimality)
    assert all(np.array_equal(bound[name], free[name]) for name in free.names)
    assert not bound["mu_floor"].any()


@slow
def test_the_price_at_the_horizon_is_the_gain_from_relaxing():
    low, path, high = (
        cf.optimal_path(stock({"rebuilt": {"holds": f"B >= {level}", "at": "horizon"}}, horizon=10))
        for level in (0.599, 0.6, 0.601)
    )
    assert path.final["B"] == pytest.approx(0.6)
    slope = np.exp(0.2 * 10) * (low.value - high.value) / 0.002
    assert path.jumps["rebuilt"] == [(10.0, pytest.approx(slope, rel=1e-5))]


@slow
def test_a_limit_that_jumps_in_time_is_met_from_before():
    path = cf.optimal_path(stock({"floor": "B >= where(t > 10, 0.6, 0.2)"}, horizon=20))
    first = cf.optimal_path(stock({"rebuilt": {"holds": "B >= 0.6", "at": "horizon"}}, horizon=10))
    resting = (0.12 - 0.12**2) * (np.exp(-2) - np.exp(-4)) / 0.2
    assert path.value == pytest.approx(first.value + resting, rel=1e-9)


@slow
def test_a_linear_control_goes_from_its_max_to_the_floor():
    path = cf.optimal_path(clark({"floor": "B >= 0.6"}))

    def fished(t):
        return 0.5 / ((0.5 / 0.9 + 1) * np.exp(0.5 * t) - 1)

    arrival = brentq(lambda t: fished(t) - 0.6, 0, 5, xtol=1e-14)
    value = quad(lambda t: np.exp(-0.1 * t) * 1.5 * (fished(t) - 0.1), 0, arrival)[0] + 2 * np.exp(-0.1 * arrival)
    assert path.value == pytest.approx(value, rel=1e-10)
    assert path.switches["floor"] == [(pytest.approx(arrival, rel=1e-9), "on")]


@slow
def test_a_quota_bounds_a_control_that_has_no_max_until_its_singular_arc():
    path = cf.optimal_path(clark({"quota": "E * B <= 0.3"}, effort={"min": 0}))
    singular = brentq(lambda b: 1 - 2 * b + 0.1 * (1 - b) / (b - 0.1) - 0.1, 0.2, 0.9)
    arrival = quad(lambda b: 1 / (0.3 - b * (1 - b)), singular, 0.9)[0]
    assert path.switches["quota"] == [(0.0, "on"), (pytest.approx(arrival, rel=1e-8), "off")]


def test_the_horizon_is_chosen_where_the_hamiltonian_vanishes():
    model = cf.Model(
        states={"x": {"rate": "-h", "initial": 5, "final": 0, "min": 0}},
        controls={"h": {"min": 0}},
        objective={"profit": "h - h^2 / 2 - 0.08", "discount": 0.05, "horizon": {"min": 1, "max": 50}},
    )
    path = cf.optimal_path(model)
    assert (path.horizon, path.value, path.final["h"]) == pytest.approx((9.5595758, 2.3435736, 0.4), abs=1e-7)


@slow
@pytest.mark.parametrize(("ends", "horizon"), [({"max": 100}, 2.5), ({"min": 3, "max": 5}, 3.0)])
def test_the_least_time_under_a_speed_limit(ends, horizon):
    """Half a unit to reach the limit, one and a half on it, and half a unit to stop."""
    model = cart({"cost": 1, "horizon": ends}, {"speed": "v >= -0.5"}, x=(1, 0), v=(0, 0), u={"min": -1, "max": 1})
    path = cf.optimal_path(model)
    assert (path.horizon, path.value) == pytest.approx((horizon, horizon), rel=1e-6)


def test_a_start_that_breaks_a_constraint_is_refused():
    with pytest.raises(cf.InputError, match=r"constraints\.floor: it is broken by the start, by 0\.15"):
        cf.optimal_path(cf.load("conservation_floor"), {"B": 0.3})


@slow
def test_an_infeasible_constraint_is_named():
    constraints = {"fleet": "h <= 0.4", "rebuilt": {"holds": "B >= 1.1", "at": "horizon"}}
    with pytest.raises(cf.InputError, match=r"constraints\.rebuilt: it is infeasible(?!.*fleet)"):
        cf.optimal_path(stock(constraints, horizon=5))


@slow
def test_the_line_that_a_min_in_the_way_suggests_gives_the_path():
    assert 'add the line B_floor = "B >= 0.45" under [constraints]' in cf.optimal_path(stock(None, low=0.45)).reason
    assert cf.optimal_path(stock({"B_floor": "B >= 0.45"}, low=0.45)).value == pytest.approx(0.735659606, abs=1e-9)


@slow
def test_a_policy_whose_arcs_cannot_be_solved_keeps_its_multipliers(monkeypatch):
    def fail(*arguments, **keywords):
        raise Unresolved("its arcs are withheld")

    monkeypatch.setattr(verdict, "arc_path", fail)
    path = cf.optimal_path(cf.load("conservation_floor"))
    assert (path.optimality, path.value) == ("none", pytest.approx(0.735659606, rel=1e-5))
    assert "its arcs are withheld" in path.reason
    assert path.switches["floor"] == [(pytest.approx(3.667, abs=0.2), "on")]
    assert np.interp(10, path.t, path["mu_floor"]) == pytest.approx(0.112875, rel=3e-2)


def test_the_command_line_stores_and_shows_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["path", "conservation_floor", "--from", "B=0.45", "--json"]) == 0
    shown = json.dumps(json.loads(capsys.readouterr().out))
    assert '"floor": [{"t": 0.0, "to": "on"}]' in shown
    assert "0.54217968" in shown


@slow
def test_a_touch_between_the_points_of_a_coarse_policy_does_not_make_it_a_winner():
    """The problem is convex, so its canonical path is the optimum. The limit is that of Jacobson and Lele (1969)."""
    model = cf.Model(
        states={"x": {"rate": "v", "initial": 0}, "v": {"rate": "u - v", "initial": -1}},
        controls={"u": {}},
        objective={"cost": "x^2 + v^2 + 0.005 * u^2", "discount": 0, "horizon": 1},
        constraints={"bowl": "x <= 8 * (t - 0.5)^2 - 0.5"},
    )
    path = cf.optimal_path(model)
    assert (path.optimality, [kind for _, kind in path.switches["bowl"]]) == ("global", ["touch"])
