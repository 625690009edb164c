"""Controls that rest on a kink of the Hamiltonian, in a firm's investment with costs of adjustment."""

import pytest

import contfish as cf


def firm(cost, **controls):
    return cf.Model(
        states={"K": {"rate": "I - 0.1 * K", "initial": 30, "min": 0}},
        controls=controls or {"I": {}},
        objective={"profit": f"sqrt(K) - ({cost})", "discount": 0.05},
    )


def test_a_state_on_a_kink_is_exact_and_decays_as_if_the_control_were_fixed():
    (state,) = cf.steady_states(firm("I + I^2 + 0.5 * max(I - 0.3, 0)"))
    assert (state["I"], state["K"], *state.eigenvalues) == pytest.approx((0.3, 3, -0.1), rel=1e-12)


def test_a_kink_that_moves_with_the_stock_enters_its_price():
    """On the kink I = 0.1 K + 0.2 − 0.1 K²/9, so K = √18, and λ is the derivative of profit along it."""
    (state,) = cf.steady_states(firm("I^2 + 50 * abs(I - 0.1 * K - 0.2 + 0.1 * K^2 / 9)"))
    K = 18**0.5
    slope = 0.1 - 0.2 * K / 9
    price = (0.5 / K**0.5 - 2 * 0.1 * K * slope) / (0.05 + 0.1 - slope)
    assert (state["K"], state["lambda_K"]) == pytest.approx((K, price), rel=1e-9)


def test_a_resale_price_gives_the_path_of_two_smooth_controls():
    kinked = cf.optimal_path(firm("where(I > 0, I, 0.5 * I) + I^2"))
    split = cf.Model(
        define={"I": "buy - sell"},
        states={"K": {"rate": "I - 0.1 * K", "initial": 30, "min": 0}},
        controls={"buy": {"min": 0}, "sell": {"min": 0}},
        objective={"profit": "sqrt(K) - buy + 0.5 * sell - buy^2 - sell^2", "discount": 0.05},
    )
    assert (kinked.value, kinked.optimality) == (pytest.approx(cf.optimal_path(split).value, rel=1e-6), "global")


def test_another_control_responds_to_one_that_is_on_a_kink():
    (state,) = cf.steady_states(firm("I + I^2 + 2 * abs(I - 0.3) + (J - 1)^2 + 0.3 * I * J", I={}, J={}))
    assert (state["I"], state["J"]) == pytest.approx((0.3, 1 - 0.15 * 0.3), rel=1e-10)


def test_steady_states_that_could_be_singular_between_kinks_are_refused():
    with pytest.raises(cf.InputError, match="linear between kinks"):
        cf.steady_states(firm("I + 0.3 * abs(I)", I={"min": -2, "max": 3}))
