"""Optimal paths over a finite horizon, against closed forms."""

import numpy as np
import pytest

import contfish as cf

WELL_BELOW = 1e-7  # an ODE aims at a hundredth of the default tolerance


def steered(cost, horizon, initial, final=None, rate="u", control=None, **state):
    state |= {"rate": rate, "initial": initial} | ({} if final is None else {"final": final})
    objective = {"discount": 0, "horizon": horizon, "cost": cost}
    return cf.Model(states={"x": state}, controls={"u": control or {}}, objective=objective)


def heat(state=None, objective=None):
    return cf.Model(
        domain={"shape": "interval", "x": [0, "pi"]},
        states={"v": {"rate": "u", "diffusion": 1, "initial": "sin(x)", "fixed": {"boundary": 0}, **(state or {})}},
        controls={"u": {}},
        objective={"discount": 0, "horizon": 1, "cost": "u^2", **(objective or {})},
    )


@pytest.mark.parametrize(("size", "horizon", "rho"), [(1, 10, 0.1), (1e9, 3650, 1e-3), (1e-6, 1e-3, 50)])
def test_a_cake_is_eaten_at_a_rate_that_falls_with_the_discount_in_any_units(size, horizon, rho):
    model = cf.Model(
        parameters={"W": size, "T": horizon, "rho": rho},
        states={"x": {"rate": "-u", "initial": "W", "final": 0, "min": 0}},
        controls={"u": {}},
        objective={"discount": "rho", "horizon": "T", "profit": "log(u)"},
    )
    path, left = cf.optimal_path(model), np.exp(-rho * horizon)
    first = rho * size / (1 - left)
    assert path["u"] == pytest.approx(first * np.exp(-rho * path.t), rel=1e-5)
    assert path.value == pytest.approx((np.log(first) * (1 - left) - 1 + left * (1 + rho * horizon)) / rho, rel=1e-9)
    assert (path.t[-1], path.target, path.optimality) == (horizon, None, "global")


def test_a_salvage_value_is_discounted_and_sets_the_last_costate():
    # Maximize ∫ e^(−t) (−u²) dt + e^(−1) 2x(1): λ = 2 e^(t−1), u = λ/2, and the value is (1 − 1/e)/e.
    model = cf.Model(
        states={"x": {"rate": "u", "initial": 0}},
        controls={"u": {}},
        objective={"discount": 1, "horizon": 1, "profit": "-u^2", "salvage": "2 * x"},
    )
    path = cf.optimal_path(model)
    assert path["lambda_x"] == pytest.approx(2 * np.exp(path.t - 1), rel=1e-6)
    assert path.value == pytest.approx((1 - 1 / np.e) / np.e, rel=1e-9)


def test_a_long_path_follows_the_turnpike():
    # Each end costs x², the value of the infinite problem.
    assert cf.optimal_path(steered("u^2 + x^2", 1000, 1, 2)).value == pytest.approx(5, rel=WELL_BELOW)


def test_the_discounted_objective_is_resolved_on_a_turnpike():
    model = cf.Model(extends=steered("u^2 + x^2 + 1", 300, 0), objective={"discount": 0.1})
    assert cf.optimal_path(model).value == pytest.approx(10 * (1 - np.exp(-30)), rel=WELL_BELOW)


def test_the_mesh_breaks_where_a_coefficient_jumps():
    # u is 2 and then 1/2, in inverse proportion to its weight.
    path = cf.optimal_path(steered("where(t < 1/3, 1, 4) * u^2", 1, 0, 1))
    assert path.value == pytest.approx(2, rel=1e-11)
    assert path["u"] == pytest.approx(np.where(path.t < 1 / 3, 2, 0.5), rel=1e-8)


def test_two_sided_bounds_have_their_switches_located():
    # From rest to rest over a unit distance: u = clip(b (1/2 − t)/w, ±b), with 1 = b (1/4 − w²/3).
    model = cf.Model(
        states={"x": {"rate": "v", "initial": 0, "final": 1}, "v": {"rate": "u", "initial": 0, "final": 0}},
        controls={"u": {"min": -4.5, "max": 4.5}},
        objective={"discount": 0, "horizon": 1, "cost": "u^2"},
    )
    path, w = cf.optimal_path(model), np.sqrt(3 * (1 / 4 - 1 / 4.5))
    assert path.value == pytest.approx(4.5**2 * (1 - 4 * w / 3), rel=WELL_BELOW)
    assert path.switches == {"u": [(pytest.approx(0.5 - w), "interior"), (pytest.approx(0.5 + w), "min")]}


def test_an_end_out_of_reach_is_reported_with_the_nearest():
    path = cf.optimal_path(steered("u^2", 2, 1, 5, control={"min": -1, "max": 1}))
    assert (path.reached, path.value) == (False, None)
    assert path.nearest == {"x": pytest.approx(3)}
    assert path.distance == pytest.approx(2 / 5)


def test_the_very_edge_of_what_can_be_reached_has_a_value():
    path = cf.optimal_path(steered("u^2", 2, 1, 3, control={"min": -1, "max": 1}))
    assert path.value == pytest.approx(2, rel=1e-5)


def test_a_path_that_crosses_a_state_s_bound_is_not_admissible():
    path = cf.optimal_path(steered("u^2 + 10 * x", 4, 1, 1, min=0))
    assert (path.reached, path.value) == (False, None)
    assert "x crosses its min" in path.reason


def test_a_path_beyond_a_conjugate_point_is_no_optimum():
    # The extremal sin(T − t)/sin T costs cot T, and is a minimum only for T < π.
    assert cf.optimal_path(steered("u^2 - x^2", 3, 1, 0)).value == pytest.approx(1 / np.tan(3), rel=WELL_BELOW)
    with pytest.warns(cf.ResultWarning, match="no local optimum"):
        assert cf.optimal_path(steered("u^2 - x^2", 4, 1, 0)).optimality == "none"


def test_the_better_well_is_found_from_the_top_between_two():
    # Staying costs 10. Rolling into a well costs 2 ∫ (1 − x²) dx = 4/3, but for e^(−40).
    path = cf.optimal_path(steered("u^2 + (x^2 - 1)^2", 10, 0))
    assert path.value == pytest.approx(4 / 3, rel=WELL_BELOW)
    assert max(other.value for other in path.candidates) == pytest.approx(10)


@pytest.mark.slow
def test_a_problem_without_a_solution_fails_with_advice():
    with pytest.raises(cf.ComputationError, match="unbounded"):
        cf.optimal_path(steered("-log(u)", 10, 1, rate="-u"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "cause"),
    [
        # x' = x² reaches infinity at t = 1, and the control can only hasten that.
        (steered("u^2", 5, 1, rate="x^2 + u", control={"min": 0, "max": 1}), r"horizons up to about (1|0\.9\d*), "),
        (steered("u^2 + sqrt(2 - t) * x", 3, 1), "not finite from about t = 2 on"),
    ],
)
def test_a_model_that_cannot_last_to_its_horizon_says_how_long_it_does(model, cause):
    with pytest.raises(cf.ComputationError, match=cause):
        cf.optimal_path(model)


def test_heat_is_steered_to_a_profile_or_against_a_salvage_cost():
    # The one mode obeys a' = −a + u, whose Gramian is G; the integral of sin² is π/2.
    gramian = (1 - np.exp(-2)) / 2
    fixed, free = cf.optimal_path(heat({"final": "2 * sin(x)"})), cf.optimal_path(heat(None, {"salvage": "v^2"}))
    assert fixed.value == pytest.approx(np.pi / 2 * (2 - np.exp(-1)) ** 2 / gramian, rel=1e-5)
    assert fixed.profiles["v"][-1] == pytest.approx(2 * np.sin(fixed.profiles["x"]), abs=1e-4)
    assert free.value == pytest.approx(np.pi / 2 * np.exp(-2) / (1 + gramian), rel=1e-5)


@pytest.mark.parametrize("weight", [0.3, 20])
def test_a_branch_neither_stalls_nor_turns_back_at_a_kink_in_its_parameter(weight):
    cost = f"where(t < 1, 1, {weight}) * u^2"
    model = cf.Model(extends=steered(cost, 2, 0, 1), parameters={"T": 2}, objective={"horizon": "T"})
    horizons = cf.trace(cf.optimal_path(model), "T", (0.9, 2.1))["T"]
    assert (horizons[0], horizons[-1]) == (0.9, 2.1)
    assert (np.diff(horizons) > 0).all()


def test_a_branch_in_the_horizon_passes_a_jump_and_is_stored(tmp_path):
    # Moving by 1 costs 1 / ∫ dt/weight.
    model = cf.Model(
        extends=steered("where(t < 1, 1, 4) * u^2", 2, 0, 1), parameters={"T": 2}, objective={"horizon": "T"}
    )
    branch = cf.trace(cf.optimal_path(model), "T", (0.5, 3), at=2.5, file=tmp_path / "b.h5")
    horizons = branch["T"]
    assert (branch.ends, horizons[0], horizons[-1]) == (("range", "range"), 0.5, 3)
    assert branch["value"] == pytest.approx(1 / np.minimum(horizons, 0.75 + horizons / 4), rel=WELL_BELOW)
    assert branch["x.final"] == pytest.approx(1)
    with cf.open(tmp_path / "b.h5") as stored:
        assert stored["b1"].at(T=0.8)[0].value == pytest.approx(1.25, rel=WELL_BELOW)


def test_a_branch_in_the_end_state_stops_where_that_goes_out_of_reach():
    base = steered("u^2", 2, 1, control={"min": -1, "max": 1})
    model = cf.Model(extends=base, parameters={"a": 2}, states={"x": {"final": "a"}})
    branch = cf.trace(cf.optimal_path(model), "a", (0, 5))
    assert branch["a"].max() == pytest.approx(3, rel=1e-5)
    assert branch["value"] == pytest.approx((branch["a"] - 1) ** 2 / 2, rel=1e-5, abs=1e-12)
