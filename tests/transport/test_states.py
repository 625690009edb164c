"""Steady states and branches with totals, algebraic states and nonlinear transport.

The catalogue's values are from SciPy's solvers, on conditions that were derived by hand.
"""

import numpy as np
import pytest

import contfish as cf


def first_point(model, **options):
    name, value = next(iter(model.parameters.items()))
    return cf.trace(model, name, (value, value * 1.000001), **options)[0]


def events(branch, name, kind="branch"):
    return [point.parameters[name] for point in branch if point.kind == kind]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("market", {"H": 0.35030253, "value": 8.8945946}),
        ("age_structure", {"S": 3.2055954, "lambda_n.left": 0.15998393, "value": 11.565051}),
        ("coastal_crowding", {"v.left": 0.37995037, "value": 2.0822467}),
    ],
)
@pytest.mark.slow
def test_the_catalogue_has_its_reference_values(name, values):
    best = cf.steady_states(cf.load(name))[0]
    assert {key: {**best.values, "value": best.value}[key] for key in values} == pytest.approx(values, rel=1e-7)
    assert best.defect == 0
    assert not any("<" in key for key in best.values)


@pytest.mark.parametrize("elements", [None, 40])
def test_taxis_makes_patterns_where_the_dispersion_relation_says(elements):
    model = cf.Model(extends="taxis", domain={"elements": elements} if elements else {})
    k = np.pi / 5 * np.array([2, 1, 3])
    assert events(cf.trace(model, "chi", (3, 6)), "chi") == pytest.approx((1 + k**2) ** 2 / k**2, rel=1e-7)


@pytest.mark.parametrize("elements", [None, 40])
def test_swift_and_hohenberg_have_their_branch_points(elements):
    model = cf.Model(extends="swift_hohenberg", domain={"elements": elements} if elements else {})
    branch = cf.trace(model, "lam", (-0.05, 0.2))
    assert events(branch, "lam") == pytest.approx((1 - (np.array([4, 3]) * np.pi / 12) ** 2) ** 2, abs=1e-9)
    assert [*dict.fromkeys(point.unstable for point in branch)] == [0, 1, 2]


def test_a_total_holds_the_flat_mode_alone_on_a_large_mesh():
    state = {"rate": "v * (1 + r * v - (1 + r) * mean(v))", "diffusion": 0.1, "guess": 1}
    model = cf.Model(parameters={"r": 0.5}, domain={"x": [0, 1], "elements": 60}, states={"v": state})
    branch = cf.trace(model, "r", (0.5, 1.5))
    assert events(branch, "r") == pytest.approx([0.1 * np.pi**2], rel=1e-9)
    assert branch[0].eigenvalues[:2] == pytest.approx([0.5 - 0.1 * np.pi**2, -1])


@pytest.mark.slow
def test_a_fast_oscillation_is_not_missed_beside_many_slow_modes():
    """The Brusselator has eigenvalues near ±2i, and a slow third species has dozens closer to 0."""
    states = {
        "p": {"rate": "2 - (b + 1) * p + p^2 * q", "diffusion": "10 * p", "guess": 2},
        "q": {"rate": "b * p - p^2 * q", "diffusion": 20, "guess": 2.6},
        "s": {"rate": "0.001 * (mean(p) - s)", "diffusion": 1e-5, "guess": 2},
    }
    point = first_point(cf.Model(parameters={"b": 5.2}, domain={"x": [0, 1], "elements": 20}, states=states))
    assert point.unstable == 2
    assert point.eigenvalues[0] == pytest.approx(0.1 + 1j * np.sqrt(3.99))


def test_a_conserved_stock_aggregates_under_an_elliptic_attractant():
    states = {
        "u": {"rate": 0, "diffusion": 1, "cross": {"w": "-chi * u"}, "initial": 1, "min": 0},
        "w": {"mass": 0, "rate": "u - w", "diffusion": 1},
    }
    branch = cf.trace(cf.Model(parameters={"chi": 1.9}, domain={"x": [0, 3]}, states=states), "chi", (1.9, 2.2))
    assert events(branch, "chi") == pytest.approx([1 + np.pi**2 / 9])


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_totals_and_cross_diffusion_converge_at_twice_the_degree(degree):
    """The solution u = exp(x), w = x² is manufactured. The order 2p is that of values at the ends and of integrals."""
    states = {
        "u": {
            "rate": "-2 * u^2 + 2 * (1 + x) * u + (exp(1) - 1) - integral(u)",
            "diffusion": "u",
            "cross": {"w": "-u"},
            "fixed": {"left": 1},
            "flux": {"right": "u * (exp(1) - 2) - 10 * (u - exp(1))"},
            "guess": "exp(x)",
        },
        "w": {"mass": 0, "rate": "u - exp(x) - 2", "diffusion": 1, "fixed": {"left": 0, "right": 1}, "guess": "x^2"},
    }
    errors = []
    for elements in (4, 8):
        domain = {"x": [0, 1], "elements": elements, "degree": degree}
        point = first_point(cf.Model(parameters={"a": 1}, domain=domain, states=states), tolerance=0.1)
        errors.append(abs(point.values["u"] - (np.e - 1)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * degree, abs=0.3)


def test_an_algebraic_state_and_a_mass_change_no_hopf_point():
    states = {
        "x": {"rate": "2 - (b + 1) * x + q", "guess": 2},
        "q": {"mass": 0, "rate": "x^2 * y - q", "guess": 8},
        "y": {"mass": "m", "rate": "m * (b * x - q)", "guess": 2},
    }
    branch = cf.trace(cf.Model(parameters={"b": 4, "m": 3}, states=states), "b", (4, 6))
    (hopf,) = (point for point in branch if point.kind == "hopf")
    assert (hopf.parameters["b"], hopf.criticality) == (pytest.approx(5), "supercritical")
    (family,) = cf.cycles(hopf, "b", (4, 5.5))
    assert family[-1].period == pytest.approx(3.982851, rel=1e-6)  # that of the plain Brusselator


@pytest.mark.slow
def test_taxis_on_a_rectangle():
    model = cf.Model(extends="taxis", domain={"shape": "rectangle", "y": [0, 3.5]})
    squares = np.pi**2 * np.array([1 / 25 + 1 / 3.5**2, 1 / 3.5**2, 4 / 25])
    assert events(cf.trace(model, "chi", (3, 4.5)), "chi") == pytest.approx((1 + squares) ** 2 / squares, rel=1e-5)


@pytest.mark.parametrize(
    ("states", "verb", "cause"),
    [
        ({"x": {"rate": "-x"}, "p": {"mass": 0, "rate": "x"}}, cf.steady_states, "nothing decides it"),
        ({"x": {"rate": "p"}, "p": {"mass": 0, "rate": "x - 1"}}, cf.simulate, "index above 1"),
        ({"p": {"mass": 0, "rate": "1 - p"}}, cf.simulate, "nothing moves"),
        ({"x": {"rate": "-p"}, "p": {"mass": 0, "rate": "x - p"}}, cf.hjb, "'p' has mass = 0"),
    ],
)
def test_what_cannot_work_is_refused_by_name(states, verb, cause):
    with pytest.raises(cf.InputError, match=cause):
        verb(cf.Model(states=states))


def test_a_linear_control_in_a_total_is_refused():
    with pytest.raises(cf.InputError, match="linear control that enters a total, as 'E' does"):
        cf.steady_states(
            cf.Model(extends="market", controls={"E": {"max": 1}}, objective={"profit": "(2 - H) * E * v"})
        )
