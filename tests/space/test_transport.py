"""Currents and periodic domains, against closed forms, symmetries and conservation."""

import numpy as np
import pytest
from scipy.linalg import eigvals
from scipy.optimize import brentq

import contfish as cf
from contfish.space.meshing import first_space

RIVER = cf.Model(
    parameters={"rho": 0.2},
    domain={"x": [1, 3], "elements": 3, "degree": 5},
    states={
        "v": {"rate": "v * (1 - w) - k", "diffusion": 0.05, "velocity": "x", "fixed": {"left": 1}, "outflow": "right"},
        "w": {"rate": "v - w^2", "velocity": ["-1 - x"], "fixed": {"right": 2}, "outflow": ["left"]},
    },
    controls={"k": {}},
    objective={"discount": "rho", "profit": "3 * k - k^2 + w"},
)
RING = cf.Model(
    extends=RIVER,
    domain={"periodic": ["x"]},
    states={name: {"fixed": False, "outflow": False} for name in "vw"},
)


@pytest.mark.parametrize("model", [RIVER, RING, cf.Model(extends=RING, domain={"elements": 1})])
def test_the_jacobian_is_exact_and_its_eigenvalues_pair_about_half_the_discount_rate(model):
    space = first_space(model.spec)
    galerkin, u = space.at({}), np.random.default_rng(0).uniform(0.6, 1, space.size)
    columns = [(galerkin.residual(u + h) - galerkin.residual(u - h)) / 2e-6 for h in 1e-6 * np.eye(len(u))]
    assert galerkin.jacobian(u).dense() == pytest.approx(np.column_stack(columns), abs=1e-7)
    mu = eigvals(galerkin.jacobian(u).dense(), galerkin.mass.dense())
    assert np.abs(mu[:, None] + mu - 0.2).min(axis=1).max() < 1e-7


def channel(state, domain=None, **parameters):
    return cf.Model(parameters=parameters, domain={"x": [0, 1], **(domain or {})}, states={"v": state})


def profile(point):
    return point.profiles["x"], point.profiles["v"]


@pytest.mark.parametrize(("degree", "diffusion", "order"), [(1, 0, 1), (3, 0, 3), (5, 0, 4), (1, 1, 2), (3, 1, 4)])
def test_the_order_of_convergence_with_a_current(degree, diffusion, order):
    """The rate is made so that v = sin²(πx), which has no slope where it leaves."""
    rate = f"sin(pi * x)^2 - v + pi * sin(2 * pi * x) - {diffusion} * 2 * pi^2 * cos(2 * pi * x)"
    state = {"rate": rate, "diffusion": diffusion, "velocity": 1, "fixed": {"left": 0}, "outflow": "right"}
    errors = []
    for elements in (16, 32):
        space = first_space(channel(state, {"elements": elements, "degree": degree}).spec)
        galerkin, zero = space.at({}), np.zeros(space.size)
        nodal = galerkin.nodal(-galerkin.jacobian(zero).solve(galerkin.residual(zero))[None])
        x = np.linspace(0, 1, 1001)
        errors.append(np.abs(space.mesh.sample(nodal, x)[0, :, 0] - np.sin(np.pi * x) ** 2).max())
    assert np.log2(errors[0] / errors[1]) > order - 0.2


@pytest.mark.parametrize("direction", [1, -1])
def test_a_thin_layer_at_a_fixed_end_is_resolved(direction):
    """v = exp(−distance/D), to rounding, with the distance from the downstream end."""
    fixed = {"left": (1 - direction) / 2, "right": (1 + direction) / 2}
    (point,) = cf.steady_states(channel({"rate": 0, "diffusion": 1e-4, "velocity": direction, "fixed": fixed}))
    x, v = profile(point)
    assert v == pytest.approx(np.exp(-(1 - x if direction > 0 else x) / 1e-4), abs=1e-7)


def test_a_flux_is_the_total_inflow_and_a_varying_current_thins_the_stock():
    """(a v)′ = 0 with a = 1 + x."""
    state = {"rate": 0, "velocity": "1 + x", "flux": {"left": 3}, "outflow": "boundary"}
    (point,) = cf.steady_states(channel(state))
    x, v = profile(point)
    assert v == pytest.approx(3 / (1 + x), rel=1e-7)


def test_a_river_holds_a_population_from_the_critical_growth_rate():
    """Speirs and Gurney's drift paradox: r = a²/4D + D k², with (k² − b²) tan k = 2 b k and b = a/2D."""
    state = {"rate": "r * v * (1 - v)", "diffusion": 0.1, "velocity": 1, "outflow": "right", "guess": 0}
    (event,) = cf.trace(channel(state, r=1), "r", (1, 4)).events
    k = brentq(lambda k: (k**2 - 25) * np.sin(k) - 10 * k * np.cos(k), 1, np.pi)
    assert (event.kind, event.parameters["r"]) == ("branch", pytest.approx(2.5 + 0.1 * k**2, rel=1e-7))


def test_a_current_with_no_diffusion_washes_out_any_growth():
    state = {"rate": "r * v * (1 - v)", "velocity": 1, "outflow": "right", "min": 0, "guess": 0}
    assert set(cf.trace(channel(state, r=1), "r", (1, 20))["unstable"]) == {0}


def test_a_written_costate_flux_at_an_outflow_is_all_of_its_slope():
    """The derived condition is D ∂λ/∂n = −a λ."""
    model = cf.Model(extends="advertising", states={"v": {"diffusion": 0.1}})
    written = cf.Model(extends=model, costates={"v": {"flux": {"right": "-lambda_v"}}})
    assert not cf.check(written).differences
    assert cf.steady_states(written)[0].value == pytest.approx(cf.steady_states(model)[0].value, rel=1e-9)


def test_a_branch_is_not_cut_short_where_a_stock_enters_at_its_min():
    """v = 1 − exp(−x/a)."""
    state = {"rate": "1 - v", "velocity": "a", "fixed": {"left": 0}, "outflow": "right", "min": 0}
    branch = cf.trace(channel(state, a=1), "a", (0.05, 2))
    assert branch["a"][[0, -1]] == pytest.approx([0.05, 2])
    assert branch["v.right"] == pytest.approx(1 - np.exp(-1 / branch["a"]), rel=1e-7)


@pytest.mark.parametrize("periodic", [[], ["x"]])
def test_a_current_conserves_the_stock(periodic):
    state = {"rate": 0, "diffusion": 0.1, "velocity": "1 + sin(2 * pi * x) / 2", "initial": "1 + cos(2 * pi * x)"}
    assert cf.simulate(channel(state, {"periodic": periodic}), time=1)["v"] == pytest.approx(1, abs=1e-9)


def test_a_wave_goes_round_a_ring_unchanged():
    state = {"rate": 0, "velocity": -2, "initial": "exp(sin(2 * pi * x))"}
    run = cf.simulate(channel(state, {"periodic": ["x"]}), time=1.2)
    assert run["v.left"] == pytest.approx(np.exp(np.sin(4 * np.pi * run.t)), abs=5e-5)


def test_a_steady_state_on_a_ring_has_its_closed_form():
    """v = Re exp(ikx)/(1 + D k² + i a k)."""
    state = {"rate": "cos(2 * pi * x) - v", "diffusion": 0.1, "velocity": 3}
    (point,) = cf.steady_states(channel(state, {"periodic": ["x"]}))
    (x, v), k = profile(point), 2 * np.pi
    assert v == pytest.approx((np.exp(1j * k * x) / (1 + 0.1 * k**2 + 3j * k)).real, abs=1e-8)
    assert not point.family


BISTABLE = {"rate": "r * v - v^3", "diffusion": 1, "guess": 0}
CIRCLE = {"x": [0, "2 * pi"], "periodic": ["x"]}


@pytest.mark.slow
def test_flat_states_on_a_ring_have_double_branch_points_and_patterns_are_left_out():
    with pytest.warns(cf.ResultWarning, match="continuum"):
        flat, *others = cf.trace(channel(BISTABLE, CIRCLE, r=0.5), "r", (0.5, 4.5), all=True)
    assert [event.parameters["r"] for event in flat.events] == pytest.approx([1, 4], rel=1e-7)
    assert [event.multiplicity for event in flat.events] == [2, 2]
    assert [other["v.min"] == pytest.approx(other["v.max"]) for other in others] == [True, True]


def test_a_pattern_on_a_ring_is_found_once_and_is_that_of_half_the_ring():
    (pattern,) = (point for point in cf.steady_states(channel(BISTABLE, CIRCLE, r=2)) if point.family)
    half = max(cf.steady_states(channel(BISTABLE, {"x": [0, "pi"]}, r=2)), key=lambda p: p["v.max"] - p["v.min"])
    assert pattern["v.max"] == pytest.approx(half["v.max"], rel=1e-7)
    assert (pattern.family, pattern.unstable) == (1, 1)
    with pytest.raises(cf.InputError, match="pattern that can be turned"):
        cf.trace(pattern, "r", (1.5, 3))


def test_a_pattern_on_a_ring_is_refused_as_a_target():
    model = cf.Model(
        domain=CIRCLE,
        states={"v": {"rate": "2 * v - v^3 + k", "diffusion": 1, "guess": "cos(x)"}},
        controls={"k": {}},
        costates={"v": {"guess": 0}},
        objective={"discount": 0.1, "cost": "k^2"},
    )
    pattern = next(point for point in cf.steady_states(model) if point.family == point.defect == 1)
    with pytest.warns(cf.ResultWarning, match="not supported yet"):
        assert not cf.canonical_path(pattern, {"v": "cos(x)"}).reached


def test_a_current_on_a_ring_makes_waves_that_travel():
    """Seen from the current, each is a steady pattern. So its period is the time of one round."""
    model = channel({**BISTABLE, "velocity": 2}, CIRCLE, r=0.5)
    (branch,) = cf.cycles(model, "r", (0.5, 1.3))
    assert branch["period"] == pytest.approx(np.pi, rel=1e-5)


@pytest.mark.parametrize(
    ("state", "domain", "message"),
    [
        ({"velocity": 1}, {}, "velocity: the current runs into the right end"),
        ({"velocity": -1, "outflow": "left", "fixed": {"left": 0}}, {}, "outflow: 'v' is fixed at the left end"),
        ({"velocity": 1, "outflow": "right", "flux": {"right": 1}}, {}, "flux: at the right end it needs diffusion"),
        ({"velocity": "x", "outflow": "right", "fixed": {"left": 1}}, {}, "fixed: at the left end it needs diffusion"),
        ({"diffusion": 1, "outflow": "right"}, {}, "outflow: 'v' has no velocity"),
        ({"velocity": [1, 2]}, {}, "velocity: an interval has one axis"),
        ({"diffusion": 1, "flux": {"left": 1}}, {"periodic": ["x"]}, "flux.left: a periodic domain has no boundary"),
        ({}, {"periodic": ["y"]}, "periodic: expected the axis"),
    ],
)
def test_ill_posed_ends_are_refused(state, domain, message):
    with pytest.raises(cf.InputError, match=message):
        channel({"rate": "-v", **state}, domain)
