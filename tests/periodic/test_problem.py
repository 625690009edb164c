"""The collocation equations on meshes that are fixed here."""

import numpy as np
import pytest

import contfish as cf
from contfish.api.problems.steady import discretized
from contfish.continuation.newton import damped_newton
from contfish.continuation.parameter import Range
from contfish.periodic.models import ModelFlow
from contfish.periodic.orbit import Orbit
from contfish.periodic.problem import CycleProblem
from contfish.periodic.system import CycleSettings
from contfish.periodic.timemesh import uniform
from contfish.steady import problem as spatial


def posed(model, name, mesh, guess, period):
    p = model.parameters[name]
    flow = ModelFlow(spatial.ModelProblem(discretized(model), spatial.Settings(1e-5, parameter=name)), p)
    orbit = Orbit(flow, mesh, guess(2 * np.pi * mesh.times[:, None], flow.fields), period)
    problem = CycleProblem(flow, mesh, CycleSettings(name, Range(p - 1, p + 1), 1e-5), None if flow.period else orbit)
    return problem, problem.point(orbit.u, period, p)[:-1], p


@pytest.mark.parametrize("points", [2, 3, 4])
def test_the_period_converges_with_order_2m_minus_1(points):
    """Van der Pol's oscillator; its period is that of SciPy's DOP853 at a tolerance of 1e-13."""
    model = cf.Model(parameters={"m": 1}, states={"x": {"rate": "y"}, "y": {"rate": "m * (1 - x^2) * y - x"}})
    errors = []
    for elements in (40, 80):
        mesh = uniform(elements, points)
        problem, guess, p = posed(model, "m", mesh, lambda s, fields: 2 * np.sin(s + fields * np.pi / 2), 6.6)
        errors.append(abs(damped_newton(problem, guess, p).u[-1] - 6.663286859323))
    assert np.log2(errors[0] / errors[1]) > 2 * points - 1.3


@pytest.mark.parametrize("name", ["pollution", "pollution_1d"])
def test_the_linearization_inverts_the_derivative_of_the_residual(name):
    random = np.random.default_rng(0)
    problem, u, p = posed(cf.load(name), "rho", uniform(5, 3), lambda s, f: 0.5 + 0.1 * np.sin(s + f), 30.0)
    change = random.normal(size=len(u))
    derivative = (problem.residual(u + 1e-4 * change, p) - problem.residual(u - 1e-4 * change, p)) / 2e-4
    assert problem.jacobian(u, p).solve(derivative) == pytest.approx(change, abs=1e-5)


def test_stiff_modes_of_a_canonical_system_stay_on_their_side_of_the_unit_circle():
    """Half of them decay and half grow, at rates up to 1e8, over elements of width 1/8."""
    model = cf.Model(
        period=1,
        parameters={"D": 1e3},
        domain={"x": [0, 1]},
        states={"v": {"rate": "sin(2 * pi * t) - k", "diffusion": "D", "fixed": {"left": 0}}},
        controls={"k": {}},
        objective={"discount": 0.1, "cost": "v^2 + k^2"},
    )
    problem, u, p = posed(model, "D", uniform(8, 5), lambda s, fields: 0 * (s + fields), 1.0)
    logs = problem.indicators(np.append(u, p), problem.jacobian(u, p)).spectrum.real
    assert (logs > 20).sum() == (logs < -20).sum() == len(logs) / 2
