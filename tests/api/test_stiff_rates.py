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
