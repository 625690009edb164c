"""Elimination within an envelope, against LAPACK."""

import numpy as np
import pytest

from contfish.linear.envelope import factor, substitute


def solved(matrix, b, width, sizes, held):
    n = len(b)
    lu, envelope, x = np.full((1, n, 3 * width + 1), np.nan), np.zeros((1, 4, n), np.intp), b[None].copy()
    if not factor(matrix[None].copy(), 0, held, sizes[None].copy(), np.empty(n), lu, envelope, 0):
        return None
    substitute(lu, envelope, 0, x)
    return x[0]


def test_any_pattern_is_solved_in_any_units():
    random = np.random.default_rng(0)
    for n in random.integers(1, 14, 300):
        width, held = int(random.integers(n)), random.random(n) < 0.15
        within = np.abs(np.subtract.outer(np.arange(n), np.arange(n))) <= width
        matrix = random.normal(size=(n, n)) * (random.random((n, n)) < random.uniform(0.3, 1)) * within
        meant, b = np.where(held[:, None] | held, np.eye(n), matrix), random.normal(size=n) * ~held
        if np.linalg.cond(meant) < 1e4:
            rows, sizes = 10 ** random.uniform(-9, 9, (2, n))
            x = solved(np.where(within, rows[:, None] * matrix / sizes, np.nan), rows * b, width, sizes, held)
            assert x / sizes == pytest.approx(np.linalg.solve(meant, b), rel=1e-8, abs=1e-9)


@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_a_matrix_that_is_not_finite_is_refused(entry):
    assert solved(np.array([[1, entry], [0, 1]]), np.ones(2), 1, np.ones(2), np.zeros(2, bool)) is None
