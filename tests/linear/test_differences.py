"""Finite differences against derivatives in closed form."""

import math

import numpy as np
import pytest
import scipy.sparse as sp

from contfish.linear.differences import Differences

FUNCTIONS = {
    "cubic": (lambda x: 0.3 + x - x**3, lambda x: 1 - 3 * x**2),
    "hidden constant": (lambda x: np.exp(x) - 1 + x, lambda x: np.exp(x) + 1),
    "saturating": (lambda x: x + np.tanh(x), lambda x: 2 - np.tanh(x) ** 2),
    "periodic": (np.sin, np.cos),
    "bump": (lambda x: x * np.exp(-(x**2)) + 2 * x, lambda x: (1 - 2 * x**2) * np.exp(-(x**2)) + 2),
    "rational": (lambda x: 1 + x / (2 + x), lambda x: 2 / (2 + x) ** 2),
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1, 1e6, 1e9])
@pytest.mark.parametrize("path", [[0, 1e-20, 1e-7, -1, 3], [0.7, 0.1, 0, -1e-12]])
def test_the_natural_size_of_an_unknown_is_found(name, unit, path):
    function, derivative = FUNCTIONS[name]
    differences = Differences(lambda u, unit: function(u / unit), np.array([path[0] * unit]), unit)
    for x in path:
        found = differences.jacobian(np.array([x * unit]), unit).dense().item()
        assert found * unit == pytest.approx(derivative(x), rel=2e-9)


def test_each_unknown_has_its_own_step():
    def rates(u, _):
        x, y = u * [1e6, 1e-6]
        return np.array([1e-8 * np.exp(x + 2 * y), 1e8 * np.sin(x - y)])

    found = Differences(rates, np.zeros(2), None).jacobian(np.zeros(2), None).dense()
    assert found == pytest.approx(np.array([[1e-2, 2e-14], [1e14, -1e2]]), rel=1e-9, abs=0)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("root", [np.sqrt, math.sqrt])
def test_on_the_edge_of_the_domain_differences_are_one_sided(sign, root):
    differences = Differences(lambda u, _: [np.exp(root(sign * u[0]) ** 2)], np.zeros(1), None)
    assert differences.jacobian(np.zeros(1), None).dense().item() == pytest.approx(sign, rel=1e-9)


def test_steps_shrink_towards_a_singularity_and_recover():
    differences = Differences(lambda u, _: np.log(u), np.ones(1), None)
    for x in (1, 1e-2, 1e-5, 1e-11, 1e-3, 1e7):
        assert differences.jacobian(np.array([x]), None).dense().item() * x == pytest.approx(1, rel=1e-9)
    assert np.isnan(differences.jacobian(-np.ones(1), None).dense()).all()


@pytest.mark.parametrize(("size", "unit"), [(10_000, 1), (200, 1e-6), (200, 1e6)])
def test_a_tridiagonal_jacobian_costs_two_dozen_evaluations(size, unit):
    calls = []

    def bratu(u, growth):
        calls.append(None)
        return np.diff(u / unit, 2, prepend=0, append=0) + growth * np.exp(u / unit)

    differences = Differences(bratu, np.zeros(size), 0.0)
    for growth in (0, 0.1, 0.11):
        x = growth * np.sin(np.linspace(0, 3, size))
        calls.clear()
        found = differences.jacobian(unit * x, growth).sparse()
        exact = sp.diags_array([1, growth * np.exp(x) - 2, 1], offsets=[-1, 0, 1], shape=(size, size))
        assert abs(found * unit - exact).max() < 2e-9
    assert len(calls) <= 25


@pytest.mark.parametrize("start", [0.0, 1.0])
def test_entries_that_vanish_at_the_start_are_not_lost(start):
    partner = np.random.default_rng(0).permutation(101)
    differences = Differences(lambda u, p: p * u * u[partner] - u, np.zeros(101), start)
    u = np.linspace(1, 2, 101)
    exact = np.diag(2 * u[partner] - 1) + 2 * u[:, None] * np.eye(101)[partner]
    assert differences.jacobian(u, 2.0).dense() == pytest.approx(exact, abs=1e-9)


def test_a_full_jacobian_is_found_as_well():
    array = np.random.default_rng(0).standard_normal((60, 60))
    differences = Differences(lambda u, _: array @ np.sin(u), np.zeros(60), None)
    assert differences.jacobian(np.ones(60), None).dense() == pytest.approx(array * np.cos(1), abs=1e-9)


def test_a_column_that_vanishes_by_cancellation_keeps_a_step_that_sees_it_return():
    def parabola(u, _):
        return 1e-9 * (0.25 - u / 1e6 + (u / 1e6) ** 2)

    differences = Differences(parabola, np.array([5e5]), None)
    for u in 5e5 + np.array([0, 50, 0, -50, 1e-9, 50]):
        slope = differences.jacobian(np.array([u]), None).dense()[0, 0]
        assert slope == pytest.approx(1e-15 * (2 * u / 1e6 - 1), abs=1e-24)
