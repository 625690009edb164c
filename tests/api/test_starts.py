"""What becomes of a user's guess, and why a state is not reported."""

import pytest

import contfish as cf


def test_a_guess_at_which_the_jacobian_is_undefined_still_chooses_the_branch():
    """The harmonic balance of a softening spring. Its folds are those of a cubic in the squared amplitude."""
    rates = {
        "C": "(1 - eta^2) * C + 0.1 * eta * S - 0.75 * C * (C^2 + S^2) - 0.05",
        "S": "(1 - eta^2) * S - 0.1 * eta * C - 0.75 * S * (C^2 + S^2)",
        "q": "sqrt(C^2 + S^2) - q",
    }
    model = cf.Model(parameters={"eta": 0}, states={name: {"rate": rate, "guess": 0} for name, rate in rates.items()})
    assert [fold["eta"] for fold in cf.trace(model, "eta", (0, 1.6)).folds] == pytest.approx([0.892514, 0.859452], 1e-6)


def test_a_guess_that_leads_nowhere_gives_way_to_the_nearest_state_with_a_warning():
    equations = cf.Equations(lambda u, p: (u**2 + p["a"]) * (u + 3) * (u - 20), [0.01], {"a": 0.1})
    with pytest.warns(cf.ResultWarning, match="the guess leads to no valid steady state at a = 0.1"):
        assert cf.trace(equations, "a", (0.1, 0.2))["u"] == pytest.approx(-3)


def test_the_bound_that_excludes_the_only_state_is_named():
    """The golden rule r(1 − 2B) = ρ has B = 0.3."""
    model = cf.Model(
        parameters={"r": 0.5},
        states={"B": {"rate": "r * B * (1 - B) - h", "min": 0.45}},
        controls={"h": {"min": 0}},
        objective={"discount": 0.2, "profit": "h - h^2"},
    )
    with pytest.warns(cf.ResultWarning, match="B = 0.3 lies below B's min of 0.45"):
        assert cf.steady_states(model) == []


def test_a_layer_that_no_mesh_can_hold_is_named():
    model = cf.Model(domain={"x": [0, 1]}, states={"v": {"rate": "1 - v", "diffusion": 1e-30, "fixed": {"left": 0}}})
    with pytest.warns(cf.ResultWarning, match="near x = 0 it has a layer thinner than"):
        assert cf.steady_states(model) == []


def test_equations_that_fix_nothing_say_so():
    with pytest.warns(cf.ResultWarning, match="continuum"):
        assert cf.steady_states(cf.Model(states={"v": {"rate": 0}}))[0].family == 1
