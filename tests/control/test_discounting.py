"""A discount that depends on the states, as a hazard of collapse does, or on time."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import contfish as cf


def fishery(discount="0.05 + a * exp(-3 * x)", **objective):
    return cf.Model(
        parameters={"a": 0.3},
        states={"x": {"rate": "x * (1 - x) - h", "min": 0}},
        controls={"h": {"min": 0}},
        objective={"profit": "sqrt(h)", "discount": discount, **objective},
    )


def canonical(t, y):
    """The conditions of `fishery` in its own time, with the value V = H/δ of the HJB equation."""
    x, price = y
    h, discount = 1 / (4 * price**2), 0.05 + 0.3 * np.exp(-3 * x)
    value = (np.sqrt(h) + price * (x * (1 - x) - h)) / discount
    return [x * (1 - x) - h, (discount - 1 + 2 * x) * price - 0.9 * np.exp(-3 * x) * value]


def test_a_hazard_keeps_the_stock_high():
    (state,) = [each for each in cf.steady_states(fishery()) if each.defect == 0]
    assert (state["x"], state.value) == pytest.approx((0.712229, 5.3003725), rel=1e-6)
    assert state["profit"] == pytest.approx(np.sqrt(state["h"]))
    y = np.array([state["x"], state["lambda_x"]])
    jacobian = [(np.subtract(canonical(0, y + d), canonical(0, y - d))) / 2e-6 for d in 1e-6 * np.eye(2)]
    assert state.eigenvalues[0] == pytest.approx(min(np.linalg.eigvals(jacobian)), rel=1e-6)
    assert not any("<" in name for name in state.values)


def test_a_branch_reports_the_profit_as_it_is_written():
    branch = cf.trace(fishery(), "a", (0, 0.5))
    assert branch["profit"] == pytest.approx(np.sqrt(branch["h"]))
    assert branch["x"].min() == pytest.approx((1 - 0.05) / 2)


def test_a_path_under_a_hazard_runs_in_the_models_own_time():
    path = cf.optimal_path(fishery(), {"x": 0.2})
    early = path.t < 3
    shot = solve_ivp(canonical, (0, 3), [0.2, path["lambda_x"][0]], t_eval=path.t[early], rtol=1e-11, atol=1e-12)
    assert path["x"][early] == pytest.approx(shot.y[0], rel=3e-4)
    rate = np.sqrt(path["h"][0]) + path["lambda_x"][0] * (0.16 - path["h"][0])
    assert path.value == pytest.approx(rate / (0.05 + 0.3 * np.exp(-0.6)), rel=1e-4)
    assert path.target["profit"] == pytest.approx(path["profit"][-1], rel=1e-3)


@pytest.mark.parametrize("horizon", [8, None])
def test_a_cake_is_eaten_in_proportion_to_the_discount_factor(horizon):
    """With δ = 0.1 + 0.5/(1 + t) the factor is exp(−t/10)/√(1 + t). The utility √h then makes h its square."""
    model = cf.Model(
        states={"x": {"rate": "-h", "min": 0, "initial": 2, "final": 0 if horizon else None}},
        controls={"h": {"min": 0}},
        objective={"profit": "sqrt(h)", "discount": "0.1 + 0.5 / (1 + t)", "horizon": horizon},
    )
    path, weight = cf.optimal_path(model), quad(lambda t: np.exp(-t / 5) / (1 + t), 0, horizon or np.inf)[0]
    t = path.t[path.t < 8]
    assert path.value == pytest.approx(np.sqrt(2 * weight), rel=2e-5)
    assert path["h"][: len(t)] == pytest.approx(2 / weight * np.exp(-t / 5) / (1 + t), rel=2e-3)
    assert path["lambda_x"] == pytest.approx(0.5 / np.sqrt(path["h"]), rel=2e-3)
    assert path["profit"] == pytest.approx(np.sqrt(path["h"]))


def test_a_discount_that_dies_away_needs_a_horizon():
    with pytest.raises(cf.InputError, match="it dies away"):
        cf.optimal_path(fishery("exp(-t)"), {"x": 0.5})


def test_a_hazard_over_a_finite_horizon_earns_what_its_simulation_does():
    model = fishery(horizon=10, salvage="x")
    path = cf.optimal_path(model, {"x": 0.9})
    assert cf.simulate(model, {"x": 0.9}, policy=path).value == pytest.approx(path.value, rel=2e-5)
    assert path["lambda_x"][-1] == pytest.approx(1)
