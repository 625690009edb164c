"""A best path, followed as a policy in a simulation, earns its own value."""

import pytest

import contfish as cf


@pytest.mark.parametrize("name", ["clark", "escapement", "ricker_harvest"])
def test_a_path_with_a_linear_control_or_of_a_model_with_shocks_is_replayed(name):
    path = cf.optimal_path(model := cf.load(name))
    assert cf.simulate(model, policy=path).value == pytest.approx(path.value, rel=1e-4)


def test_a_path_that_rests_on_a_constraint_at_0_does_not_break_it():
    saver = cf.Model(
        states={"a": {"rate": "0.03 * a + where(t < 30, 1 + 0.02 * t, 0.3) - c", "initial": 0}},
        controls={"c": {"min": 0}},
        objective={"profit": "log(c)", "discount": 0.05, "horizon": 45},
        constraints={"solvent": "a >= 0"},
    )
    assert not cf.simulate(saver, policy=cf.optimal_path(saver)).warnings
    with pytest.warns(cf.ResultWarning, match="breaks the constraint 'solvent'"):
        cf.simulate(saver, control={"c": 1.01})


def test_a_state_without_a_mass_is_no_part_of_the_start():
    market = cf.Model(
        states={"x": {"rate": "x * (1 - x - E)", "initial": 0.8}, "p": {"mass": 0, "rate": "1 - E * x / 2 - p"}},
        controls={"E": {"min": 0}},
        objective={"profit": "p * x * E - E^2", "discount": 0.05},
    )
    assert not cf.simulate(market, policy=cf.optimal_path(market)).warnings
