"""Curves of cycles in two parameters, against closed forms, AUTO-07p and SciPy's integrators."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import contfish as cf
from contfish.api.problems.curves import follower_for
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.parameter import Range, sensitivity

R = "(x^2 + y^2)"
BAUTIN = {"b1": (-0.3, 0.2), "b2": (-0.5, 0.8)}


def system(parameters, period=None, **rates):
    states = {name: rate if isinstance(rate, dict) else {"rate": rate, "guess": 0} for name, rate in rates.items()}
    return cf.Model(parameters=parameters, states=states, period=period)


def circles(growth, parameters, **others):
    """z' = (growth + i) z, with z = x + iy."""
    return system(parameters, x=f"({growth}) * x - y", y=f"({growth}) * y + x", **others)


def kinds(curve):
    return [point.kind for point in curve.events]


@pytest.fixture(scope="module")
def bautin(tmp_path_factory):
    """Its cycles fold where b1 = −b2²/4, with the squared radius b2/2."""
    file, model = (
        tmp_path_factory.mktemp("curves") / "bautin.h5",
        circles(f"b1 + b2 * {R} - {R}^2", {"b1": -0.1, "b2": 0.5}),
    )
    (curve,) = cf.curve(model, "cycle-fold", BAUTIN, at={"b2": 1e-3}, file=file)
    return curve, file


def test_a_fold_of_cycles_ends_in_the_bautin_point(bautin):
    curve, _ = bautin
    assert (curve.ends, kinds(curve), curve[0]["b2"]) == (("range", "bautin"), ["at", "bautin"], 0.8)
    assert curve["b1"] == pytest.approx(-(curve["b2"] ** 2) / 4, abs=1e-10)
    assert curve["x.max"] ** 2 == pytest.approx(curve["b2"] / 2, abs=1e-7)
    assert (curve[-1]["b2"], curve[-2]["b2"]) == (pytest.approx(0, abs=1e-9), 1e-3)
    assert set(curve["unstable"]) == {0}


def test_a_stored_curve_is_solved_at_either_parameter(bautin):
    curve = cf.open(bautin[1])[bautin[0].label]
    assert [point["b1"] for point in curve.at(b2=0.3)] == [pytest.approx(-0.0225, abs=1e-10)]
    assert [point["b2"] for point in curve.at(b1=-0.01)] == [pytest.approx(0.2, abs=1e-9)]


@pytest.mark.slow
def test_a_stored_curve_is_resumed_and_its_points_start_others(bautin):
    curve = cf.open(bautin[1])[bautin[0].label]
    (longer,) = cf.curve(curve, "cycle-fold", BAUTIN | {"b2": (-0.5, 1)})
    assert (longer.ends, longer[0]["b1"]) == (("range", "bautin"), pytest.approx(-0.25, abs=1e-10))
    assert kinds(longer).count("bautin") == 1
    (again,) = cf.curve(curve[-1], "cycle-fold", {"b2": (-0.5, 0.1), "b1": (-0.3, 0.2)})
    assert (again.ends, again[-1]["b1"]) == (("bautin", "range"), pytest.approx(-0.0025, abs=1e-10))
    (family,) = cf.cycles(curve[0], "b1", (-0.2, -0.15))
    assert [fold["b1"] for fold in family.folds] == [pytest.approx(-0.16, abs=1e-9)]


def test_rosslers_first_period_doubling():
    model = system({"a": 0.2, "c": 2.7}, x="-y - z", y="x + a * y", z="0.2 + z * (x - c)")
    (curve,) = cf.curve(model, "period-doubling", {"c": (2.6, 4), "a": (0.15, 0.2)}, start={"x": 1, "y": 1, "z": 0})
    assert curve.ends == ("range", "range")
    assert [(curve[i]["a"], curve[i]["c"]) for i in (0, -1)] == [
        (0.2, pytest.approx(2.8324450, abs=1e-7)),
        (0.15, pytest.approx(3.9157034, abs=1e-7)),
    ]


@pytest.mark.slow
def test_a_torus_curve_passes_the_weaker_resonances_and_ends_where_its_multipliers_meet():
    """Across the unit circle, the multipliers are exp(2πλ) with λ² = aλ + b."""
    model = circles(f"1 - {R}", {"a": -0.1, "b": -0.1}, u="v + 0.3 * u^2", v="b * u + a * v - u^3")
    start = {"x": 1, "y": 0, "u": 0.01, "v": 0}
    (curve,) = cf.curve(model, "torus", {"a": (-0.1, 0.1), "b": (-0.15, 0.1)}, start=start)
    assert set(curve.ends) == {"range", "resonance"}
    assert {point.kind: point["b"] for point in curve.events} == pytest.approx(
        {"resonance-1:3": -1 / 9, "resonance-1:4": -1 / 16, "resonance-1:1": 0}, abs=1e-9
    )
    assert curve["angle"] ** 2 == pytest.approx(-4 * np.pi**2 * curve["b"], abs=1e-8)
    assert curve["a"] == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
def test_a_fold_of_cycles_passes_its_cusp():
    """With s the squared radius less 1, the growth a + bs − s³ has folds where 27a² = 4b³."""
    model = circles(f"a + b * ({R} - 1) - ({R} - 1)^3", {"a": 0.05, "b": 0.1})
    (curve,) = cf.curve(model, "cycle-fold", {"a": (-0.05, 0.05), "b": (-0.1, 0.12)}, start={"x": 1.2, "y": 0})
    assert [(point.kind, point["a"], point["b"]) for point in curve.events] == [
        ("cusp", pytest.approx(0, abs=1e-9), pytest.approx(0, abs=1e-8))
    ]
    assert 27 * curve["a"] ** 2 == pytest.approx(4 * curve["b"] ** 3, abs=1e-10)


@pytest.mark.slow
def test_the_enzyme_model_folds_where_autos_demo_plp_does():
    """The values are AUTO-07p's, on 60 intervals."""
    uptake = "rho * s * a / (1 + s + 0.1 * s^2)"
    s, a = {"rate": f"s0 - s - {uptake}", "guess": 45}, {"rate": f"0.2 * (500 - a) - {uptake}", "guess": 178}
    curves = cf.curve(system({"s0": 110, "rho": 2}, s=s, a=a), "cycle-fold", {"rho": (2, 6), "s0": (109.5, 110.5)})
    ends = sorted((curve[i]["rho"], curve[i].period) for curve in curves for i in (0, -1))
    expected = [(2.6666741, 10.280081), (2.8645853, 9.713043), (4.8734702, 5.8669375), (5.1301581, 5.5070782)]
    assert np.array(ends) == pytest.approx(np.array(expected), rel=3e-7)


@pytest.mark.slow
def test_the_circuit_has_the_torus_and_doubling_curves_of_autos_demo_tor():
    """The values are AUTO-07p's, on 40 intervals. The torus curve ends where the cycle regains its symmetry."""
    diode = "0.933578 * (y - x)^3"
    x, y = (
        f"(beta * y - (beta + nu) * x - 0.328578 * x^3 + {diode}) / 0.6",
        f"beta * x + (0.6 - beta) * y - z - {diode}",
    )
    (symmetric,) = cf.cycles(system({"nu": -0.9, "beta": 0.5}, x=x, y=y, z="y"), "nu", (-0.9, -0.4), stop="period > 9")
    (family,) = cf.cycles(symmetric.branch_points[0], "nu", (-0.9, -0.4), stop="period > 9.5")
    doubling, torus = family.events[:2]
    (curve,) = cf.curve(doubling, "period-doubling", {"nu": (-0.7, -0.4), "beta": (0.5, 0.55)})
    assert (curve[0]["nu"], curve[0].period) == pytest.approx((-0.62312999, 9.9953704), rel=1e-7)
    (curve,) = cf.curve(torus, "torus", {"nu": (-0.7, -0.4), "beta": (0.4, 0.55)})
    assert (set(curve.ends), kinds(curve)) == ({"range", "resonance"}, ["resonance-1:1"])
    found = [(point["nu"], point.period, point["angle"]) for point in (*curve.at(beta=0.45), *curve.at(beta=0.55))]
    expected = [(-0.59698442, 8.3544253, 0.15322518), (-0.59281755, 9.3148237, 0.49078886)]
    # The demo's constants have single precision, and beside the resonance the angle moves 40 times as far as beta.
    assert np.array(found) == pytest.approx(np.array(expected), abs=1e-6)


@pytest.mark.slow
def test_a_torus_curve_leaves_a_zero_hopf_point():
    model = circles("b + z", {"a": 0.2, "b": 0.3}, z={"rate": f"a - z^2 - {R} + 0.3 * z * {R}", "guess": -0.4})
    ranges = {"b": (-0.5, 0.6), "a": (-0.3, 0.3)}
    (point,) = cf.curve(model, "hopf", ranges).events
    (curve,) = cf.curve(point, "torus", ranges | {"a": (-0.3, 0.01)})
    assert (set(curve.ends), kinds(curve)) == ({"hopf", "range"}, ["zero-hopf"])
    # On a circle z = −b, and the trace 0.3 r² − 2z of the equations of r and z vanishes.
    assert 0.3 * curve["x.max"] ** 2 == pytest.approx(-2 * curve["b"], abs=1e-9)


def forced_multiplier(point, rates):
    """That of one state over a period of 1, from the difference of two motions."""
    ends = [
        solve_ivp(rates, (0, 1), [point.u[0] + h], "DOP853", rtol=1e-12, atol=1e-14, max_step=0.01).y[0, -1]
        for h in (1e-4, 0, -1e-4)
    ]
    return ends[1] - point.u[0], (ends[0] - ends[2]) / 2e-4


@pytest.mark.slow
def test_the_greatest_seasonal_quota_as_the_season_shortens():
    rate = {"rate": "2 * x * (1 - x) - h * (mod(t, 1) < s) / s", "guess": 0.8}
    model = system({"h": 0.4, "s": 0.5}, period=1, x=rate)
    (curve,) = cf.curve(model, "cycle-fold", {"h": (0.4, 0.6), "s": (0.2, 0.6)})
    assert (curve.ends, curve[0]["s"], curve[-1]["s"]) == (("range", "range"), 0.2, 0.6)
    for point in curve[0], curve[-1]:
        h, s = point["h"], point["s"]
        gap, multiplier = forced_multiplier(point, lambda t, x, h=h, s=s: 2 * x * (1 - x) - h * (t < s) / s)
        assert (gap, multiplier) == pytest.approx((0, 1), abs=1e-6)


@pytest.mark.slow
def test_a_fold_of_cycles_that_cross_a_curved_jump():
    model = circles(f"a + b * {R} - {R}^2 + 0.1 * (x + 0.3 * y^2 > 0)", {"a": -0.2, "b": 1})
    (curve,) = cf.curve(model, "cycle-fold", {"a": (-0.5, -0.2), "b": (0.8, 1)}, start={"x": 1, "y": 0})
    assert (curve.ends, curve[-1]["b"]) == (("range", "range"), 0.8)
    a, radius = curve[-1]["a"], curve[-1]["x.max"]

    def growth(t, r):
        return r * (a + 0.8 * r**2 - r**4 + 0.1 * (np.cos(t) + 0.3 * r * np.sin(t) ** 2 > 0))

    def gain(r):
        return solve_ivp(growth, (0, 2 * np.pi), [r], "DOP853", rtol=1e-11, atol=1e-13).y[0, -1] - r

    assert minimize_scalar(lambda r: -gain(r), (0.95 * radius, radius), tol=1e-5).fun == pytest.approx(0, abs=1e-7)


def threshold():
    rate = {"rate": "2 * x * (1 - x) + a * sin(2 * pi * t) - h * (x > 0.5 + 0.02 * a)", "guess": 0.5}
    return system({"h": 0.2, "a": 3}, period=1, x=rate, y="x^2 - y * a"), {"h": (0.1, 1), "a": (2, 4)}


CASES = {
    "free": lambda: (cf.load("reactor", p2=14, p3=2), {"p1": (0, 0.2), "p2": (10, 16)}),
    "threshold": threshold,
    "canonical": lambda: (cf.load("pollution"), {"rho": (0.5, 0.6), "beta": (0.1, 0.3)}),
    "interval": lambda: (
        cf.Model(extends="brusselator", parameters={"W": 1}, domain={"x": [0, "W"], "elements": 1}),
        {"L": (0.4, 0.7), "W": (0.5, 2)},
    ),
}


@pytest.mark.parametrize(
    ("case", "follow", "points"),
    [
        ("free", "cycle-fold", 8),
        ("threshold", "period-doubling", 1),
        ("canonical", "torus", 4),
        ("interval", "torus", 4),
    ],
)
def test_the_jacobian_inverts_the_derivative_of_the_residual(case, follow, points):
    model, ranges = CASES[case]()
    name = next(iter(ranges))
    record = cf.cycles(model, name, ranges[name], max_points=points, tolerance=1e-2)[0][-1]._record
    record = replace(record, measures={**record.measures, "angle": 1.0})
    plane = ParameterPlane(name, {key: Range(*ends) for key, ends in ranges.items()})
    problem, x = follower_for(model, follow, plane, 1e-2).along([record], name).restore(record)
    u, p = x[:-1], x[-1]
    change = 1e-6 * problem.scales * np.random.default_rng(0).uniform(0.1, 0.2, len(u))
    change[problem.position] = 1e-6
    answer = (problem.residual(u + change, p) - problem.residual(u - change, p)) / 2
    assert problem.jacobian(u, p).solve(answer) / problem.scales == pytest.approx(change / problem.scales, abs=1e-9)
    exact, near = (sensitivity(each, u, p, plane.limits) for each in (problem.residual, problem.residual_near(x)))
    assert near == pytest.approx(exact, rel=1e-5, abs=1e-7)


def test_a_mesh_that_is_too_fine_for_a_curve_is_refused():
    model = cf.Model(extends="brusselator", domain={"elements": 40})
    with pytest.raises(cf.InputError, match="638 unknowns at one time, and those of a curve may have at most 400"):
        cf.curve(model, "torus", {"L": (0.4, 2), "B": (5, 6)})
