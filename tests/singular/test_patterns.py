"""Neubert's marine reserves, against a direct optimization by finite differences."""

import numpy as np
import pytest
from scipy.linalg import solve_banded
from scipy.optimize import minimize

import contfish as cf
from contfish.errors import ResultWarning


def best_yield(length, cells=400):
    """The greatest ∫ E u dx with u'' + u (1 − u) = E u, over all efforts between 0 and 1; and that effort."""
    width = length / cells
    beside = np.full(cells - 1, width**-2)

    def loss(effort):
        u = np.ones(cells - 1)
        for _ in range(40):
            band = np.array([beside, 1 - 2 * u - effort - 2 * beside, beside])
            u = solve_banded((1, 1), band, -(u**2))  # Newton's method
        return -effort @ u * width, -u * (1 + solve_banded((1, 1), band, effort)) * width

    options = {"ftol": 1e-13, "gtol": 1e-10, "maxiter": 400}
    best = minimize(loss, np.full(cells - 1, 0.1), jac=True, bounds=[(0, 1)] * (cells - 1), options=options)
    return -best.fun, best.x


@pytest.fixture(scope="module")
def short():
    return cf.steady_states(cf.load("marine_reserve"))[0]


def test_a_short_habitat_has_one_reserve_in_its_middle(short):
    catch, effort = best_yield(4)
    assert short["profit"] == pytest.approx(catch, rel=1e-4)
    assert short["E"] == pytest.approx((effort.sum() + 1) / 400, abs=3e-3)
    assert short.error < 1e-7
    assert np.interp([0.1, 0.9, 1.05, 2, 3.9], short.profiles["x"], short.profiles["E"]).tolist() == [1, 1, 0, 0, 1]
    assert short.parameters == cf.load("marine_reserve").parameters


@pytest.mark.slow
def test_a_long_habitat_has_a_singular_middle_between_reserves():
    with pytest.warns(ResultWarning, match="miss the tolerance"):
        best = cf.steady_states(cf.load("marine_reserve", l=8))[0]
    assert best["profit"] == pytest.approx(best_yield(8)[0], rel=1e-4)
    assert best.error < 1e-4
    assert (best["E.min"], best["u.max"]) == pytest.approx((0, 0.5), abs=0.02)


def test_a_branch_counts_its_ramps_in_its_errors(short):
    with pytest.warns(ResultWarning, match="miss the tolerance"):
        (point,) = cf.trace(short, "l", (3.9, 4.1)).at(l=4)
    assert abs(point["profit"] / short["profit"] - 1) < point.error < 1e-3


def test_a_path_from_the_best_pattern_itself_earns_its_value():
    best = cf.steady_states(cf.load("marine_reserve", delta=0.1, c=0.02))[0]
    with pytest.warns(ResultWarning, match="misses the tolerance"):
        path = cf.canonical_path(best, best, check=True)
    assert abs(path.value / best.value - 1) < min(path.error, 1e-3)
    assert all(check.passed for check in path.checks.values())
