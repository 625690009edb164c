import numpy as np
import pytest
from scipy import stats

from contfish.stochastic.montecarlo import brownian


def paths(steps, key=1):
    w = np.empty((steps + 1, 4096))
    brownian.fill(np.uint64(key), 3.0, w)
    return w


def test_increments_are_independent_and_normal():
    increments = np.diff(paths(256), axis=0) / np.sqrt(3 / 256)
    error = 1 / np.sqrt(increments.size)
    assert stats.kstest(increments.ravel(), "norm").pvalue > 1e-3
    assert np.mean(increments**4) == pytest.approx(3, abs=4 * np.sqrt(96) * error)
    others = np.roll(increments, 1, axis=0), np.roll(increments, 1, axis=1), np.roll(increments, 2048, axis=1)
    for other in (*others, np.diff(paths(256, key=2), axis=0) / np.sqrt(3 / 256)):
        assert abs(np.mean(increments * other)) < 4 * np.sqrt(2) * error


def test_more_steps_refine_the_same_paths():
    assert np.array_equal(paths(4), paths(32)[::8])


def test_the_exponential_agrees_with_the_library():
    x = np.linspace(-699, 699, 2001)
    assert [brownian.exp(each) for each in x] == pytest.approx(np.exp(x), rel=1e-11, abs=0)
    assert np.isnan(brownian.exp(np.nan))
