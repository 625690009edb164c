"""A best path, followed as a policy in a simulation, earns its own value."""

import pytest

import contfish as cf


@pytest.mark.parametrize("name", ["clark", "escapement", "ricker_harvest"])
def test_a_path_with_a_linear_control_or_of_a_model_with_shocks_is_replayed(name):
    path = cf.optimal_path(model := cf.load(name))
    assert cf.simulate(model, policy=path).value == pytest.approx(path.value, rel=1e-4)
