"""States, defects and events with a linear control are those of the model itself, and not of its eased stand-in."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.optimize import minimize_scalar

import contfish as cf
from contfish.api.problems.steady import steady_problem
from contfish.errors import ResultWarning
from contfish.singular.spectrum import SingularFlow, hamiltonian_part

COST, DISCOUNT = 0.05, 0.3


def spread_effort(**parameters):
    return cf.Model(
        parameters={"D": 0.02, "a": 0, "E_max": 1, "guess": 0.16, **parameters},
        domain={"x": [0, 1]},
        states={"u": {"rate": "u^2 * (1 + a * cos(pi * x) - u) - E * u", "diffusion": "D", "min": 0, "guess": "guess"}},
        controls={"E": {"min": 0, "max": "E_max"}},
        objective={"discount": DISCOUNT, "profit": f"(u - {COST}) * E"},
    )


def singular_stocks():
    """With the margin g = 1 − c/u and the rent R = g·u²(1 − u), they have R' = δg. Also the D at which the wave
    cos(πx) begins to pay: there R'' − δg' = 2π²·D·g'."""
    u = Polynomial([0, 1])
    rent = (u - COST) * u * (1 - u)
    stocks = np.sort((u * rent.deriv() - DISCOUNT * (u - COST)).roots())
    slope = COST / stocks**2
    return stocks, (rent.deriv(2)(stocks) - DISCOUNT * slope) / (2 * np.pi**2 * slope)


@pytest.mark.slow
def test_flat_singular_states_are_exact_and_have_no_finite_eigenvalue():
    states = sorted((state for state in cf.steady_states(spread_effort()) if state["u"] > 0), key=lambda s: s["u"])
    assert [state["u"] for state in states] == pytest.approx(singular_stocks()[0], rel=1e-10)
    assert [state.defect for state in states] == [0, 1, 0]
    assert not any(len(state.eigenvalues) for state in states)


@pytest.mark.parametrize("most", [1, 0.26])
def test_a_singular_state_loses_a_wave_at_its_closed_form_whatever_the_bound(most):
    stocks, thresholds = singular_stocks()
    branch = cf.trace(spread_effort(E_max=most), "D", (0.008, 0.03))
    (crossing,) = (point for point in branch if point.kind != "regular")
    assert branch["u"] == pytest.approx(stocks[1], rel=1e-10)
    assert (crossing.kind, crossing["D"]) == ("branch", pytest.approx(thresholds[1], rel=1e-7))
    assert branch["defect"][[0, -1]].tolist() == [2, 1]


@pytest.mark.slow
def test_a_branch_goes_on_where_its_singular_effort_meets_the_bound_in_a_zone():
    with pytest.warns(ResultWarning, match="miss the tolerance"):
        branch = cf.trace(spread_effort(E_max=0.33, guess=0.5), "a", (0, 0.3))
    zoned = branch["E.max"] > 0.32
    assert (branch["a"][-1], branch["E.max"][-1]) == (0.3, pytest.approx(0.33))
    assert branch["error"][~zoned].max() < 1e-7
    assert not branch["defect"].any()


def test_the_finite_eigenvalue_is_a_zero_of_the_switching_function():
    # The effort holds y. The stock x then follows x' = −x + y, and costs x² + y²: a regulator with the control y.
    model = cf.Model(
        states={"x": {"rate": "y - x"}, "y": {"rate": "u"}},
        controls={"u": {"min": -1e4, "max": 1e4}},
        objective={"discount": 0.1, "cost": "x^2 + y^2"},
    )
    (state,) = cf.steady_states(model)
    assert state.defect == 0
    assert state.eigenvalues == pytest.approx([0.05 - np.sqrt(1.05**2 + 1)], rel=1e-9)


def test_an_eigenvalue_that_passes_through_infinity_is_no_hopf_point():
    model = cf.Model(
        parameters={"w": 1},
        states={"x": {"rate": "y - x", "guess": 0}, "y": {"rate": "u", "guess": 0}},
        controls={"u": {"min": -1, "max": 1}},
        objective={"discount": 0.1, "cost": "(x - 1)^2 + w * y^2"},
    )
    with pytest.warns(ResultWarning, match="without a bifurcation"):
        branch = cf.trace(model, "w", (-0.5, 1))
    assert {point.kind for point in branch} == {"regular"}
    assert (branch["defect"] == np.where(branch["w"] > 0, 0, 2)).all()


@pytest.mark.parametrize(("sign", "unstable"), [(1, 2), (-1, 3)])
def test_a_singular_control_of_second_order_leaves_no_finite_eigenvalue(sign, unstable):
    # Fuller's problem with the cost ±x², discounted at 0.1: the unknowns are x, v and their costates.
    drift = np.array([[0, 1, 0, 0], [0, 0, 0, 0], [2 * sign, 0, 0.1, 0], [0, 0, -1, 0.1]])
    flow = SingularFlow(drift, np.eye(4)[:, [1]], np.eye(4)[[3]], 1e-11)
    assert (flow.eigenvalues.real > 0).sum() == unstable
    assert flow.horizon < np.abs(flow.eigenvalues).min()


def test_the_hamiltonian_part_of_a_canonical_jacobian_is_itself():
    problem = steady_problem(cf.Model(extends="marine_reserve", objective={"discount": 0.1, "profit": "h - E^2"}))
    jacobian = problem.jacobian(np.random.default_rng(0).uniform(0.2, 0.4, problem.space.size), 0.0)
    assert hamiltonian_part(jacobian, problem.galerkin(0.0)).dense() == pytest.approx(jacobian.dense(), abs=1e-10)


def age_classes(weights, selectivity):
    stocks = [f"n{i}" for i in range(len(weights))]
    spawners = " + ".join(f"{w} * {n}" for w, n in zip(weights[1:], stocks[1:], strict=True))
    inflows, exits = [f"4 * ({spawners}) / (1 + {spawners})", *stocks[:-1]], [1.2] * (len(stocks) - 1) + [0.2]
    rows = list(zip(stocks, inflows, exits, weights, selectivity, strict=True))
    return cf.Model(
        states={n: {"rate": f"{inflow} - ({out} + {q} * E) * {n}", "min": 0} for n, inflow, out, _, q in rows},
        controls={"E": {"min": 0, "max": 2}},
        objective={"discount": 1e-7, "profit": "E * (" + " + ".join(f"{w * q} * {n}" for n, _, _, w, q in rows) + ")"},
    )


@pytest.mark.slow
def test_age_classes_have_their_greatest_yield_and_no_continuum_at_extinction():
    weights, selectivity = np.array([0, 0.3, 0.6, 0.8]), np.array([0, 0.5, 1, 1])

    def catch(effort):
        survivors = 1 / np.cumprod([1.2, 1.2, 1.2, 0.2] + selectivity * effort)
        return effort * (weights * selectivity) @ survivors * (4 - 1 / (weights @ survivors))

    best = minimize_scalar(lambda effort: -catch(effort), bounds=(0, 2), options={"xatol": 1e-10})
    first, *extinct = cf.steady_states(age_classes(weights.tolist(), selectivity.tolist()))
    assert (first["E"], first["profit"]) == pytest.approx((best.x, -best.fun), rel=1e-5)
    assert sorted((state["n0"], state["E"]) for state in extinct) == [(0, 0), (0, 2)]
