import numpy as np
import pytest

import contfish as cf
from contfish.api.problems.steady import discretized

RING = {"shape": "interval", "x": [0, 3], "periodic": ["x"]}
MODELS = {
    "ode": lambda: cf.load("pollution"),
    "shore": lambda: cf.load("coastal_predator_prey"),
    "fixed": lambda: cf.load("brusselator"),
    "ring": lambda: cf.Model(domain=RING, states={"u": {"rate": "sin(x) - u^3", "diffusion": "2 + cos(x)"}}),
}


@pytest.mark.parametrize("name", MODELS)
def test_one_pass_gives_what_the_steps_for_many_solutions_give(name):
    space = discretized(MODELS[name]())
    galerkin, u = space.at({}), np.random.default_rng(0).uniform(0.4, 0.6, space.size)
    assert space.fused_jobs is not None
    assert galerkin.residual(u) == pytest.approx(galerkin.residuals(u[None])[0], rel=1e-11, abs=1e-13)
    assert galerkin.jacobian(u).dense() == pytest.approx(galerkin.jacobians(u[None])[0], rel=1e-11, abs=1e-13)
