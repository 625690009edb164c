"""Points that are evaluated together must get what they get one by one."""

import numpy as np
import pytest

import contfish as cf
from contfish.api.problems.steady import discretized
from contfish.space.discretization import stretches
from contfish.space.error import resolution
from contfish.space.outputs.quantities import Quantities

RING = {"shape": "interval", "x": [0, 3], "periodic": ["x"]}
BUMP = {"define": {"bump": "a * u * sin(x)"}, "states": {"u": {"rate": "bump - u^3", "diffusion": "2 + cos(x)"}}}
MODELS = {
    "ode": (lambda: cf.load("shallow_lake"), "b"),
    "shore": (lambda: cf.load("coastal_bistable"), "p"),
    "game": (lambda: cf.load("coastal_two_shores"), "gamma"),
    "ring": (lambda: cf.Model(parameters={"a": 400}, domain=RING, **BUMP), "a"),
}


def points(name, factors=(1, 1.5, 0.01)):
    model, parameter = MODELS[name][0](), MODELS[name][1]
    space = discretized(model)
    u = np.random.default_rng(0).uniform(0.4, 0.6, (len(factors), space.size))
    return [space.at({parameter: model.parameters[parameter] * factor}) for factor in factors], u


@pytest.mark.parametrize("name", MODELS)
def test_each_point_of_a_stretch_has_its_own_parameters(name):
    galerkins, u = points(name)
    ((_, stacked),) = stretches(galerkins)
    together, residuals = Quantities(stacked, u).values(), stacked.residuals(u)
    for i, galerkin in enumerate(galerkins):
        alone = Quantities(galerkin, u[[i]]).values()
        assert {key: rows[i] for key, rows in together.items()} == pytest.approx(
            {key: rows[0] for key, rows in alone.items()}, rel=1e-12, nan_ok=True
        )
        assert residuals[i] == pytest.approx(galerkin.residual(u[i]), rel=1e-12, nan_ok=True)


def test_only_the_points_with_fast_growth_hide_waves():
    galerkins, u = points("ring")
    ((_, stacked),) = stretches(galerkins)
    assert resolution.hides_modes(stacked, u).any(axis=1).tolist() == [True, True, False]


def test_only_the_points_with_slow_diffusion_hide_waves():
    state = {"rate": "u - u^3", "diffusion": "D"}
    space = discretized(cf.Model(parameters={"D": 1}, domain=RING, states={"u": state}))
    ((_, stacked),) = stretches([space.at({"D": value}) for value in (1, 1e-4, 0.5)])
    assert resolution.hides_modes(stacked, np.zeros((3, space.size))).any(axis=1).tolist() == [False, True, False]


def test_a_parameter_that_moves_the_places_ends_a_stretch():
    space = discretized(cf.load("coastal_bistable"))
    galerkins = [space.at(changed) for changed in ({"p": 7}, {"D": 2}, {"l": 2}, {"l": 3})]
    assert [part for part, _ in stretches(galerkins)] == [slice(0, 2), slice(2, 3), slice(3, 4)]
