"""Curves whose every point is known in closed form."""

import numpy as np
import pytest

import contfish as cf

pytestmark = pytest.mark.slow

SQUARE = {"a": (-2, 2), "b": (-2, 2)}
UNITS = [(1, 1, 1), (1e-6, 1e4, 1e5), (1e6, 1e-3, 1e-6)]
"""Those of x and y, and the rate of time."""


def system(rates, guess, a, b, units=None):
    """Equations without a Jacobian, from rates(x, …, a, b) in natural units."""
    *sizes, speed = units or [1.0] * (len(guess) + 1)

    def residual(u, p):
        return speed * np.multiply(sizes, rates(*(u / sizes), p["a"], p["b"]))

    return cf.Equations(residual, np.multiply(sizes, guess), {"a": a, "b": b})


def oscillator(growth, lyapunov):
    """z' = (growth + i) z + lyapunov·z|z|² − z|z|⁴."""

    def rates(x, y, a, b):
        radial = growth(a, b) + lyapunov(a, b) * (x * x + y * y) - (x * x + y * y) ** 2
        return [radial * x - y, x + radial * y]

    return rates


def takens(x, y, a, b):
    """Folds on a = b²/4, and Hopf points with ω² = −b on a = 0, which goes on as neutral saddles."""
    return [y, a + b * x + x * x - x * y]


def places(points):
    return np.array([[point["a"], point["b"]] for point in points])


def kinds(curve):
    return [event.kind for event in curve.events]


@pytest.mark.parametrize(("size", "first", "second"), [(1, 1, 1), (1e-6, 1e6, 1e-5), (1e6, 1e-6, 1e4)])
def test_two_folds_make_one_curve_that_stops_at_the_bound_of_either_parameter(size, first, second):
    seen = []

    def residual(u, p):
        seen.append((p["mu"] / first, p["lambda"] / second))
        return p["mu"] / first + p["lambda"] / second * u / size - (u / size) ** 3

    equations = cf.Equations(residual, [size], {"mu": 0, "lambda": second})
    (curve,) = cf.curve(equations, "fold", {"mu": (-first, 3 * first), "lambda": (-second, 3 * second)})
    x = curve["u"] / size
    assert curve["mu"] / first == pytest.approx(-2 * x**3, abs=1e-9)
    assert curve["lambda"] / second == pytest.approx(3 * x**2, abs=1e-9)
    assert curve.ends == ("range", "range")
    assert (curve[0]["mu"], curve[-1]["lambda"]) == (-first, 3 * second)
    assert kinds(curve) == ["cusp"]
    assert curve.events[0]["u"] / size == pytest.approx(0, abs=1e-8)
    assert (np.min(seen, axis=0) >= -1).all()
    assert (np.max(seen, axis=0) <= 3 + 1e-15).all()


def test_a_cusp_that_touches_a_bound_does_not_end_the_curve():
    (curve,) = cf.curve(system(lambda x, a, b: [a + b * x - x**3], [1], 0, 1), "fold", {"a": (-3, 3), "b": (0, 2)})
    assert kinds(curve) == ["cusp"]
    assert (curve[0]["b"], curve[-1]["b"]) == (2, 2)


def test_a_closed_curve_makes_one_lap():
    sphere = system(lambda x, a, b: [1 - x * x - a * a - b * b], [1], 0, 0)
    (curve,) = cf.curve(sphere, "fold", SQUARE, at={"b": 0.6})
    assert curve.ends == ("closed", "closed")
    assert np.hypot(curve["a"], curve["b"]) == pytest.approx(1, abs=1e-9)
    assert sorted(event["a"] for event in curve.events) == pytest.approx([-0.8, 0.8], abs=1e-9)
    assert [len(curve.at(**{name: 0.99999})) for name in "ab"] == [2, 2]


@pytest.mark.parametrize("slow", [1e-2, 1e-5])
def test_a_slow_state_hides_no_bogdanov_takens_point(slow):
    """Folds have b = −x², and then the trace is 1 − x² − slow."""
    rates = system(lambda x, y, a, b: [a + x - x**3 / 3 - y, slow * ((1 + b) * x - y)], [1.2, 0.6], 0, -0.5)
    (curve,) = cf.curve(rates, "fold", {"a": (-1, 1), "b": (-1.2, 1)})
    assert kinds(curve) == ["bogdanov-takens", "cusp", "bogdanov-takens"]
    assert [event["b"] for event in curve.events] == pytest.approx([slow - 1, 0, slow - 1], abs=1e-8)


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_either_parameter_may_be_constant(order):
    (fold,) = cf.trace(system(lambda x, a, b: [a - (x - b) ** 2], [1], 1, 0), "a", (-1, 2)).folds
    (curve,) = cf.curve(fold, "fold", dict.fromkeys(order, (-2, 2)))
    assert curve["a"] == pytest.approx(0, abs=1e-10)
    assert (curve[0]["b"], curve[-1]["b"], curve.events) == (-2, 2, [])
    assert curve.at(b=0.7)[0]["u"] == pytest.approx(0.7, abs=1e-9)


@pytest.mark.parametrize("units", UNITS)
def test_a_hopf_curve_ends_where_the_fold_curve_has_its_bogdanov_takens_point(units):
    equations = system(takens, [-0.3, 0], -0.5, -1, units)
    (folds,), (hopfs,) = (cf.curve(equations, follow, SQUARE) for follow in ("fold", "hopf"))
    assert folds["a"] == pytest.approx(folds["b"] ** 2 / 4, abs=1e-8)
    (again,) = cf.curve(folds.events[0], "hopf", SQUARE)
    for curve in (folds, hopfs, again):
        assert kinds(curve) == ["bogdanov-takens"]
        assert places(curve.events) == pytest.approx(0, abs=1e-8)
    for curve in (hopfs, again):
        assert sorted(curve.ends) == ["bogdanov-takens", "range"]
        assert (curve["frequency"] / units[2]) ** 2 == pytest.approx(-curve["b"], abs=1e-8)
        assert not curve["unstable"].any()
    clear = np.abs(folds["b"]) > 1e-6
    assert np.array_equal(folds["unstable"][clear], folds["b"][clear] > 0)  # the other eigenvalue is b/2


@pytest.mark.parametrize("units", UNITS)
def test_a_bautin_point_lies_where_the_cubic_term_vanishes(units):
    rates = oscillator(lambda a, b: a - b * b, lambda a, b: b - 0.7)
    (curve,) = cf.curve(system(rates, [0, 0], -0.5, 0.3, units), "hopf", SQUARE)
    assert kinds(curve) == ["bautin"]
    assert places(curve.events)[0] == pytest.approx([0.49, 0.7], abs=1e-7)
    assert all(
        p.criticality == ("subcritical" if p["b"] > 0.7 else "supercritical") for p in curve if p.kind == "regular"
    )


def test_a_closed_hopf_curve_has_the_lyapunov_coefficient_of_its_normal_form():
    rates = oscillator(lambda a, b: a * a + b * b - 1, lambda a, b: b - 0.6)
    (curve,) = cf.curve(system(rates, [0, 0], 0, 0), "hopf", SQUARE)
    assert (curve.ends, kinds(curve)) == (("closed", "closed"), ["bautin", "bautin"])
    assert curve["lyapunov"] == pytest.approx(2 * (curve["b"] - 0.6), abs=1e-7)  # as |q| = 1 makes z = √2·w


def test_a_linear_centre_has_no_bautin_points():
    (curve,) = cf.curve(system(lambda x, y, a, b: [(a - b) * x - y + 1, x], [0, 1], -1, 0), "hopf", SQUARE)
    assert not curve.events
    assert {point.criticality for point in curve} == {None}


@pytest.mark.parametrize("weight", [1, 1e-2])
def test_a_fold_hopf_point_is_no_bautin_point_and_hides_none(weight):
    """On the centre manifold x falls by weight·r²/2x, so the coefficient is a multiple of −1 − weight/2x."""

    def rates(x, y, z, a, b):
        radial = a + x - y * y - z * z
        return [b - x * x - weight * (y * y + z * z), radial * y - z, y + radial * z]

    (curve,) = cf.curve(system(rates, [1, 0, 0], -1, 0.5), "hopf", SQUARE)
    events = {event.kind: event["u1"] for event in curve.events}
    assert len(curve.events) == 2
    assert events == pytest.approx({"bautin": -weight / 2, "zero-hopf": 0}, abs=1e-7)


def test_a_fold_curve_has_its_zero_hopf_point():
    def rates(x, y, z, a, b):
        return [a - x * x, (b - 0.3 + x) * y - z, y + (b - 0.3 + x) * z]

    (curve,) = cf.curve(system(rates, [1, 0, 0], 1, -1.5), "fold", SQUARE)
    assert kinds(curve) == ["zero-hopf"]
    assert (curve.events[0]["a"], curve.events[0]["b"]) == pytest.approx((0, 0.3), abs=1e-8)


def test_hopf_curves_cross_at_a_double_hopf_point():
    def rates(x, y, z, w, a, b):
        radial = a - x * x - y * y
        return [radial * x - y, x + radial * y, (b - a) * z - 1.7 * w - z**3, 1.7 * z + (b - a) * w]

    slow, fast = cf.curve(system(rates, [0, 0, 0, 0], -1, 0.5), "hopf", SQUARE)
    assert slow["frequency"] == pytest.approx(1)
    assert fast["frequency"] == pytest.approx(1.7)
    assert kinds(slow) == kinds(fast) == ["double-hopf"]
    assert [event[name] for event in slow.events + fast.events for name in "ab"] == pytest.approx([0] * 4, abs=1e-8)
    assert set(slow["unstable"]) == {0, 2}


@pytest.mark.parametrize("follow", ["fold", "hopf"])
def test_idle_unknowns_change_nothing(follow):
    def residual(u, p):
        return np.append(takens(*u[:2], p["a"], p["b"]), u[0] - u[2:])

    def jacobian(u, p):
        matrix = -np.eye(len(u))
        matrix[:2, :2], matrix[2:, 0] = [[0, 1], [p["b"] + 2 * u[0] - u[1], -u[0]]], 1
        return matrix

    equations = cf.Equations(residual, np.append([-0.3, 0], np.full(118, -0.3)), {"a": -0.5, "b": -1}, jacobian)
    (curve,) = cf.curve(equations, follow, {"a": (-0.6, 0.5), "b": (-1, 0.5)})
    assert kinds(curve) == ["bogdanov-takens"]
    assert places(curve.events) == pytest.approx(0, abs=1e-8)
