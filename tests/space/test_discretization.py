"""Galerkin's equations against differences, symmetries and closed forms."""

import numpy as np
import pytest
from scipy.linalg import eigvals
from scipy.optimize import brentq

import contfish as cf
from contfish.continuation.newton import damped_newton
from contfish.space.discretization import Discretization
from contfish.space.mesh import Mesh
from contfish.space.meshing import first_space

MIXED = cf.Model(
    parameters={"rho": 0.2, "l": 3},
    domain={"x": [1, "l"], "elements": 3, "degree": 3},
    fields={"K": np.array([[0, 1], [2, 2], [9, 1.5]])},
    states={
        "v": {"rate": "v * (K - v - w) - k", "diffusion": "1 + x", "flux": {"boundary": "-sqrt(v * e) * x"}, "min": 0},
        "w": {"rate": "w * (v - 1)", "diffusion": 0.3, "fixed": {"right": "x / 2"}},
        "s": {"rate": "w - s^2"},
    },
    controls={"k": {"min": 0}, "e": {"on": "boundary", "min": 0}},
    objective={"discount": "rho", "profit": {"domain": "3 * k - k^1.1 - k^2 * s", "boundary": "4 * sqrt(v * e) - e"}},
)


def somewhere(space):
    return np.random.default_rng(0).uniform(0.6, 1, space.size)


def test_the_jacobian_is_the_derivative_of_the_residual():
    space = first_space(MIXED.spec)
    galerkin, u = space.at({}), somewhere(space)
    columns = [(galerkin.residual(u + h) - galerkin.residual(u - h)) / 2e-6 for h in 1e-6 * np.eye(len(u))]
    assert galerkin.jacobian(u).dense() == pytest.approx(np.column_stack(columns), abs=1e-7)
    assert galerkin.jacobians(u[None])[0] == pytest.approx(galerkin.jacobian(u).dense())


def test_eigenvalues_pair_about_half_the_discount_rate():
    space = first_space(MIXED.spec)
    galerkin = space.at({})
    mu = eigvals(galerkin.jacobian(somewhere(space)).dense(), galerkin.mass.dense())
    assert np.abs(mu[:, None] + mu - 0.2).min(axis=1).max() < 1e-8


def coastal_linear(x):
    """v = 1 + a cosh(√β (l − x)) and λ = b cosh(√(ρ + β) (l − x)), with a and b from the two shore conditions."""
    q, r = 0.1, np.sqrt(0.03)

    def kappa(shore):
        return (0.7 * (1 - 0.5 * shore)) ** (1 / 0.3)

    shore = brentq(lambda s: s * r * np.tanh(20 * r) - (1 - 0.5 * s) * 0.3 * kappa(s) ** 0.7, 0, 2, xtol=1e-15)
    catch = 0.5 * kappa(shore) ** 0.7
    a = -catch / (q * np.sinh(20 * q) + catch * np.cosh(20 * q))
    return np.column_stack([1 + a * np.cosh(q * (20 - x)), shore * np.cosh(r * (20 - x)) / np.cosh(20 * r)])


class Steady:
    def __init__(self, galerkin):
        self.fields = galerkin.space.fields
        self.residual, self.jacobian = lambda u, p: galerkin.residual(u), lambda u, p: galerkin.jacobian(u)


@pytest.mark.parametrize(("degree", "elements"), [(1, 16), (2, 8), (3, 4), (4, 4)])
def test_errors_fall_at_order_degree_plus_one_and_at_twice_the_degree_on_the_shore(degree, elements):
    spec, places, errors = cf.load("coastal_linear").spec, np.linspace(0, 1, 1001), []
    for count in (elements, 2 * elements):
        mesh = Mesh(np.linspace(0, 1, count + 1), degree)
        galerkin = Discretization(spec, mesh).at({})
        u = damped_newton(Steady(galerkin), 1.05 * coastal_linear(20 * mesh.nodes).ravel(), 0.0).u
        missed = mesh.sample(galerkin.nodal(u[None]), places)[0] - coastal_linear(20 * places)
        errors.append([np.sqrt((missed**2).mean()), abs(missed[0, 1])])
    assert np.log2(np.divide(*errors)) == pytest.approx([degree + 1, 2 * degree], abs=0.15)


def conductor(rate, diffusion=1, **tables):
    state = {"rate": rate, "diffusion": diffusion, "fixed": {"left": 1, "right": "2 * x"}}
    return cf.Model(parameters={"l": 1, "w": 1}, domain={"x": [0, "l"]}, states={"u": state}, **tables)


def test_a_jump_in_the_diffusion_bends_the_solution():
    (state,) = cf.steady_states(conductor(0, "where(x < 0.3, 0.01, 1)"))
    knee = 1 + 30 / 30.7  # resistances of 30 and 0.7 in series
    assert state["u"] == pytest.approx(0.3 * (1 + knee) / 2 + 0.7 * (knee + 2) / 2, rel=1e-9)


@pytest.mark.parametrize(
    ("source", "variance"),
    [("exp(-((x - 0.37) / w)^2) / (w * sqrt(pi))", 1 / 2), ("(abs(x - 0.37) < w) / (2 * w)", 1 / 3)],
)
@pytest.mark.parametrize("width", [1e-2, 1e-3, 1e-5])
def test_a_narrow_source_is_not_missed(source, variance, width):
    """A unit source at s adds s (1 − s)/2 to the mean."""
    (state,) = cf.steady_states(conductor(source).with_parameters({"w": width}))
    assert state["u"] == pytest.approx(1.5 + (0.37 * 0.63 - variance * width**2) / 2, rel=1e-7)


def test_a_measured_field_is_joined_by_straight_lines():
    (state,) = cf.steady_states(conductor("K", fields={"K": np.array([[0, 0], [0.3, 2], [1, 0]])}))
    # The tent has mass 1, mean 1.3/3 and second moment 1.39/6.
    assert state["u"] == pytest.approx(1.5 + (1.3 / 3 - 1.39 / 6) / 2, rel=1e-9)


def test_the_length_of_the_domain_can_be_varied():
    branch = cf.trace(conductor("w"), "l", (0.5, 4))
    assert branch["u"] == pytest.approx(0.5 + branch["l"] + branch["l"] ** 2 / 12, rel=1e-9)
