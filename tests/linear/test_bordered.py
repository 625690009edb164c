"""Bordered solves at and near a fold."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

from contfish.linear.bordered import bordered
from contfish.linear.matrices import Dense, Sparse, as_matrix

SIZE = 60
NO_FLUX = np.eye(SIZE, k=1) + np.eye(SIZE, k=-1) - np.diag([1, *[2] * (SIZE - 2), 1])
DECOUPLED = np.diag([0.0, *[-1] * (SIZE - 1)])


@pytest.mark.parametrize("kind", [Dense, Sparse, as_matrix])
@pytest.mark.parametrize("singular", [NO_FLUX, DECOUPLED], ids=["coupled", "decoupled"])
@pytest.mark.parametrize("distance", [0, 1e-40, 1e-14, 1e-8, 1e-3, 0.3])
@pytest.mark.parametrize("scatter", [0, 9])
def test_the_solution_is_accurate_at_any_distance_from_a_fold(kind, singular, distance, scatter):
    random = np.random.default_rng(0)
    whole, x = random.uniform(0.5, 1, (SIZE + 1, SIZE + 1)), random.standard_normal((SIZE + 1, 2))
    whole[:-1, :-1] = singular - distance * np.eye(SIZE)
    rows, scale = 10 ** random.uniform(-scatter, scatter, (2, SIZE + 1))
    scaled = rows[:, None] * whole / scale
    solve = bordered(kind(scaled[:-1, :-1]), scaled[:-1, -1], scaled[-1], scale)
    assert solve(rows[:, None] * (whole @ x)) / scale[:, None] == pytest.approx(x, abs=1e-9)


def test_away_from_a_fold_one_solve_is_enough():
    calls = []
    halving = SimpleNamespace(size=2, solve=lambda b: calls.append(b) or b / 2)
    solve = bordered(halving, np.ones(2), np.array([1.0, 0, 3]), np.ones(3))
    calls.clear()
    assert solve(np.array([5.0, 7, 10])) == pytest.approx([1, 2, 3])
    assert len(calls) == 1


@pytest.mark.parametrize("kind", [Dense, Sparse])
def test_a_singular_bordered_matrix_gives_its_null_vector(kind):
    x = bordered(kind(sp.eye_array(2).toarray()), np.ones(2), np.array([1.0, 1, 2]), np.ones(3))(np.ones(3))
    assert x / x[-1] == pytest.approx([-1, -1, 1])
