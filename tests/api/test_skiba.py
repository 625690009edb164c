"""Most cases minimize ∫ e^(−ρt) (u²/2 + W(x)) dt with x' = u. Then x' = −λ, λ' = ρλ − W'(x) and ρJ = W − λ²/2."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import contfish as cf

X = Polynomial([0, 1])
TWO_WELLS = (X**2 - 1) ** 2 / 4 + 0.05 * X


def wells(cost="(x^2 - 1)^2 / 4 + a * x", **parameters):
    return cf.Model(
        parameters={"rho": 1, "a": 0.05, **parameters},
        states={"x": {"rate": "u"}},
        controls={"u": {}},
        objective={"discount": "rho", "cost": f"u^2 / 2 + {cost}"},
    )


def shot(well, rho, left, right):
    """The Skiba point between the saddles near `left` and `right`, and its cost, from their stable manifolds."""
    slope = well.deriv()

    def manifold(near, side):
        def turns(t, y):
            return y[1]

        turns.terminal = True
        x = min(slope.roots().real, key=lambda root: abs(root - near))
        rate = rho / 2 - np.sqrt(rho**2 / 4 + slope.deriv()(x))
        start = [x + side * 1e-7, -rate * side * 1e-7]
        back = solve_ivp(
            lambda t, y: [y[1], slope(y[0]) - rho * y[1]], (0, 200), start, "DOP853",
            rtol=1e-12, atol=1e-14, events=turns, dense_output=True,
        )  # fmt: skip
        return back.y[0, -1], lambda x: back.sol(brentq(lambda t: back.sol(t)[0] - x, 0, back.t[-1], xtol=1e-14))[1]

    (high, first), (low, second) = manifold(left, 1), manifold(right, -1)
    x = brentq(lambda x: first(x) + second(x), low + 1e-9, high - 1e-9, xtol=1e-14)
    return x, (well(x) - first(x) ** 2 / 2) / rho


def test_the_shallow_lake_has_its_known_skiba_point():
    found = cf.skiba(cf.load("shallow_lake"), {"P": 0.5}, {"P": 1.2})
    (point,) = found.points
    assert (point.kind, point["P"]) == ("skiba", pytest.approx(0.8183589, abs=1e-6))
    assert point.share == pytest.approx((point["P"] - 0.5) / 0.7, abs=1e-12)
    assert [target["P"] for target in point.targets] == pytest.approx([0.45301029, 1.43696147])
    assert [point.value, *(path.value for path in point.paths)] == pytest.approx(3 * [-76.636599], abs=1e-6)
    assert [path.optimality for path in point.paths] == ["local", "local"]
    clean, muddy = found.stretches
    assert clean.share[0] == 0 < muddy.share[0] < point.share < clean.share[-1] < 1 == muddy.share[-1]


@pytest.mark.slow
def test_the_coast_is_indifferent_between_depletion_and_the_lower_state():
    """The figures are from spectral methods, with path values good to 3e-5."""
    (point,) = cf.skiba(cf.load("coastal_bistable"), {"v": 0.51}, {"v": 0.6}).points
    assert point["v"] == pytest.approx(0.516, abs=2e-5)
    assert point.value == pytest.approx(10.02695, rel=3e-5)
    assert [target["v.left"] for target in point.targets] == pytest.approx([0.0032365, 0.01080074], rel=1e-5)
    assert point.error <= 1e-5


@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
@pytest.mark.slow
def test_the_error_of_the_share_is_honest_and_meets_the_tolerance(tolerance):
    (point,) = cf.skiba(wells(), {"x": 0.7}, {"x": -0.9}, tolerance=tolerance).points
    x, cost = shot(TWO_WELLS, 1, -1, 1)
    assert abs(point.share - (0.7 - x) / 1.6) - 1e-11 <= point.error <= tolerance
    assert point.value == pytest.approx(cost, rel=tolerance)


@pytest.mark.slow
def test_a_target_that_is_reached_from_neither_end_is_found():
    found = cf.skiba(wells("x^2 * (x^2 - 1)^2 + a * x", a=0.01), {"x": -1.2}, {"x": 1.1})
    well = X**2 * (X**2 - 1) ** 2 + 0.01 * X
    expected = [shot(well, 1, -1, 0)[0], shot(well, 1, 0, 1)[0]]
    assert [point["x"] for point in found.points] == pytest.approx(expected, rel=1e-6)
    assert [round(stretch.target["x"]) for stretch in found.stretches] == [-1, 0, 1]


def test_units_do_not_matter():
    model = wells(a=0.05e-4)
    scaled = {"discount": 1e3, "cost": "1e-8 * ((u / 1e9)^2 / 2 + ((x / 1e6)^2 - 1)^2 / 4 + a * x / 100)"}
    (point,) = cf.skiba(cf.Model(extends=model, objective=scaled), {"x": -0.9e6}, {"x": 0.7e6}).points
    x, cost = shot(TWO_WELLS, 1, -1, 1)
    assert (point["x"], point.value) == pytest.approx((1e6 * x, 1e-11 * cost), rel=1e-5, abs=0)


@pytest.mark.parametrize("tilt", [0.05, 0])
@pytest.mark.slow
def test_an_unstable_node_is_a_threshold(tilt):
    """At the middle root of W', μ² − ρμ − W'' = 0 has real roots. Without a tilt, both ends are targets."""
    (point,) = cf.skiba(wells(rho=3, a=tilt), {"x": -1}, {"x": 1}).points
    well = TWO_WELLS + (tilt - 0.05) * X
    node = np.sort(well.deriv().roots())[1]
    assert (point.kind, point["x"], point.value) == ("threshold", pytest.approx(node), pytest.approx(well(node) / 3))


def test_no_change_is_a_result_with_accurate_values():
    """For W = x²/2, J = k x²/2 with k² + ρk = 1."""
    found = cf.skiba(wells("x^2 / 2"), {"x": -1}, {"x": 2})
    (stretch,) = found.stretches
    assert found.points == []
    assert stretch.value == pytest.approx((5**0.5 - 1) / 4 * (3 * stretch.share - 1) ** 2, rel=1e-5)


@pytest.mark.slow
def test_starts_from_which_nothing_is_reached_are_a_warning():
    """Below 0.3 the stock dies out even if it is left alone, and the model is not valid that far."""
    model = cf.Model(
        states={"x": {"rate": "x * (x - 0.3) * (1 - x) - h", "min": 0.05}},
        controls={"h": {"min": 0}},
        objective={"discount": 0.05, "profit": "log(h)"},
    )
    with pytest.warns(cf.ResultWarning, match=r"no target was reached from between share 0 and 0\.22"):
        assert cf.skiba(model, {"x": 0.1}, {"x": 1}).points == []


@pytest.mark.slow
def test_a_skiba_point_is_continued_in_a_parameter_that_is_named_share(tmp_path):
    model, file = wells("(x^2 - 1)^2 / 4 + share * x", share=0.05), tmp_path / "wells.h5"
    found = cf.skiba(model, {"x": -0.9}, {"x": "0.1 + share"}, vary={"share": (0, 0.3)}, file=file)
    with cf.open(file) as stored:
        branch = stored[found.branches[0].label]
    assert branch.ends == ("range", "starts")
    assert branch["share"][0] == 0
    assert branch["x"][-1] == pytest.approx(0.1 + branch["share"][-1], abs=1e-3)
    for point in branch[::4]:
        x, cost = shot(TWO_WELLS + (point["share"] - 0.05) * X, 1, -1, 1)
        assert (point["x"], point.value) == pytest.approx((x, cost), abs=1e-6)


@pytest.mark.slow
def test_a_curve_of_skiba_points_passes_a_fold():
    """In z = x − y² − c the wells are symmetric and z' = u, so the Skiba points have y² = x − c."""
    model = cf.Model(
        parameters={"c": 0.1},
        states={"x": {"rate": "u - 2 * y^2"}, "y": {"rate": "-y"}},
        controls={"u": {}},
        objective={"discount": 1, "cost": "u^2 / 2 + ((x - y^2 - c)^2 - 1)^2 / 4"},
    )
    (branch,) = cf.skiba(model, {"x": 0.25, "y": -0.7}, {"x": 0.25, "y": 0.3}, vary={"c": (0.1, 0.5)}).branches
    (fold,) = branch.folds
    assert (fold["c"], fold["y"]) == (pytest.approx(0.25, abs=1e-6), pytest.approx(0, abs=1e-4))
    assert branch["c"] + branch["y"] ** 2 == pytest.approx(0.25, abs=1e-6)
    assert (branch.ends, branch["y"][-1]) == (("range", "starts"), pytest.approx(0.3))
    assert branch["value"] == pytest.approx(shot(TWO_WELLS - 0.05 * X, 1, -1, 1)[1], rel=1e-6)


@pytest.mark.slow
def test_a_curve_of_skiba_points_ends_where_a_path_lingers_at_the_other_target():
    """The higher well still exists, up to a = 0.385. But the Skiba point has met it, and it is beaten from then on."""
    (branch,) = cf.skiba(wells(a=0.3), {"x": -0.5}, {"x": 1.2}, vary={"a": (0.3, 0.5)}).branches
    well = TWO_WELLS + (branch["a"][-1] - 0.05) * X
    assert branch.ends == ("range", "path")
    assert branch["x"][-1] == pytest.approx(well.deriv().roots().real.max(), abs=0.02)
    assert branch["x"][-1] == pytest.approx(shot(well, 1, -1, 1)[0], abs=1e-5)


@pytest.mark.slow
def test_a_curve_of_skiba_points_ends_where_its_targets_vanish():
    """y is beyond control and costs nothing. Its steady state 1 + √b has a fold at b = 0."""
    model = cf.Model(extends=wells(b=0.2), states={"y": {"rate": "b - (y - 1)^2"}})
    (branch,) = cf.skiba(model, {"x": -0.9, "y": 1.3}, {"x": 0.7, "y": 1.3}, vary={"b": (-1, 0.2)}).branches
    assert (branch.ends, branch["b"][0]) == (("target", "range"), pytest.approx(0, abs=3e-4))
    assert branch["x"] == pytest.approx(shot(TWO_WELLS, 1, -1, 1)[0], abs=1e-5)


@pytest.mark.parametrize(
    ("model", "until", "vary", "message"),
    [
        (wells(), {"x": -1}, None, "until: it is the same as the start"),
        (wells(), {"y": 1}, None, "until: unknown state 'y'"),
        (wells(rho=0), {"x": 1}, None, "needs a discount above 0"),
        (wells(), {"x": 1}, {"rho": (2, 3)}, "at rho = 1, outside 2 to 3"),
        (wells(), {"x": 1}, {"rho": (0.5, 3), "a": (0, 1)}, "in one parameter"),
        (cf.load("logistic_quota"), {"x": 1}, None, r"no \[objective\]"),
    ],
)
def test_bad_input_is_refused(model, until, vary, message):
    with pytest.raises(cf.InputError, match=message):
        cf.skiba(model, {"x": -1}, until, vary=vary)
