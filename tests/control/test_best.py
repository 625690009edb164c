"""The search for the best path, and checks that fail when they should."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import contfish as cf
from contfish.api.inputs.initial import read_initial
from contfish.control.checks.canonical import checked
from contfish.records.checks import checks
from contfish.space.meshing import first_space


@cache
def lake(start):
    return cf.optimal_path(cf.load("shallow_lake"), {"P": start})


@pytest.mark.parametrize(("start", "end"), [(0.818, 0.45301029), (0.819, 1.43696147)])
def test_the_best_target_changes_at_the_lakes_skiba_point(start, end):
    """That lies at P = 0.8183589, and both targets can be reached from either side of it."""
    best, other = [path for path in lake(start).candidates if path.optimality == "local"]
    assert best.target["P"] == pytest.approx(end)
    assert 0 < best.value - other.value < 1e-2


def test_a_path_beyond_a_fold_has_a_conjugate_point_and_is_worse():
    paths = [path for path in lake(1.05).candidates if path.reached and path.target["P"] < 0.5]
    assert [path.optimality for path in paths][:2] == ["local", "none"]
    assert paths[1].checks["conjugate_points"].figure == 1


def test_global_optimality_is_claimed_for_a_concave_problem_alone():
    assert cf.optimal_path(cf.load("coastal_logistic"), {"v": 0.1}).optimality == "global"
    assert lake(0.818).optimality == "local"


def test_a_hand_written_system_is_simulated_and_claims_nothing():
    best = cf.optimal_path(cf.load("coastal_logistic_published"), {"v": 1})
    assert (list(best.checks), best.optimality) == (["simulation", "bounds"], None)
    assert best.checks["simulation"].passed


def test_without_a_saddle_point_there_is_a_reason_and_no_value():
    model = cf.Model(
        states={"x": {"rate": "1 + u^2"}}, controls={"u": {}}, objective={"discount": 0, "profit": "u - u^2"}
    )
    best = cf.optimal_path(model, {"x": 0})
    assert (best.reached, best.value, best.target) == (False, None, None)
    assert "no steady state" in best.reason


@pytest.mark.parametrize(("spoiled", "failing"), [("control", "simulation"), ("costate", "hamiltonian")])
def test_a_spoiled_path_fails_its_check(spoiled, failing):
    model, record = cf.load("shallow_lake"), lake(0.818)._record
    if spoiled == "control":
        record = replace(record, series={**record.series, "k": 1.1 * record.series["k"]})
    else:
        record = replace(record, arrays={**record.arrays, "solution": record.arrays["solution"] * [1, 1.05]})
    space = first_space(model.spec)
    again = checked(record, space, read_initial(model, space.at({}), {"P": 0.818}), 0)
    assert not checks(again)[failing].passed
    assert "fails a check" in again.warnings[0]


def test_a_path_that_cannot_be_simulated_says_why():
    model, record = cf.load("shallow_lake"), lake(0.818)._record
    record, space = replace(record, series={**record.series, "k": 0 * record.series["k"]}), first_space(model.spec)
    again = checked(record, space, read_initial(model, space.at({}), {"P": 0.818}), 0)
    assert not checks(again)["simulation"].passed
    assert "its controls could not be simulated: the simulation fails at t = 0" in again.warnings[-1]


@pytest.mark.parametrize("seed", range(5))
def test_no_perturbation_of_the_returned_control_gains_more_than_the_error(seed):
    random = np.random.default_rng(seed)
    r, m, q, c, top, rho = random.uniform([0.5, 0, 0.5, 0.1, 0.3, 0.15], [1.5, 0.3, 1.5, 0.6, 1, 0.4])
    start = random.uniform(0.1, 1.2, 2)
    model = cf.Model(
        parameters={"r": r, "m": m, "q": q, "c": c, "top": top, "rho": rho},
        states={"x": {"rate": "r*x*(1 - x) - m*x*y - q*E*x", "min": 0}, "y": {"rate": "0.1 + x - y", "min": 0}},
        controls={"E": {"min": 0, "max": "top"}},
        objective={"discount": "rho", "profit": "q*E*x - 0.1*E - c*E^2 + 0.1*log(y)"},
    )
    best = cf.optimal_path(model, dict(zip("xy", start, strict=True)))
    effort = CubicSpline(best.t, best["E"])

    def value(amplitude, middle, width):
        def rates(t, state):
            x, y, _ = state
            E = np.clip(effort(min(t, best.t[-1])) + amplitude * np.exp(-(((t - middle) / width) ** 2)), 0, top)
            profit = q * E * x - 0.1 * E - c * E**2 + 0.1 * np.log(y)
            return r * x * (1 - x) - m * x * y - q * E * x, 0.1 + x - y, np.exp(-rho * t) * profit

        return solve_ivp(rates, (0, 22 / rho), [*start, 0], "LSODA", rtol=1e-10, atol=1e-12).y[2, -1]

    assert value(0, 0, 1) == pytest.approx(best.value, rel=1e-5, abs=1e-7)
    bumps = random.uniform([-0.05, 0, 0.5], [0.05, 6, 3], (6, 3))
    gains = [value(*bump) - best.value for bump in bumps]
    assert max(gains) < best.error * abs(best.value) + 1e-8
    assert min(gains) < -1e-6


@pytest.mark.parametrize(("b", "beaten"), [(0.65, []), (0.7, [0])])
def test_a_target_is_beaten_where_the_hjb_equation_finds_more_than_staying(b, beaten):
    model = cf.load("shallow_lake", b=b)
    by_stock = {path.target["P"]: path.target for path in cf.optimal_path(model, {"P": 0.9}).candidates}
    targets = [by_stock[stock] for stock in sorted(by_stock)]
    gains = [cf.hjb(model, {"P": target["P"]}).value - target.value for target in targets]
    assert [i for i, gain in enumerate(gains) if gain > 1e-2] == beaten
    assert [i for i, target in enumerate(targets) if target.beaten] == beaten


@pytest.mark.slow
def test_a_path_to_a_beaten_target_leads_to_the_best_path_that_the_rival_misses():
    """The start lies just above the Skiba point v = 0.516, so the lower state beats the depleted one."""
    model = cf.load("coastal_bistable")
    best = cf.optimal_path(model, {"v": 0.517})
    assert best.target.value == pytest.approx(8.9865778)
    assert cf.simulate(model, {"v": 0.517}, policy=best).value == pytest.approx(10.19015, rel=2e-5)
