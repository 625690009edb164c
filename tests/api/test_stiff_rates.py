"""Events of slow modes beside rates that are many decades faster."""

import numpy as np
import pytest

import contfish as cf
from contfish.linear.eigenvalues import all_eigenvalues
from contfish.linear.matrices import Dense


def test_each_eigenvalue_of_a_graded_matrix_is_accurate_to_its_own_size():
    """Their product is the determinant, and the sum of their reciprocals the trace of the inverse."""
    mixing, rates = (
        np.random.default_rng(1).uniform(-1, 1, (5, 5)) - 2 * np.eye(5),
        10.0 ** np.array([-9, 3, -4, 11, -9]),
    )
    values = all_eigenvalues(Dense(rates[:, None] * mixing), None)
    assert values.prod() == pytest.approx(rates.prod() * np.linalg.det(mixing), rel=1e-9, abs=0)
    assert (1 / values).sum() == pytest.approx(np.trace(np.linalg.inv(mixing) / rates), rel=1e-9)


@pytest.mark.parametrize(("slow", "fast"), [(1e-3, 1e9), (1e-8, 1e10)])
def test_a_slow_brusselator_keeps_its_hopf_point_beside_a_fast_relay(slow, fast):
    """z follows x at once, so the point lies at b = 1 + a², with the frequency a."""
    rates = {"x": "s * (2 - (b + 1) * x + z^2 * y)", "z": "f * (x - z)", "y": "s * (b * z - x^2 * y)"}
    states = {name: {"rate": rate, "guess": 2} for name, rate in rates.items()}
    (hopf,) = cf.trace(cf.Model(parameters={"b": 4, "s": slow, "f": fast}, states=states), "b", (3, 7)).events
    assert (hopf.kind, hopf.criticality) == ("hopf", "supercritical")
    assert (hopf["b"], hopf.frequency / slow) == pytest.approx((5, 2), rel=1e-8)


@pytest.mark.slow
def test_cycles_leave_the_hopf_point_of_a_network_whose_rates_span_nineteen_decades():
    """The constants were chosen to put the point at the model's own k."""
    binding, recycling = "1601057615.0026472 * A * C", "k * A * D"
    rates = {
        "A": f"2.8384448207706775e-9 * (352329755.5842909 - A) - 2.276606366932523e-10 * A - {binding} - {recycling}",
        "B": f"29473.54319518398 * C - (0.01816749288551057 + 0.002345143593835089) * B + {recycling}",
        "C": f"1.0000091094346868 * (1.0840959989613874 - B - C - D) - 29473.54319518398 * C + k7 * D - {binding}",
        "D": f"0.01816749288551057 * B - k7 * D - {recycling}",
    }
    guesses = {"A": 1.656, "B": 0.00388, "C": 3.77e-10, "D": 0.0802}
    states = {name: {"rate": rate, "guess": guesses[name]} for name, rate in rates.items()}
    model = cf.Model(parameters={"k": 0.0005160737862267585, "k7": 2.499174147678733e-05}, states=states)
    (family,) = cf.cycles(model, "k", (1e-4, 1e-3))
    assert family.ends == ("hopf", "range")
    assert family[0]["k"] == pytest.approx(model.parameters["k"], rel=1e-8)
