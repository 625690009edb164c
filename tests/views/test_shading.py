import numpy as np
import pytest

from contfish.views.plots.shading import region_numbers


def shares(*curves):
    numbers = region_numbers(np.array(curve, dtype=float) for curve in curves)
    return np.bincount(numbers.ravel()) / numbers.size


def test_a_curve_that_ends_just_short_of_another_closes_a_region():
    across, up = [(0, 0.4), (1, 0.4)], [(0.25, 1), (0.25, 0.401)]
    assert shares(across, up) == pytest.approx([0.45, 0.4, 0.15], abs=0.005)


def test_a_curve_that_ends_inside_the_box_cuts_nothing():
    assert shares([(0, 0.5), (0.6, 0.5)]) == pytest.approx([1])


def test_a_curve_may_leave_the_box():
    assert shares([(-1, -1), (2, 2)]) == pytest.approx([0.5, 0.5], abs=0.005)
