"""Fisheries in kilograms, whose shadow prices and efforts lie many orders of magnitude from the stock."""

import numpy as np
import pytest
from scipy.optimize import brentq

import contfish as cf

pytestmark = pytest.mark.slow


def fishery(eta):
    """Whatever the risk aversion, r(1 − 2X/K) = ρ and h = rX(1 − X/K). The costate is h^−η."""
    return cf.Model(
        parameters={"rho": 0.05, "K": 1e8, "eta": eta},
        states={"X": {"rate": "0.3 * X * (1 - X / K) - h", "min": 0}},
        controls={"h": {"min": 0}},
        objective={"discount": "rho", "profit": "h^(1 - eta) / (1 - eta)"},
    )


def golden_harvest(branch):
    return np.array([point["K"] * (0.3**2 - point["rho"] ** 2) / 1.2 for point in branch])


@pytest.mark.parametrize(
    ("eta", "name", "ends"),
    [(5, "rho", (0.01, 0.29)), (2, "K", (1e6, 1e10)), (2, "eta", (1.5, 5))],
)
def test_a_tiny_costate_is_solved_to_its_own_size(eta, name, ends):
    branch = cf.trace(fishery(eta), name, ends)
    assert branch.ends == ("range", "range")
    assert branch["h"] == pytest.approx(golden_harvest(branch), rel=1e-7)


def test_a_branch_is_resumed_where_its_costate_has_dwindled():
    branch = cf.trace(cf.trace(fishery(2), "eta", (1.5, 5), max_points=120), "eta", (1.5, 5))
    assert branch.ends == ("range", "range")
    assert branch["h"] == pytest.approx(golden_harvest(branch), rel=1e-7)


def test_two_inputs_with_a_small_catchability_have_no_kink():
    """The reference is the golden rule, with the least cost of a catch y from Cobb–Douglas duality."""
    model = cf.Model(
        define={"y": "1e-6 * X * E^0.3 * L^0.4"},
        states={"X": {"rate": "0.3 * X * (1 - X / 1e8) - y", "min": 0}},
        controls={"E": {"min": 0}, "L": {"min": 0}},
        objective={"discount": 0.05, "profit": "3 * y - 0.1 * E - 0.2 * L"},
    )

    def golden_rule(X):
        y = 0.3 * X * (1 - X / 1e8)
        marginal_cost = (0.1 / 0.3) ** (3 / 7) * (0.2 / 0.4) ** (4 / 7) * (1e6 * y / X) ** (1 / 0.7) / y
        return (0.05 - 0.3 + 0.6 * X / 1e8) * (3 - marginal_cost) - marginal_cost * y / X

    assert cf.steady_states(model)[0]["X"] == pytest.approx(brentq(golden_rule, 1e7, 9.9e7), rel=1e-7)


def test_a_range_in_which_the_model_makes_no_sense_is_refused():
    with pytest.raises(cf.InputError, match=r"must not be negative.*near rho = -0\.1"):
        cf.trace(fishery(2), "rho", (-0.1, 0.2))
    coast = cf.Model(
        parameters={"l": 10},
        domain={"x": [0, "l"]},
        fields={"K": [[0, 1e8], [10, 2e8]]},
        states={"v": {"rate": "K - v", "diffusion": 1}},
    )
    with pytest.raises(cf.InputError, match=r"does not cover.*near l = 12"):
        cf.trace(coast, "l", (8, 12))


def test_a_stop_that_is_no_condition_is_refused():
    with pytest.raises(cf.InputError, match="not a condition"):
        cf.trace(fishery(2), "rho", (0.01, 0.2), stop="X")


def lake(K):
    """The same lake whatever K, the unit of phosphorus."""
    return cf.Model(
        parameters={"rho": 0.05, "b": 0.5, "K": K},
        states={"P": {"rate": "h - b * P + K * P^2 / (K^2 + P^2)", "min": 0, "guess": 1.7 * K}},
        controls={"h": {"min": 0}},
        objective={"discount": "rho", "profit": "-1 / h - 10 * P^2 / K^3"},
    )


@pytest.mark.parametrize("K", [1, 1e8])
def test_a_guess_of_the_stock_alone_leads_to_the_state_beside_it(K):
    """The lake's steady states are near 0.32, 0.90 and 1.66."""
    assert cf.trace(lake(K), "b", (0.5, 0.51))[0]["P"] == pytest.approx(1.7 * K, rel=0.05)


def test_a_path_in_space_does_not_depend_on_the_unit_of_the_stock():
    def value(K):
        model = cf.Model(
            parameters={"K": K},
            domain={"x": [0, 10]},
            states={"v": {"rate": "0.3 * v * (1 - v / K / (1 + x / 10)) - h", "diffusion": 1, "min": 0}},
            controls={"h": {"min": 0}},
            objective={"discount": 0.05, "profit": "-1 / h"},
        )
        return K * cf.optimal_path(model, start={"v": K}).value

    assert value(1e8) == pytest.approx(value(1), rel=1e-5)


def test_a_branch_along_which_only_the_costate_moves_has_no_events():
    """At the Allee threshold, unfished, any shadow price is steady when ρ = F′(A) = 0.24."""
    model = cf.Model(
        parameters={"rho": 0.3},
        states={"X": {"rate": "0.3 * X * (X / 2e7 - 1) * (1 - X / 1e8) - 1e-6 * E * X", "guess": 2.04e7}},
        controls={"E": {"min": 0}},
        costates={"X": {"guess": 0.2}},
        objective={"discount": "rho", "profit": "3e-6 * E * X - 50 * E - 1e-3 * E^2"},
    )
    branch = cf.trace(model, "rho", (0.01, 2))
    assert (branch["rho"][0], branch["E"][0], list(branch.events)) == (pytest.approx(0.24), 0, [])


def test_a_fold_curve_does_not_depend_on_the_unit_of_the_stock():
    small, large = (cf.curve(lake(K), "fold", {"b": (0.4, 0.9), "rho": (0.01, 0.5)})[0] for K in (1, 1e8))
    assert [event.kind for event in large.events] == ["cusp"]
    assert (large.ends, large.events[0]["b"]) == (small.ends, pytest.approx(small.events[0]["b"], rel=1e-7))


def test_a_saddle_point_is_found_where_a_bounded_catch_holds_the_stock_in_a_narrow_range():
    """The golden rule F'(N) = ρ has its root at 0.6 K."""
    model = cf.Model(
        parameters={"r": 0.05, "K": 4e5},
        states={"N": {"rate": "r * N * (N / (0.3 * K) - 1) * (1 - N / K) - h", "min": 0}},
        controls={"h": {"min": 0, "max": 5e4}},
        objective={"discount": 0.03, "profit": "7000 * h - 0.1 * h^2"},
    )
    assert [state["N"] for state in cf.steady_states(model)] == [pytest.approx(2.4e5)]
