"""The rules of a time element, against closed forms and their orders."""

import numpy as np
import pytest

from contfish.bvp import upwinding
from contfish.bvp.elements import gauss, lobatto, piecewise, upwinded
from contfish.bvp.ends import Periodic, Separated
from contfish.bvp.mesh import TimeMesh

BOTH_WAYS = np.array([False, True])
MESH = TimeMesh(np.array([0.1, 0.3, 0.4, 0.9, 1.1]), 5)


@pytest.mark.parametrize("ends", [Periodic(), Separated(BOTH_WAYS, np.array([2.0]), lambda v: 3 * v)])
def test_the_continuous_form_meets_its_ends_and_has_the_slopes_of_the_scheme(ends):
    values = np.random.default_rng(0).normal(size=(4, 5, 2))
    jumps = upwinding.jumps(values, BOTH_WAYS, ends)
    coefficients = upwinding.continuous(values, BOTH_WAYS, jumps)

    def at(times):
        return piecewise(MESH.breaks, coefficients, times)

    assert at(MESH.breaks - 1e-12) == pytest.approx(at(MESH.breaks + 1e-12), abs=1e-7)
    first, last = at(MESH.breaks[[0, -1]])
    assert [first[0], last[1]] == pytest.approx(ends.inflow(np.array([last[0], first[1]])))
    slopes = upwinding.changes(values, BOTH_WAYS, jumps) / MESH.lengths[:, None, None]
    assert (at(MESH.times + 1e-7) - at(MESH.times - 1e-7)) / 2e-7 == pytest.approx(slopes.reshape(-1, 2), abs=1e-5)


def test_a_constant_has_no_slope_at_all():
    values = np.full((4, 5, 2), np.pi)
    assert not upwinding.changes(values, BOTH_WAYS, upwinding.jumps(values, BOTH_WAYS, Periodic())).any()


def upwinded_growth(z):
    element = upwinded(3)
    return element.last @ np.linalg.solve(element.slopes[0] - z * np.eye(3), element.lift[0])


def gauss_growth(z):
    element = gauss(3)
    equations = np.vstack([np.eye(4)[0], (element.derivative - z * np.eye(4))[1:]])
    return element.last @ np.linalg.solve(equations, np.eye(4)[0])


def lobatto_growth(z):
    a, b = lobatto(3).collocation(np.array([0.0, 1.0]))
    return np.linalg.solve(np.vstack([np.eye(4)[0], (a - z * b).toarray()]), np.eye(4)[0])[-1]


@pytest.mark.parametrize(
    ("growth", "order", "stiff"), [(upwinded_growth, 5, 0), (gauss_growth, 6, 1), (lobatto_growth, 6, 1)]
)
def test_each_rule_has_its_order_and_only_upwinding_damps_a_stiff_mode(growth, order, stiff):
    coarse, fine = (abs(growth(-1 / count) ** count - np.exp(-1)) for count in (4, 8))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)
    assert abs(growth(-1e7)) == pytest.approx(stiff, abs=1e-5)


@pytest.mark.parametrize("element", [gauss(4), lobatto(4)])
def test_joined_elements_hold_a_polynomial_of_their_degree(element):
    times, between = element.times(MESH.breaks), np.linspace(0.1, 1.1, 7)
    assert element.interpolated(MESH.breaks, times[:, None] ** 4, between)[:, 0] == pytest.approx(between**4)
    assert element.slopes(MESH.breaks, times[:, None] ** 4)[:, 0] == pytest.approx(4 * times**3)
