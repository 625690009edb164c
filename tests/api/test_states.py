"""The search for steady states, on systems whose states are known."""

import numpy as np
import pytest

import contfish as cf


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_all_roots_of_a_polynomial_in_any_unit(unit):
    model = cf.Model(parameters={"K": unit}, states={"x": {"rate": "x * (1 - x / K) * (x / K - 0.3) * (x / K + 2)"}})
    assert sorted(state["x"] / unit for state in cf.steady_states(model)) == pytest.approx([-2, 0, 0.3, 1])


def test_states_with_a_species_absent_are_found_and_invalid_ones_are_not():
    states = {"x": {"rate": "x * (1 - x - 2 * y) * (x + 1)", "min": 0}, "y": {"rate": "y * (1 - y - 2 * x)", "min": 0}}
    found = cf.steady_states(cf.Model(states=states))
    assert np.array([state.u for state in found]) == pytest.approx(np.array([[1, 0], [0, 1], [1 / 3, 1 / 3], [0, 0]]))
    assert [state.unstable for state in found] == [0, 0, 1, 2]


def test_a_harvested_prey_without_its_predator():
    """With no predator, the prey is a single stock with logistic growth."""
    alone = cf.load("coastal_logistic", rho=0.03, alpha=0.4, p=20, c=0.1, gamma=0.1, delta=1, beta=0.6)
    prey = cf.trace(alone, "c", (0.1, 0.11))[0]
    values = [state.value for state in cf.steady_states(cf.load("coastal_predator_prey")) if state["v2.max"] == 0]
    assert values[0] == pytest.approx(prey.value, rel=1e-6)


def test_finding_none_is_a_result():
    assert cf.steady_states(cf.Model(states={"x": {"rate": "x^2 + 1"}})) == []


def test_a_continuum_gives_one_member():
    (member,) = cf.steady_states(cf.Model(states={"x": {"rate": "2 * y - x"}, "y": {"rate": "x - 2 * y"}}))
    assert (member.family, member["x"]) == (1, pytest.approx(2 * member["y"]))


def test_a_state_that_is_zero_but_for_rounding_is_found_once():
    """In floating point, 2x − eˣ + 1 is exactly 0 at many numbers of about 1e-16."""
    states = cf.steady_states(cf.Equations(lambda x, p: 2 * x - np.exp(x) + 1, [0.3], {}))
    assert sorted(state["u"] for state in states) == [0, pytest.approx(1.2564312086)]


def test_the_lake_from_best_to_worst():
    """Computed independently, from the canonical system."""
    states = cf.steady_states(cf.load("shallow_lake"))
    assert [state["P"] for state in states] == pytest.approx([0.45301029, 1.43696147, 0.87341852], abs=2e-8)
    assert [state.value for state in states] == pytest.approx([-72.953907, -79.277767, -79.468105], abs=2e-6)
    assert [state.defect for state in states] == [0, 0, 1]


def test_a_name_in_place_of_a_model_is_refused():
    with pytest.raises(cf.InputError, match=r"cf\.load\('lorenz'\)"):
        cf.steady_states("lorenz")
