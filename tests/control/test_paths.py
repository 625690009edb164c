"""Canonical paths against closed forms, and the orders at which they converge."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import contfish as cf
from contfish.bvp.mesh import TimeMesh
from contfish.control.infinite.homotopy import leap, resting
from contfish.control.paths.remeshing import solved_on
from contfish.control.targets.saddle import SaddlePoint
from contfish.space.initial import Initial, Profile
from contfish.space.meshing import first_space


def regulator(**bounds):
    """x' = a x + u, with the cost x² + u². Its value is P x², where P² + (ρ − 2a) P = 1, and u = −P x."""
    return cf.Model(
        parameters={"rho": 0.1, "a": 0.5},
        states={"x": {"rate": "a * x + u"}},
        controls={"u": bounds},
        objective={"discount": "rho", "cost": "x^2 + u^2"},
    )


def riccati(a, rho=0.1):
    return (2 * a - rho + np.sqrt((2 * a - rho) ** 2 + 4)) / 2


@cache
def ramsey():
    """With the inverse elasticity equal to the capital share s, consumption is K (ρ + d (1 − s))/s."""
    model = cf.Model(
        parameters={"rho": 0.03, "s": 0.3, "d": 0.05, "A": 1},
        states={"K": {"rate": "A * K^s - d * K - c", "min": 0}},
        controls={"c": {"min": 0}},
        objective={"discount": "rho", "profit": "c^(1 - s) / (1 - s)"},
    )
    return cf.steady_states(model)[0]


def heat(**resolution):
    return cf.Model(
        parameters={"rho": 0.1},
        domain={"x": [0, "pi"], **resolution},
        states={"x1": {"rate": "u + 0.5 * x1", "diffusion": 1}},
        controls={"u": {}},
        objective={"discount": "rho", "cost": "x1^2 + u^2"},
    )


HEAT_VALUE = np.pi * riccati(0.5) + np.pi / 2 * riccati(0.5 - 4)  # from 1 + cos 2x: each mode is a regulator


def test_the_regulator_follows_its_closed_form():
    path = cf.canonical_path(cf.steady_states(regulator())[0], {"x": 2})
    assert abs(path.value / (4 * riccati(0.5)) - 1) < path.error < 1e-5
    assert path["x"] == pytest.approx(2 * np.exp((0.5 - riccati(0.5)) * path.t), abs=1e-5)
    assert path["lambda_x"] == pytest.approx(2 * riccati(0.5) * path["x"], abs=1e-5 * path["lambda_x"][0])


def test_a_tighter_tolerance_is_met():
    path = cf.canonical_path(cf.steady_states(regulator())[0], {"x": 2}, tolerance=1e-10)
    assert path.value == pytest.approx(4 * riccati(0.5), rel=1e-10)


def test_a_bound_holds_until_the_free_control_fits_within_it():
    path = cf.canonical_path(cf.steady_states(regulator(min=-1.2, max=1))[0], {"x": 2})

    def x(t):
        return 2.4 - 0.4 * np.exp(t / 2)

    switch = brentq(lambda t: riccati(0.5) * x(t) - 1.2, 0, 5)
    value = quad(lambda t: np.exp(-0.1 * t) * (x(t) ** 2 + 1.44), 0, switch)[0]
    assert path.switches == {"u": [(pytest.approx(switch, rel=1e-5), "interior")]}
    assert path.value == pytest.approx(value + np.exp(-0.1 * switch) * riccati(0.5) * x(switch) ** 2, rel=1e-6)


def test_a_start_that_the_bounded_control_cannot_hold_is_reached_as_far_as_it_can():
    path = cf.canonical_path(cf.steady_states(regulator(min=-1.2, max=1))[0], {"x": 3})
    assert (path.reached, path.value) == (False, None)
    assert path.share == pytest.approx(2.4 / 3, abs=1e-2)
    with pytest.raises(cf.ComputationError, match="no path"):
        path["x"]


@pytest.mark.parametrize("capital", [1e-4, 0.1, 1000])
def test_ramsey_from_far_away(capital):
    path = cf.canonical_path(ramsey(), {"K": capital})
    assert path["c"] == pytest.approx(path["K"] * (0.03 + 0.05 * 0.7) / 0.3, rel=3e-4)


def test_units_do_not_matter():
    """With A = 1e4, capital is larger by 1e4^(1/(1−s)), and the value by 1e4."""
    scaled = cf.steady_states(ramsey().model.with_parameters({"A": 1e4}))[0]
    path = cf.canonical_path(scaled, {"K": 0.1 * 1e4 ** (1 / 0.7)})
    assert path.value == pytest.approx(1e4 * cf.canonical_path(ramsey(), {"K": 0.1}).value, rel=1e-6)


def test_the_target_is_solved_again_at_other_parameters():
    path = cf.canonical_path(cf.steady_states(regulator())[0], {"x": 2}, parameters={"a": -1})
    assert path.value == pytest.approx(4 * riccati(-1), rel=1e-5)


def test_without_discounting_there_is_a_path_and_no_value():
    model = cf.Model(extends=regulator(), objective={"discount": 0, "cost": "1 + x^2 + u^2"})
    path = cf.canonical_path(cf.steady_states(model)[0], {"x": 2})
    assert (path.reached, path.value) == (True, None)
    assert path["u"][0] == pytest.approx(-2 * riccati(0.5, rho=0), rel=1e-5)


def test_a_path_that_crosses_a_states_bound_is_not_admissible():
    model = cf.Model(
        states={"x": {"rate": "y", "min": -0.01}, "y": {"rate": "u"}},
        controls={"u": {}},
        objective={"discount": 0.1, "cost": "x^2 + u^2"},
    )
    path = cf.canonical_path(cf.steady_states(model)[0], {"x": 1, "y": 0})
    assert (path.reached, path.value) == (False, None)
    assert "x crosses its min" in path.reason


def test_heat_from_a_formula_from_data_and_from_a_function(tmp_path):
    state, x = cf.steady_states(heat())[0], np.linspace(0, np.pi, 2001)
    rows = np.column_stack([x, 1 + np.cos(2 * x)])
    np.savetxt(tmp_path / "start.csv", rows, delimiter=",")
    for start in ("1 + cos(2 * x)", rows, f"@{tmp_path / 'start.csv'}", lambda x: 1 + np.cos(2 * x)):
        assert cf.canonical_path(state, {"x1": start}).value == pytest.approx(HEAT_VALUE, rel=1e-5)


@pytest.mark.parametrize("degree", [1, 2])
def test_the_value_converges_in_space_at_twice_the_degree_and_a_fixed_mesh_says_that_it_misses(degree):
    errors = []
    for elements in (8, 16):
        state = cf.steady_states(heat(elements=elements, degree=degree))[0]
        with pytest.warns(cf.ResultWarning, match="misses the tolerance"):
            path = cf.canonical_path(state, {"x1": "1 + cos(2 * x)"}, tolerance=1e-8)
        errors.append(abs(path.value / HEAT_VALUE - 1))
        assert path.error == pytest.approx(errors[-1], rel=0.1)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * degree, abs=0.25)


def test_the_value_has_order_5_in_time_and_the_samples_order_4():
    galerkin = first_space(regulator().spec).at({})
    initial = Initial([Profile(lambda s: np.full(len(s), 2.0), np.empty(0))])
    coarse = leap(resting(SaddlePoint(galerkin, np.zeros(2)), initial))
    paths = [solved_on(coarse, 1e-13, TimeMesh(np.linspace(0, 16, elements + 1))) for elements in (32, 64)]
    t = np.linspace(0, 8, 1001)
    in_value = [abs(path.value - 4 * riccati(0.5)) for path in paths]
    in_samples = [np.abs(path.at(t)[:, 0] - 2 * np.exp((0.5 - riccati(0.5)) * t)).max() for path in paths]
    assert np.log2(in_value[0] / in_value[1]) == pytest.approx(5, abs=0.25)
    assert np.log2(in_samples[0] / in_samples[1]) == pytest.approx(4, abs=0.25)


def test_a_stored_path_is_whole(tmp_path):
    path = cf.canonical_path(
        cf.steady_states(regulator(min=-1.2, max=1))[0], {"x": 2}, check=True, file=tmp_path / "a.h5"
    )
    with cf.open(tmp_path / "a.h5") as stored:
        again = stored["p1"]
    assert (again.value, again.switches, again.checks) == (path.value, path.switches, path.checks)
    assert cf.canonical_path(again.target, {"x": 2}).value == path.value


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (None, "it is missing"),
        ({"k": 1}, "unknown state 'k'. Did you mean 'K'"),
        ({"K": -1}, "below the state's min"),
        ({"K": "sqrt(-rho)"}, "not a finite number"),
        ({"K": "@start.csv"}, "no domain"),
        (0.5, "expected a point, or a dict"),
    ],
)
def test_a_bad_start_is_refused_before_a_file_is_made(start, message, tmp_path):
    with pytest.raises(cf.InputError, match=message):
        cf.canonical_path(ramsey(), start, file=tmp_path / "a.h5")
    assert not list(tmp_path.iterdir())


def test_without_discounting_a_cost_that_vanishes_at_the_target_has_a_value():
    path = cf.optimal_path(regulator().with_parameters({"rho": 0}), {"x": 2})
    assert path.value == pytest.approx(4 * riccati(0.5, 0), rel=1e-6)


def test_a_start_on_a_bound_at_which_the_control_has_no_effect():
    """Sethi's advertising model, whose value is linear in the market share."""
    model = cf.Model(
        states={"x": {"rate": "0.8 * u * sqrt(1 - x) - 0.3 * x", "min": 0, "max": 1}},
        controls={"u": {"min": 0}},
        objective={"discount": 0.1, "profit": "2 * x - u^2"},
    )
    path = cf.canonical_path(cf.steady_states(model)[0], {"x": 1})
    assert (path.value, path.switches) == (pytest.approx(12.5, rel=1e-6), {})


def test_a_path_is_found_beyond_a_corner_at_which_the_line_of_starts_stalls():
    """The harvest is 0 until the stock is nearly there, and then rises steeply."""
    model = cf.Model(
        states={"x": {"rate": "x * (1 - x) - h", "min": 0}},
        controls={"h": {"min": 0, "max": 1}},
        objective={"discount": 0.05, "profit": "h * (1 - 0.3 / x) - 0.01 * h^2"},
    )
    target = max(cf.steady_states(model), key=lambda state: state.value if state.defect == 0 else -np.inf)
    path = cf.canonical_path(target, {"x": 0.05})
    assert path.value == pytest.approx(cf.hjb(model, {"x": 0.05}).value, rel=1e-4)
