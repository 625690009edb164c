"""Models as a resource economist writes them, in real units and with no hints, against independent answers."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import contfish as cf

GOMPERTZ = {"r": 0.45, "K": 2.4e9, "d": 0.04, "s": 0.3}


def gompertz(catch, control, profit):
    stock = {"rate": f"r * B * log(K / B) - {catch}", "noise": "s * B", "min": 0, "initial": 3e8}
    objective = {"discount": "d", "profit": profit}
    return cf.Model(parameters=GOMPERTZ, states={"B": stock}, controls={"u": control}, objective=objective)


def mine(horizon, sign=1):
    """With the sign −1 it is a dump that fills up to its max."""
    stock = {"rate": f"{-sign} * q", "initial": sign * 2e7, "min" if sign > 0 else "max": 0}
    objective = {"discount": 0.07, "horizon": "T", "profit": "80 * q - 2e-5 * q^2"}
    return cf.Model(parameters={"T": horizon}, states={"S": stock}, controls={"q": {"min": 0}}, objective=objective)


def hotelling():
    """The rent grows as e^(δt) until it is the whole price, at the time τ when the mine is empty."""
    tau = brentq(lambda t: 2e6 * (t - (1 - np.exp(-0.07 * t)) / 0.07) - 2e7, 1, 100, xtol=1e-13)
    return tau, 8e7 / 0.07 * (1 - np.exp(-0.07 * tau)) ** 2


@pytest.mark.parametrize(("sign", "bound"), [(1, "min"), (-1, "max")])
def test_a_mine_with_a_free_end_is_used_up_by_hotellings_rule(sign, bound):
    (tau, value), path = hotelling(), cf.optimal_path(mine(40, sign))
    assert path.value == pytest.approx(value, rel=1e-7)
    assert path.switches == {"q": [(pytest.approx(tau, rel=1e-6), "min")]}
    assert (path.reason, path.optimality) == (f"it ends with S at its {bound}", "global")
    with pytest.raises(cf.InputError, match="final"):
        cf.trace(path, "T", (30, 50))


def test_a_mine_that_outlasts_its_lease_keeps_its_free_end():
    path = cf.optimal_path(mine(5))
    assert path.value == pytest.approx(8e7 * (1 - np.exp(-0.35)) / 0.07, rel=1e-7)
    assert path.final["S"] == pytest.approx(1e7)


@pytest.mark.parametrize("end", [{}, {"final": 0}])
def test_ramsey_with_a_finite_horizon_eats_its_capital_though_output_has_no_value_below_0(end):
    model = cf.Model(
        states={"k": {"rate": "k^0.3 - 0.05 * k - c", "min": 0, "initial": 2, **end}},
        controls={"c": {"min": 0}},
        objective={"discount": 0.04, "horizon": 10, "profit": "log(c)"},
    )

    def euler(t, y):
        k, c = max(y[0], 1e-12), y[1]
        return [k**0.3 - 0.05 * k - c, c * (0.3 * k**-0.7 - 0.09), np.exp(-0.04 * t) * np.log(c)]

    def until_empty(c):
        def empty(t, y):
            return y[0] - 1e-10

        empty.terminal = True
        return solve_ivp(euler, (0, 11), [2, c, 0], "DOP853", events=empty, rtol=1e-10, atol=1e-12)

    first = brentq(lambda c: until_empty(c).t[-1] - 10, 0.5, 2, xtol=1e-11)
    assert cf.optimal_path(model).value == pytest.approx(until_empty(first).y[2, -1], rel=1e-6)


def test_a_catch_in_kilograms_from_a_stock_of_billions_has_its_closed_form():
    # With V = A + log(B)/(r + d), the catch is (r + d)·B.
    r, capacity, d, s = GOMPERTZ.values()
    constant = (np.log(r + d) - 1 + (r * np.log(capacity) - s**2 / 2) / (r + d)) / d
    assert cf.hjb(gompertz("u", {"min": 0}, "log(u)")).value == pytest.approx(
        constant + np.log(3e8) / (r + d), rel=1e-6
    )


def test_an_on_off_policy_is_simulated_in_few_steps_and_earns_its_value():
    model = gompertz("u * B", {"min": 0, "max": 0.9}, "(1.8 * B - 1.4e9) * u")
    best = cf.hjb(model)
    steps = []
    ensemble = cf.simulate(model, policy=best, paths=200, seed=1, progress=steps.append)
    assert ensemble.value == pytest.approx(best.value, abs=4 * ensemble.standard_error)
    assert max(int(text.split()[4]) for text in steps if " paths in " in text) <= 12_800


def test_a_stock_that_is_worth_nothing_below_a_level_is_followed_past_it():
    model = cf.Model(
        states={"N": {"rate": "0.075 * N * (N / 6e4 - 1) * (1 - N / 5e5) - h", "min": 0}},
        controls={"h": {"min": 0}},
        objective={"discount": 0.08, "profit": "2000 * h - 0.004 * h^2 - 1e8 * h / N"},
    )
    extinct = next(state for state in cf.steady_states(model) if state["N"] == 0)
    assert cf.canonical_path(extinct, {"N": 1.5e5}).share * 1.5e5 > 6.5e4  # fishing begins to pay at 5e4


def test_a_control_that_meets_its_bound_only_at_the_horizon_has_no_switch():
    model = cf.Model(
        states={"P": {"rate": "0.6 * P * (1 - P / 1e4) - u * P", "min": 0, "initial": 4000}},
        controls={"u": {"min": 0}},
        objective={"discount": 0.03, "horizon": 10, "cost": "50 * P + 6e5 * u^2"},
    )
    path = cf.optimal_path(model)
    assert path.value == pytest.approx(2286358.743, rel=1e-7)  # by Radau collocation and IPOPT
    assert path.switches == {}


def test_a_stock_with_depensation_is_used_up_at_the_horizon_though_its_growth_returns_below_0():
    """The value is that of the HJB equation, to its own error."""
    model = cf.Model(
        states={"x": {"rate": "0.3 * x * (x / 0.3 - 1) * (1 - x) - h", "min": 0, "initial": 0.32}},
        controls={"h": {"min": 0}},
        objective={"discount": 0.1, "profit": "sqrt(h)", "horizon": 10},
    )
    assert cf.optimal_path(model).value == pytest.approx(0.99818, rel=2e-4)


@pytest.mark.slow
def test_a_cake_that_diffuses_is_eaten_as_if_it_were_mixed():
    model = cf.Model(
        domain={"x": [0, 1]},
        states={"v": {"rate": "-h", "diffusion": 0.1, "min": 0, "initial": "1 + 0.3 * cos(pi * x)"}},
        controls={"h": {"min": 0}},
        objective={"discount": 0.05, "horizon": 10, "profit": "2 * sqrt(h)"},
    )
    assert cf.optimal_path(model).value == pytest.approx(2 * np.sqrt((1 - np.exp(-1)) / 0.1), rel=1e-5)
