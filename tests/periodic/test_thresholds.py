"""Cycles of models whose rates jump, or have a kink, where a state crosses a threshold."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import contfish as cf

GROWTH = "(p - x^2 - y^2)"


def system(parameters, period=None, **rates):
    return cf.Model(parameters=parameters, states={n: {"rate": r, "guess": 0} for n, r in rates.items()}, period=period)


def flow_map(rates, start, duration):
    return solve_ivp(rates, (0, duration), start, method="DOP853", rtol=1e-13, atol=1e-14).y[:, -1]


def multipliers(rates, cycle):
    """By central differences of an integrator, whose own control of errors finds each switch."""
    ends = [[flow_map(rates, cycle.u + h * e, cycle.period) for e in np.eye(len(cycle.u))] for h in (1e-4, -1e-4)]
    return sorted(np.linalg.eigvals(np.subtract(*ends) / 2e-4), key=abs, reverse=True)


@pytest.mark.parametrize(
    "catch",
    ["where(x > 0, 1, -1)"]
    + [pytest.param(c, marks=pytest.mark.slow) for c in ("x / abs(x)", "1 - 2 * (1e6 * x <= 0)")],
)
def test_a_forced_cycle_has_the_multiplier_of_its_saltations(catch):
    """x' = −x/10 + cos t − 0.3 sign x rises through 0 at t₀, and half a period later falls through it."""

    def gap(t0):
        return (0.1 * np.cos(t0) + np.sin(t0)) / 1.01 + 3 * np.tanh(0.05 * np.pi)

    speed = np.cos(brentq(gap, -1.5, 0))
    model = system({"A": 1}, "2 * pi", x=f"-0.1 * x + A * cos(t) - 0.3 * ({catch})")
    (branch,) = cf.cycles(model, "A", (0.95, 1.05), at=1)
    assert branch.ends == ("range", "range")
    expected = np.exp(-0.2 * np.pi) * ((speed - 0.3) / (speed + 0.3)) ** 2
    assert branch.events[0].multipliers == pytest.approx([expected], rel=1e-8)


def test_a_free_cycle_goes_on_across_a_jump():
    """Circles of radius² p turn twice as fast beyond x = 0.5, which they touch at p = 0.25."""
    turn = "where(x > 0.5, 2, 1)"
    model = system({"p": -0.1}, x=f"{GROWTH} * x - {turn} * y", y=f"{GROWTH} * y + {turn} * x")
    (branch,) = cf.cycles(model, "p", (-1, 0.6), at=0.25 + 1e-6)
    assert (branch.ends[1], [point.kind for point in branch.events]) == ("range", ["hopf", "at"])
    period = 2 * np.pi - np.arccos(0.5 / np.sqrt(np.maximum(branch["p"], 0.25)))
    assert branch["period"] == pytest.approx(period, abs=1e-6)
    assert branch[-1].multipliers == pytest.approx([1, np.exp(-1.2 * period[-1])], rel=1e-7)


@pytest.mark.slow
def test_kinks_come_and_go_and_change_their_order():
    growth = "(p * (1 - p) - x^2 - y^2)"
    rates = {"x": f"{growth} * x - y - 0.2 * max(x - 0.3, 0)", "y": f"{growth} * y + x - 0.1 * max(y - 0.2, 0)"}
    (branch,) = cf.cycles(system({"p": -0.1}, **rates), "p", (-0.5, 1.5))
    assert (branch.ends, len(branch.events)) == (("hopf", "hopf"), 2)
    assert (np.diff(branch["p"]) > 0).all()

    def field(t, u):
        return (0.25 - u @ u) * u + [-u[1] - 0.2 * max(u[0] - 0.3, 0), u[0] - 0.1 * max(u[1] - 0.2, 0)]

    (cycle,) = branch.at(p=0.5)
    assert flow_map(field, cycle.u, cycle.period) == pytest.approx(cycle.u, abs=1e-8)
    assert cycle.multipliers == pytest.approx(multipliers(field, cycle), abs=1e-6)


@pytest.mark.parametrize(("push", "end"), [(-0.1, "sliding"), (0.1, "grazing")])
def test_a_family_ends_where_it_touches_a_jump_that_it_cannot_cross(push, end):
    model = system({"p": -0.1}, x=f"{GROWTH} * x - y + where(x > 0.5, {push}, 0)", y=f"{GROWTH} * y + x")
    (branch,) = cf.cycles(model, "p", (-1, 1))
    assert (branch.ends[1], branch[-1]["p"]) == (end, pytest.approx(0.25, abs=1e-8))


@pytest.mark.slow
def test_a_threshold_within_a_season():
    model = system({"h": 0.1}, 12, x="0.8 * x * (1 - x) - where(mod(t, 12) < 5, min(h, 0.3 * x), 0)")
    cycle = max((branch.at(h=0.25)[0] for branch in cf.cycles(model, "h", (0.1, 0.4))), key=lambda cycle: cycle["x"])

    def field(t, u):
        return 0.8 * u * (1 - u) - (t < 5) * np.minimum(0.25, 0.3 * u)

    assert flow_map(field, cycle.u, 12) == pytest.approx(cycle.u, abs=1e-8)
    assert cycle.multipliers == pytest.approx(multipliers(field, cycle), rel=1e-4)


@pytest.mark.slow
def test_the_mesh_lands_where_a_control_meets_its_bound():
    model = cf.Model(extends="pollution", controls={"k": {"min": -0.004}})
    cycle = cf.cycles(model, "rho", (0.5, 0.6), stop="period > 42")[0][-1]
    both_sides = np.diff(cycle.profiles["t"]) < 1e-6
    unbounded = -(1 + cycle.profiles["lambda_y"][1:][both_sides]) / 300
    assert unbounded == pytest.approx([-0.004] * 2, rel=1e-7)
