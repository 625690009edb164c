"""The rules of a time element, against closed forms and their orders."""

from dataclasses import replace

import numpy as np
import pytest

from contfish.bvp.collocation import Collocation
from contfish.bvp.elements import LobattoElement, gauss, upwinded
from contfish.bvp.ends import Periodic, Projected, Separated
from contfish.bvp.mesh import TimeMesh

BOTH_WAYS = np.array([False, True])
MESH = TimeMesh(np.array([0.1, 0.3, 0.4, 0.9, 1.1]), 5)
ANY_VALUES = np.random.default_rng(0).normal(size=(20, 2))


@pytest.mark.parametrize("ends", [Periodic(), Separated(BOTH_WAYS, np.array([2.0]), lambda v: 3 * v)])
def test_the_ends_tell_what_flows_in(ends):
    first, last = Collocation(MESH, ANY_VALUES, BOTH_WAYS, ends)(MESH.breaks[[0, -1]])
    assert [first[0], last[1]] == pytest.approx(ends.inflow(np.array([last[0], first[1]])))


@pytest.mark.parametrize(("rule", "backward"), [(upwinded, BOTH_WAYS), (gauss, np.zeros(2, bool))])
def test_the_continuous_form_passes_through_the_flows_with_the_slopes_of_the_scheme(rule, backward):
    at = Collocation(replace(MESH, rule=rule), ANY_VALUES, backward, Projected(np.array([2.0, 3.0]), ()))
    assert at(MESH.breaks - 1e-12) == pytest.approx(at.flows, abs=1e-7)
    assert at(MESH.breaks + 1e-12) == pytest.approx(at.flows, abs=1e-7)
    slopes = at.changes / MESH.lengths.repeat(5)[:, None]
    assert (at(MESH.times + 1e-7) - at(MESH.times - 1e-7)) / 2e-7 == pytest.approx(slopes, abs=1e-5)


def test_a_constant_has_no_slope_at_all():
    assert not Collocation(MESH, np.full((20, 2), np.pi), BOTH_WAYS, Periodic()).changes.any()


def growth(element, z):
    y = np.linalg.solve(element.slopes[0] - z * np.eye(3), element.lift[0])
    return element.last @ y + element.passed * (element.first @ y - 1)


def upwinded_growth(z):
    return growth(upwinded(3), z)


def gauss_growth(z):
    return growth(gauss(3), z)


def lobatto_growth(z):
    a, b = LobattoElement(3).collocation(np.array([0.0, 1.0]))
    return np.linalg.solve(np.vstack([np.eye(4)[0], (a - z * b).toarray()]), np.eye(4)[0])[-1]


@pytest.mark.parametrize(
    ("growth", "order", "stiff"), [(upwinded_growth, 5, 0), (gauss_growth, 6, 1), (lobatto_growth, 6, 1)]
)
def test_each_rule_has_its_order_and_only_upwinding_damps_a_stiff_mode(growth, order, stiff):
    coarse, fine = (abs(growth(-1 / count) ** count - np.exp(-1)) for count in (4, 8))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)
    assert abs(growth(-1e7)) == pytest.approx(stiff, abs=1e-5)


def test_joined_elements_hold_a_polynomial_of_their_degree():
    element = LobattoElement(4)
    times, between = element.times(MESH.breaks), np.linspace(0.1, 1.1, 7)
    assert element.interpolated(MESH.breaks, times[:, None] ** 4, between)[:, 0] == pytest.approx(between**4)
    assert element.slopes(MESH.breaks, times[:, None] ** 4)[:, 0] == pytest.approx(4 * times**3)
