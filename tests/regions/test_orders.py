"""Manufactured solutions, with a current and with diffusion that differs by axis."""

import meshio
import numpy as np
import pytest
import skfem
import sympy

import contfish as cf
from contfish.continuation.newton import damped_newton
from contfish.space.meshing import first_space
from contfish.steady.problem import ModelProblem, Settings

X = sympy.symbols("x y z")
VELOCITY, DIFFUSION = [1 + X[1] / 2, sympy.sin(X[0]), X[0] - X[1]], [1, 1 + X[0] ** 2 / 4, sympy.Rational(1, 2)]


def error(domain, dimension, weight=1):
    """The root mean square error of u_t = div(D grad u − a u) − u³ + source."""
    axes, diffusion = X[:dimension], [weight * each for each in DIFFUSION]
    exact = sympy.exp(axes[0] / 2) * sympy.cos(sum(axes)) + axes[-1] / 3
    flows = (diffusion[i] * exact.diff(x) - VELOCITY[i] * exact for i, x in enumerate(axes))
    source = exact**3 - sum(flow.diff(x) for flow, x in zip(flows, axes, strict=True))
    state = {
        "rate": f"{source} - u^3",
        "velocity": [*map(str, VELOCITY[:dimension])],
        "diffusion": [*map(str, diffusion[:dimension])],
        "fixed": {"boundary": str(exact)},
    }
    problem = ModelProblem(first_space(cf.Model(domain=domain, states={"u": state}).spec), Settings(1.0))
    u, galerkin = damped_newton(problem, np.full(problem.space.size, 0.5), 0.0).u, problem.galerkin(0.0)
    found = galerkin.inputs(galerkin.nodal(u[None]))[0, :, 0]
    wanted = sympy.lambdify(axes, exact)(*galerkin.coordinates(galerkin.frame.rules["domain"].points).T)
    return np.sqrt(galerkin.weights @ (found - wanted) ** 2 / galerkin.length)


def order(domain, dimension, elements, weight=1):
    coarse, fine = (error({**domain, "elements": count}, dimension, weight) for count in elements)
    return np.log2(coarse / fine)


RECTANGLE = {"shape": "rectangle", "x": [0, 1.5], "y": [-0.5, 0.5]}


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_rectangle(degree):
    assert order({**RECTANGLE, "degree": degree}, 2, (6, 12)) == pytest.approx(degree + 1, abs=0.15)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_box(degree):
    box = {**RECTANGLE, "shape": "box", "z": [0, 1], "degree": degree}
    assert order(box, 3, (3, 6)) == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.parametrize("domain", [{"shape": "disk", "radius": 1}, {"shape": "annulus", "radius": [0.5, 1]}])
def test_a_curved_shore_keeps_the_order(domain):
    assert order({**domain, "degree": 3}, 2, (3, 6)) == pytest.approx(4, abs=0.25)


@pytest.mark.parametrize(
    ("mesh", "kind", "elements"),
    [(skfem.MeshTri.init_circle(1), "triangle", (64, 256)), (skfem.MeshTet(), "tetra", (320, 2560))],
)
def test_simplices(tmp_path, mesh, kind, elements):
    points = np.pad(mesh.p.T, ((0, 0), (0, 3 - mesh.dim())))
    meshio.write(tmp_path / "mesh.vtu", meshio.Mesh(points, [(kind, mesh.t.T)]))
    domain = {"shape": "mesh", "file": tmp_path / "mesh.vtu", "degree": 2}
    assert order(domain, mesh.dim(), elements) == pytest.approx(3, abs=0.3)


def test_a_current_that_dominates_has_the_order_of_upwind_elements_of_one_degree_less():
    assert order({**RECTANGLE, "degree": 2}, 2, (8, 16), sympy.Rational(1, 10**6)) == pytest.approx(2, abs=0.15)
