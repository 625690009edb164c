"""GMRES against the residual that it promises."""

import numpy as np
import pytest

from contfish.linear.sparse.gmres import gmres


@pytest.mark.parametrize("spread", [0.0, 0.01, 0.7])
def test_the_residual_is_as_short_as_asked(spread):
    """The widest spread needs a restart."""
    random = np.random.default_rng(0)
    matrix, b = np.eye(200) + spread * random.normal(size=(200, 200)) / 200**0.5, random.normal(size=200)
    assert np.linalg.norm(b - matrix @ gmres(matrix.dot, b, 1e-6)) <= 1e-6


def test_nothing_is_solved_by_nothing():
    assert not gmres(lambda x: x * np.nan, np.zeros(3), 1e-14).any()


@pytest.mark.parametrize("times", [lambda x: 0 * x, lambda x: x * np.nan, lambda x: np.roll(x, 1)])
def test_a_failure_is_told(times):
    assert gmres(times, np.eye(100)[0], 0.03) is None
