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


@pytest.mark.slow
def test_a_stock_that_is_all_but_extinct_beside_a_pole_of_its_cost():
    """Its catch is its growth, and its price is what the last unit of catch earns, at a cost of 60 h^1.4 / x."""
    found = cf.steady_states(cf.load("multispecies"))
    scarce = min(found, key=lambda state: state["x3"])
    x1, x2, x3, *_, price = scarce.u
    catch = x3 * (0.2 * (1 - x3 / 600) - 1e-4 * x1**1.1 - 1e-4 * x2)
    assert (len(found), x3) == (6, pytest.approx(0.075616289))
    assert (scarce["h3"], price) == pytest.approx((catch, 2.8 - 0.06 * catch - 84 * catch**0.4 / x3))


@pytest.mark.parametrize("gap", [0.5, 0.01, 0.002])
def test_a_diagram_has_a_branch_that_runs_close_beside_a_known_one(gap):
    """The searches of a diagram pass over the states of its known branches, but not over their neighbours."""
    rate = f"(x - 3 - sqrt(p - 1)) * (x - 3 - sqrt(p - 1) - {gap}) * (x + 1)"
    model = cf.Model(parameters={"p": 1.5}, states={"x": {"rate": rate, "guess": 3.6, "min": 0}})
    diagram = cf.trace(model, "p", (1.1, 2), all=True)
    assert sorted(branch["x"].max() for branch in diagram) == pytest.approx([4, 4 + gap], rel=1e-7)


def test_finding_none_is_a_result():
    assert cf.steady_states(cf.Model(states={"x": {"rate": "x^2 + 1"}})) == []


def test_a_tank_that_runs_empty_tells_why_it_has_no_state():
    with pytest.warns(cf.ResultWarning, match="left out, since the equations have no derivative there"):
        assert cf.steady_states(cf.Model(states={"level": {"rate": "-sqrt(level)", "min": 0}})) == []


def test_a_diagram_tells_of_a_search_that_failed():
    def residual(u, p):
        if (u > 5).any() and p["a"] > 1.99:
            raise cf.ComputationError("the table ends at 5.")
        return p["a"] - u

    with pytest.warns(cf.ResultWarning, match="the search at a = 1.998 failed, so branches may be missing: the table"):
        assert len(cf.trace(cf.Equations(residual, [1.0], {"a": 1.0}), "a", (1, 2), all=True)) == 1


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


def test_a_long_chain_of_stocks_is_found_full_as_well_as_empty():
    rates = [f"x{i} * (1 - x{i} / 50) + (x{max(i - 1, 0)} - 2 * x{i} + x{min(i + 1, 39)}) / 10" for i in range(40)]
    found = cf.steady_states(cf.Model(states={f"x{i}": {"rate": rate, "min": 0} for i, rate in enumerate(rates)}))
    assert np.array([state.u for state in found]) == pytest.approx(np.outer([50, 0], np.ones(40)))


def test_a_fine_mesh_has_both_states_of_bratus_problem():
    """u(1/2) = 2 log cosh(θ/4), where θ = √(2λ) cosh(θ/4)."""
    found = cf.steady_states(cf.Model(extends="bratu", parameters={"lambda": 1}, domain={"elements": 200}))
    peaks = 2 * np.log(np.cosh(np.array([1.5171645990507543, 10.938702772122106]) / 4))
    assert [state["u.max"] for state in found] == pytest.approx(peaks, rel=1e-9)
    assert {len(state.u) for state in found} == {200 * 8 + 1}


@pytest.mark.slow
def test_a_fine_mesh_has_a_layer_that_is_too_thin_for_the_first_search():
    """ε u′² = u² (1 + u²/2) within the layer, so its integral is √(2ε) asinh(1/√2)."""
    state = {"rate": "-u - u^3", "diffusion": 1e-7, "fixed": {"left": 1, "right": 0}}
    (found,) = cf.steady_states(cf.Model(domain={"x": [0, 1], "elements": 2000}, states={"u": state}), tolerance=1e-3)
    assert found["u"] == pytest.approx(2e-7**0.5 * np.arcsinh(0.5**0.5), rel=1e-6)


def test_each_continuum_is_listed_once():
    """Without the infected, any S is steady. The price of I has a pole at S = 0.416, which parts the line in two."""
    spread = "1.25 * (1 - u) * S * I"
    model = cf.Model(
        states={"S": {"rate": f"-{spread}", "min": 0}, "I": {"rate": f"{spread} - I / 2", "min": 0}},
        controls={"u": {"min": 0, "max": 1}},
        objective={"discount": 0.02, "cost": "4 * I + u^2 / 2"},
    )
    assert sorted((state["S"] > 0.416, state["I"]) for state in cf.steady_states(model)) == [(False, 0), (True, 0)]


@pytest.mark.parametrize("model", [{"extends": "coastal_bistable"}, {"extends": "bratu", "domain": {"elements": 200}}])
def test_the_states_do_not_depend_on_the_number_of_cores(monkeypatch, model):
    def solutions(cores):
        monkeypatch.setattr("contfish.threads.cores", lambda: cores)
        return [(state.u.tolist(), state.eigenvalues.tolist()) for state in cf.steady_states(cf.Model(**model))]

    assert solutions(1) == solutions(3) != []


def test_a_diagram_does_not_depend_on_the_number_of_cores(monkeypatch):
    state = {"rate": "u * (1 - u) * (u - a)", "diffusion": 1, "fixed": {"left": 0}}
    model = cf.Model(parameters={"a": 0.2}, domain={"x": [0, 6]}, states={"u": state})

    def solutions(cores):
        monkeypatch.setattr("contfish.threads.cores", lambda: cores)
        return [[point.u.tolist() for point in branch] for branch in cf.trace(model, "a", (0.1, 0.4), all=True)]

    assert len(alone := solutions(1)) == 2
    assert alone == solutions(3)
