"""The discrete equations with totals, algebraic states and nonlinear transport, against their own definitions."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import contfish as cf
from contfish.canonical.display import as_text
from contfish.linear.eigenvalues import all_eigenvalues
from contfish.linear.matrices import Dense, Sparse
from contfish.space.meshing import first_space
from contfish.space.outputs.quantities import Quantities

DOMAINS = {
    "interval": {"x": [0, 2], "elements": 3, "degree": 3},
    "long interval": {"x": [0, 2], "elements": 24, "degree": 3},
    "disk": {"shape": "disk", "radius": 1, "elements": [1, 4], "degree": 2},
    "box": {"shape": "box", "x": [0, 1], "y": [0, 2], "z": [0, 1], "elements": [1, 2, 1], "degree": 2},
}


def tangled(domain):
    """Each kind of term, acting on each other."""
    return cf.Model(
        domain=domain,
        define={"H": "integral(k * u)", "B": "mean(u * w, boundary)"},
        states={
            "u": {
                "rate": "u * (1 - mean(u)) - k * u + B * x",
                "diffusion": "0.3 + u^2 + mean(u)",
                "cross": {"w": "-u * exp(w / 3)"},
                "flux": {"boundary": "-0.1 * u * H"},
            },
            "w": {
                "mass": 0,
                "rate": "u - w - w^3",
                "diffusion": 0.5,
                "cross": {"u": "0.1 * w"},
                "fixed": {"boundary": 1},
            },
        },
        controls={"k": {}},
        objective={"discount": 0.1, "profit": "(2 - H) * k * u - 20 * k^2 + w"},
    )


def slope(function, u, direction):
    return (function(u + 1e-6 * direction) - function(u - 1e-6 * direction)) / 2e-6


@pytest.mark.parametrize("domain", DOMAINS)
def test_the_costates_obey_the_exact_discrete_adjoint(domain):
    """With H = profit + λ·F, their equations are ρMλ − ∂H/∂v; and the Jacobian is the derivative of all of them."""
    space = first_space(tangled(DOMAINS[domain]).spec).entire
    galerkin, is_state = space.at({}), space.fields < space.states
    u, direction = np.random.default_rng(0).uniform(0.5, 1, (2, space.size))

    def hamiltonian(v):
        return Quantities(galerkin, v[None]).objective[0] + v[~is_state] @ galerkin.residual(v)[is_state]

    adjoint = (0.1 * (galerkin.mass @ u) - galerkin.residual(u))[~is_state]
    assert slope(hamiltonian, u, direction * is_state) == pytest.approx(adjoint @ direction[is_state], rel=1e-7)
    expected = slope(galerkin.residual, u, direction)
    assert galerkin.jacobian(u) @ direction == pytest.approx(expected, abs=1e-7 * np.abs(expected).max())


def test_eliminating_the_algebraic_fields_leaves_the_derivative_exact():
    space = first_space(tangled(DOMAINS["interval"]).spec)
    galerkin, u = space.at({}), np.random.default_rng(0).uniform(0.5, 0.6, space.size)
    assert set(space.fields) == {0, space.states}
    assert galerkin.jacobian(u) @ u == pytest.approx(slope(galerkin.residual, u, u), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("shift", [0.0, 1e-3j])
def test_a_bordered_matrix_is_solved_although_its_core_is_singular(transposed, shift):
    size, random = 600, np.random.default_rng(0)
    laplacian = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(size, size)).tolil()
    laplacian[0, 0] = laplacian[-1, -1] = -1.0
    sides = random.uniform(size=(2, size, 2))
    matrix = sp.block_array([[laplacian + shift * sp.eye_array(size), sides[0]], [sides[1].T, np.eye(2)]]).tocsr()
    x = random.standard_normal(size + 2)
    assert Sparse(matrix).factors.solve((matrix.T if transposed else matrix) @ x, transposed) == pytest.approx(
        x, abs=1e-8
    )


@pytest.mark.parametrize("index", [1, 2])
def test_the_finite_eigenvalues_are_those_of_the_qz_algorithm(index):
    jacobian, mass = np.random.default_rng(0).standard_normal((7, 7)), np.diag([1, 2, 1, 3, 1, 0, 0.0])
    jacobian[5:, 5:] *= index == 1
    expected = la.eigvals(jacobian, mass)
    expected = expected[np.abs(expected) < 1e5]
    assert len(expected) == (5 if index == 1 else 3)
    assert np.poly(all_eigenvalues(Dense(jacobian), Dense(mass))) == pytest.approx(np.poly(expected))


def test_a_bordered_matrix_is_refined_where_even_its_pinned_core_is_singular():
    size, random = 600, np.random.default_rng(0)
    diagonal = np.append([1e-13, 3e-12], random.uniform(1, 2, size - 2))
    sides = random.uniform(size=(2, size, 2))
    matrix = sp.block_array([[sp.diags_array(diagonal), sides[0]], [sides[1].T, np.eye(2)]]).tocsr()
    x = random.standard_normal((size + 2, 2))
    assert Sparse(matrix).solve(matrix @ x) == pytest.approx(x, abs=1e-8)


def test_the_equations_are_shown_as_they_are_solved():
    text = as_text(cf.load("swift_hohenberg").spec)
    assert "0 = u - w + d/dx(1 du/dx)" in text
    assert "(-1) dw/dn = 0" in text
    assert "+ D_crowded dv/dx dlambda_v/dx" in as_text(cf.load("coastal_crowding").spec)
    assert "G_total_1 = E*v - total_1/volume" in as_text(cf.load("market").spec)
    assert r"\operatorname{integral}" in cf.load("market")._repr_latex_()
    assert r"\nabla w" in cf.load("taxis")._repr_latex_().split(r"\\")[0]
