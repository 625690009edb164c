"""The three kinds of matrix against NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp

from contfish.linear.matrices import Banded, Dense, Sparse, as_matrix, to_band

KINDS = {"dense": Dense, "banded": lambda a: Banded(to_band(sp.coo_array(a), 2)), "sparse": Sparse}


@pytest.fixture(params=KINDS)
def kind(request):
    return KINDS[request.param]


def pentadiagonal(size, seed=0):
    return np.triu(np.tril(np.random.default_rng(seed).standard_normal((size, size)), 2), -2)


@pytest.mark.parametrize("size", [1, 3, 30])
@pytest.mark.parametrize("shape", [(), (2,)])
@pytest.mark.parametrize(("entry", "unknown"), [(1, 1), (1, 1 + 2j), (1j, 1)])
def test_solving_undoes_multiplying(kind, size, shape, entry, unknown):
    array = entry * pentadiagonal(size)
    matrix, x = kind(array.copy()), unknown * np.random.default_rng(1).random((size, *shape))
    b = matrix @ x
    assert matrix.solve(b) == pytest.approx(x, rel=1e-9)
    assert matrix.factors.solve(array.T @ x, transposed=True) == pytest.approx(x, rel=1e-9)
    assert b == pytest.approx(array @ x)
    assert np.array_equal(matrix.dense(), array)
    assert np.array_equal(matrix.sparse().toarray(), array)


@pytest.mark.parametrize("seed", range(10))
def test_accuracy_does_not_depend_on_units(kind, seed):
    array = pentadiagonal(12, seed)
    array[np.arange(0, 12, 3), np.arange(0, 12, 3)] *= 1e-14  # pivots that must be avoided
    rows, columns = 10 ** np.random.default_rng(seed).uniform(-9, 9, (2, 12))
    x = kind(rows[:, None] * array / columns).solve(rows * array.sum(axis=1))
    assert np.abs(x / columns - 1).max() < 1e-13 * np.linalg.cond(array)


@pytest.mark.parametrize(("array", "null"), [([[1, -2], [2, -4]], [1, 0.5]), ([[0, 0], [0, 1]], [1, 0]), ([[0]], [1])])
def test_a_singular_matrix_gives_its_null_vector(kind, array, null):
    x = kind(np.array(array)).solve(np.ones(len(null)))
    assert 1e13 < abs(x[0]) < np.inf
    assert x / x[0] == pytest.approx(null)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_matrix_that_is_not_finite_gives_nan(kind, bad):
    assert np.isnan(kind(np.diag([1, bad, 1])).solve(np.ones(3))).all()


def test_the_storage_follows_size_and_bandwidth():
    periodic = sp.eye_array(400) + sp.eye_array(400, k=1) + sp.eye_array(400, k=-399)
    assert isinstance(as_matrix(sp.eye_array(5)), Dense)
    assert isinstance(as_matrix(np.ones((200, 200))), Dense)
    assert isinstance(as_matrix(periodic), Sparse)
    assert as_matrix(pentadiagonal(100)).band.shape == (5, 100)
