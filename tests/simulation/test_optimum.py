import numpy as np
import pytest

from contfish.simulation.optimum import Box, climb, highest, summit

SQUARE = Box(np.array([-2.0, -1.0]), np.array([2.0, 3.0]))


def test_a_narrow_high_hill_beats_a_broad_low_one():
    def merit(x):
        return np.exp(-((x[0] - 3) ** 2) / 4) + 1.2 * np.exp(-((x[0] - 8.9) ** 2) / 0.05)

    assert highest(merit, Box(np.array([0.0]), np.array([10.0]))) == pytest.approx([8.9], rel=1e-3)


def test_the_summit_of_rosenbrocks_valley_is_solved_for():
    def merit(x):
        return 1 - (1 - x[0]) ** 2 - 100 * (x[1] - x[0] ** 2) ** 2

    x, error = summit(merit, merit, SQUARE, highest(merit, SQUARE), 1e-7)
    assert x == pytest.approx([1, 1], abs=1e-7)
    assert error < 1e-7


def test_a_constant_on_a_side_stays_there():
    def merit(x):
        return -((x[0] - 3) ** 2) - (x[1] - x[0] / 4) ** 2

    x, _ = summit(merit, merit, SQUARE, highest(merit, SQUARE), 1e-7)
    assert (x[0], x[1]) == (2, pytest.approx(0.5, rel=1e-7))


def test_a_corner_is_climbed_but_is_no_smooth_summit():
    def merit(x):
        return min(x[0] - 0.7, 3 * (0.7 - x[0]))

    box = Box(np.array([0.0]), np.array([1.0]))
    x = climb(merit, box, highest(merit, box), 0.02, 1e-7)
    assert x == pytest.approx([0.7], rel=1e-6)
    assert summit(merit, merit, box, x, 1e-5) is None


def test_one_hill_is_climbed_once():
    tried = []

    def merit(x):
        tried.append(x[0])
        return -((x[0] - 0.3) ** 2)

    highest(merit, Box(np.array([0.0]), np.array([1.0])))
    assert len({x for x in tried if abs(x - 0.3) < 0.002}) < 8  # each climb ends with a few trials there
