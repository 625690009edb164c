"""Fixed and periodic points, and the curves of their bifurcations."""

import numpy as np
import pytest

import contfish as cf

DELAYED = {"x": {"next": "r * x * (1 - y) + e", "min": 0, "guess": 0.3}, "y": {"next": "x", "min": 0, "guess": 0.3}}
HENON = cf.Model(
    parameters={"a": 0.2, "b": 0.3},
    states={"x": {"next": "1 - a * x^2 + y", "guess": 1}, "y": {"next": "b * x", "guess": 0.3}},
)


def events(branch, kind, name):
    return [point[name] for point in branch.events if point.kind == kind]


def test_rickers_map_doubles_its_period_three_times():
    model = cf.load("ricker")
    fixed = cf.trace(model, "r", (0.5, 2.67))
    (two,) = cf.cycles(model, "r", (1.5, 2.67))
    (four,) = cf.cycles(two.events[-1], "r", (1.5, 2.67))
    found = [events(branch, "period-doubling", "r") for branch in (fixed, two, four)]
    assert np.ravel(found) == pytest.approx([2, 2.526467726, 2.656353265], abs=1e-9)
    assert (two[-1].period, four[-1].period, two[3].unstable, two[-1].unstable) == (2, 4, 0, 1)
    assert fixed[0].multipliers == pytest.approx([0.5])


def test_a_family_is_resumed_from_its_open_end_alone():
    (short,) = cf.cycles(cf.load("ricker"), "r", (1.5, 2.3))
    (longer,) = cf.cycles(short, "r", (1.5, 2.6))
    assert (np.diff(longer["r"]) > 0).all()
    assert events(longer, "period-doubling", "r") == pytest.approx([2.526467726])


def test_the_logistic_map_has_its_window_of_period_three_from_one_plus_root_eight():
    model = cf.Model(parameters={"r": 3.835}, states={"x": {"next": "r * x * (1 - x)"}})
    (three,) = cf.cycles(model, "r", (3.8, 3.84), start={"x": 0.4})
    assert three[0].period == 3
    assert events(three, "fold", "r") == pytest.approx([1 + np.sqrt(8)], rel=1e-9)


def test_the_delayed_logistic_map_has_a_torus_point_at_two():
    branch = cf.trace(cf.Model(parameters={"r": 1.5, "e": 0}, states=DELAYED), "r", (1.2, 2.5))
    (torus,) = branch.events
    assert (torus.kind, torus["r"], branch[-1].unstable) == ("torus", pytest.approx(2, rel=1e-9), 2)
    assert np.abs(np.angle(torus.multipliers)) == pytest.approx([np.pi / 3] * 2)


def test_a_torus_curve_has_the_determinant_one():
    model = cf.Model(parameters={"r": 1.5, "e": 0.0}, states=DELAYED)
    (curve,) = cf.curve(model, "torus", {"r": (1.2, 3), "e": (0, 0.5)})
    assert curve["r"] == pytest.approx(2 / (1 + curve["e"]), rel=1e-8)  # r x = 1
    assert curve["e"].max() == 0.5


@pytest.mark.slow
def test_henons_curves_have_their_closed_forms():
    ranges = {"a": (-0.5, 1.5), "b": (0.05, 0.6)}
    (fold,), (first,) = (cf.curve(HENON, kind, ranges) for kind in ("fold", "period-doubling"))
    (second,) = cf.curve(cf.cycles(HENON, "a", (0, 1.5))[0], "period-doubling", ranges, at={"b": 0.2})
    assert fold["a"] == pytest.approx(-((1 - fold["b"]) ** 2) / 4, rel=1e-8)
    assert first["a"] == pytest.approx(3 * (1 - first["b"]) ** 2 / 4, rel=1e-8)
    assert second["a"] == pytest.approx((5 - 6 * second["b"] + 5 * second["b"] ** 2) / 4, rel=1e-8)
    assert (second[0].period, np.ptp(second["b"]), events(second, "at", "b")) == (2, pytest.approx(0.55), [0.2])


def test_a_fold_curve_has_its_cusp():
    model = cf.Model(parameters={"a": 0, "b": 0.3}, states={"x": {"next": "x + a + b * x - x^3", "guess": 0.5}})
    (curve,) = cf.curve(model, "fold", {"a": (-0.2, 0.2), "b": (-0.1, 0.5)})
    (cusp,) = curve.events
    assert (cusp.kind, cusp["a"], cusp["b"]) == ("cusp", pytest.approx(0, abs=1e-9), pytest.approx(0, abs=1e-9))


def test_a_costate_is_the_slope_of_the_value_at_the_start_of_its_period(growth):
    (point,) = cf.steady_states(growth.model())
    x = (growth.a * growth.beta) ** (growth.a / (1 - growth.a))
    assert (point["x"], point["lambda_x"], point.value) == pytest.approx((x, 1 / (growth.share * x), growth.value(x)))
    assert (point.defect, point.multipliers) == (0, pytest.approx([growth.a]))


def test_a_linear_control_holds_the_golden_rule():
    model = cf.Model(
        states={"x": {"next": "x + 0.6 * x * (1 - x) - h", "min": 0, "guess": 0.5}},
        controls={"h": {"min": 0, "max": 0.3}},
        objective={"profit": "h", "discount": 0.05},
    )
    point = cf.steady_states(model)[0]
    assert (point["x"], point["lambda_x"], point.defect) == pytest.approx(((1 - 0.05 / 0.6) / 2, 1.05, 0))


def test_a_conserved_total_is_held():
    states = {"a": {"next": "a - k * a + 0.1 * b", "initial": 3}, "b": {"next": "b + k * a - 0.1 * b", "initial": 0}}
    branch = cf.trace(cf.Model(parameters={"k": 0.2}, states=states), "k", (0.1, 2.5))
    assert branch["a"] == pytest.approx(0.3 / (0.1 + branch["k"]))
    assert events(branch, "period-doubling", "k") == pytest.approx([1.9])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: cf.steady_states(cf.load("escapement", sigma=0.1)), "is not 0"),
        (lambda: cf.density(cf.load("escapement", sigma=0.1)), "Use simulate"),
        (lambda: cf.steady_states(cf.Model(extends="escapement", constraints={"f": "x >= 0.6"})), "Use path or hjb"),
        (lambda: cf.optimal_path(cf.Model(extends="escapement", objective={"horizon": 2.5})), "whole"),
        (lambda: cf.simulate(cf.load("ricker"), time=3, times=[0.5]), "whole"),
        (lambda: cf.hjb(cf.load("escapement", rho=0)), "discount"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause(call, cause):
    with pytest.raises(cf.InputError, match=cause):
        call()


def test_a_best_policy_doubles_its_period():
    """With β = 1/2, the multipliers at x = 1 solve βc·m² + (1 + β)m + c = 0, and 1 ± √(3c − 3) has the period 2."""
    model = cf.Model(
        parameters={"c": 0.9},
        states={"x": {"next": "1 + u", "guess": 1}},
        controls={"u": {}},
        objective={"profit": "x - (x - 1)^2 / 2 - (x - 1)^4 / 4 - c * (x - 1) * u - u^2 / 2 - u / 2", "discount": 1},
    )
    (two,) = cf.cycles(model, "c", (0.5, 1.05))
    assert (two[0]["c"], two[-1]["x.max"]) == pytest.approx((1, 1 + np.sqrt(0.15)))
    assert (two[-1].period, two[-1].defect) == (2, 0)
