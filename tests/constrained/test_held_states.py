"""Steady states on constraints, their defects and their branches."""

import numpy as np
import pytest

import contfish as cf


def test_the_steady_state_rests_on_its_floor():
    (state,) = cf.steady_states(cf.load("conservation_floor"))
    assert (state["B"], state.value, state["mu_floor"]) == pytest.approx((0.45, 0.5421796875, 0.112875), rel=1e-12)
    assert state.defect == 0


def test_a_branch_has_an_event_where_the_floor_starts_to_bind():
    """Without it, r (1 − 2B) = ρ."""
    branch = cf.trace(cf.load("conservation_floor"), "rho", (0.01, 0.4))
    (event,) = (point for point in branch if point.kind != "regular")
    assert (event.kind, event.parameters["rho"]) == ("constraint", pytest.approx(0.05, rel=1e-10))
    assert branch["mu_floor"] == pytest.approx(0.7525 * np.maximum(branch["rho"] - 0.05, 0), abs=1e-10)


def test_the_floor_at_a_shore():
    branch = cf.trace(cf.load("coastal_floor"), "rho", (0.03, 0.065), at=[0.06])
    event, wanted = (point for point in branch if point.kind != "regular")
    assert (event.kind, event.parameters["rho"]) == ("constraint", pytest.approx(0.03538311, abs=1e-8))
    assert (wanted.value, wanted["v.left"]) == pytest.approx((20.3447743, 0.45), abs=1e-7)
    assert {point.defect for point in branch} == {0}


@pytest.mark.parametrize(("growth", "defect"), [(-1.0, 0), (0.3, 1), (2.0, 0)])
def test_the_defect_is_that_of_what_is_left_free(growth, defect):
    """With x held by a constraint of second order, y' = g y has the eigenvalues g and ρ − g. No control moves it."""
    model = cf.Model(
        states={"x": {"rate": "v"}, "v": {"rate": "u - x"}, "y": {"rate": f"{growth} * y + x - 1"}},
        controls={"u": {}},
        objective={"profit": "3 * x - u^2 / 2", "discount": 1},
        constraints={"wall": "x <= 1"},
    )
    (state,) = (each for each in cf.steady_states(model) if each["mu_wall"])
    assert state["mu_wall"] == pytest.approx(3 - (1 + 1))
    assert state.eigenvalues == pytest.approx([min(growth, 1 - growth)])
    assert state.defect == defect


def test_a_linear_control_holds_the_stock_on_its_floor():
    model = cf.Model(
        states={"B": {"rate": "B * (1 - B) - E * B", "min": 0}},
        controls={"E": {"min": 0, "max": 1.5}},
        objective={"profit": "(B - 0.1) * E", "discount": 0.1},
        constraints={"floor": "B >= 0.6"},
    )
    (state,) = cf.steady_states(model)
    assert (state["E"], state["mu_floor"]) == pytest.approx((0.4, (0.1 + 0.6) * 5 / 6 - 0.4))


def test_states_off_a_constraint_are_those_of_the_model_without_it():
    free = cf.steady_states(cf.Model(extends="shared_fleet", constraints=False))
    bound = cf.steady_states(cf.load("shared_fleet", Ecap=5))
    assert [(s.value, s.defect, s["mu_fleet"]) for s in bound] == [(s.value, s.defect, 0) for s in free]


@pytest.mark.parametrize(
    ("tables", "verb", "cause"),
    [
        ({"controls": {"h": {"law": "0.1 * B"}}}, cf.steady_states, "a written law or costate knows no multipliers"),
        ({"objective": {"horizon": {"max": 9}, "profit": "(t < 3) * h"}}, cf.optimal_path, "switches in t"),
    ],
)
def test_what_cannot_work_is_refused(tables, verb, cause):
    with pytest.raises(cf.InputError, match=cause):
        verb(cf.Model(extends="conservation_floor", **tables))


@pytest.mark.parametrize(("sign", "defect"), [(-1, 0), (1, 1)])
def test_kelleys_condition_counts_for_the_defect_while_another_stock_is_held(sign, defect):
    """y rests at 1, which is the best place if the profit is concave in it, and else the worst."""
    model = cf.Model(
        parameters={"sign": sign},
        states={"B": {"rate": "0.5 * B * (1 - B) - h", "min": 0}, "y": {"rate": "u"}},
        controls={"h": {"min": 0}, "u": {"min": -1, "max": 1}},
        objective={"discount": 0.2, "profit": "h - h^2 + sign * (y - 1)^2"},
        constraints={"floor": "B >= 0.45"},
    )
    (held,) = [state for state in cf.steady_states(model) if state["mu_floor"] > 0]
    assert (held["B"], held["y"]) == pytest.approx((0.45, 1))
    assert held.defect == defect
    assert np.isfinite(held.eigenvalues).all()
