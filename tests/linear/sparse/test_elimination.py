"""Multifrontal factors against NumPy, on matrices that need pivoting."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from skfem.models import mass

from contfish.linear.bordered import bordered
from contfish.linear.matrices import Sparse
from contfish.linear.sparse import elimination, memory, planning
from contfish.linear.sparse.elimination import Elimination, negative_eigenvalues
from contfish.linear.sparse.layout import Layout, laid_out


@pytest.fixture(params=["metis", "minimum degree"])
def ordering(request, monkeypatch):
    if request.param == "metis":
        pytest.importorskip("pymetis")
    for module in (planning, memory):
        monkeypatch.setattr(module, "has_metis", lambda: request.param == "metis")


@pytest.fixture
def memory_in_use():
    """A function that gives the bytes that are held now, and the most since it was last called."""

    def measured():
        held = tracemalloc.get_traced_memory()
        tracemalloc.reset_peak()
        return held

    Elimination(*afresh(grid(3)), False).substitute(np.ones(9), 0)  # loading the loops takes memory too
    tracemalloc.start()
    yield measured
    tracemalloc.stop()


def afresh(matrix):
    """A layout that has not been ordered yet, and the entries in it."""
    pattern = Layout(matrix.astype(bool))
    return pattern, pattern.entries(matrix)


def grid(n):
    """Second differences on a square, whose eigenvalues are 4 − 2 cos(iπ/(n + 1)) − 2 cos(jπ/(n + 1))."""
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    return sp.csr_array(sp.kronsum(line, line))


def random_matrix(seed, unit):
    """Two grids that do not touch, with random entries and half of the diagonal missing."""
    random, matrix = np.random.default_rng(seed), sp.block_diag([grid(14), grid(6)], "csr")
    matrix.data = random.uniform(-1, 1, matrix.nnz) + (unit - 1) * random.uniform(-1, 1, matrix.nnz)
    matrix.setdiag(matrix.diagonal() * random.integers(2, size=matrix.shape[0]))
    return sp.csr_array(matrix)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("unit", "symmetric"), [(1, False), (1, True), (1j, False)])
def test_substitution_solves_with_the_matrix_and_its_transpose(ordering, seed, unit, symmetric):
    matrix = random_matrix(seed, unit)
    matrix = matrix + matrix.T if symmetric else matrix
    pattern, entries = afresh(matrix)
    factors, b = Elimination(pattern, entries, symmetric), np.random.default_rng(0).normal(size=(pattern.size, 2))
    assert factors.substitute(b, 0) == pytest.approx(np.linalg.solve(matrix.toarray(), b), rel=1e-7, abs=1e-9)
    assert matrix.T @ factors.substitute(b[:, 0], 1) == pytest.approx(b[:, 0], abs=1e-9)


@pytest.mark.parametrize("unit", [1, 1j])
def test_inertia_is_that_of_the_eigenvalues(unit):
    matrix = random_matrix(0, unit)
    matrix = matrix + matrix.T.conj()
    values = np.linalg.eigvalsh(matrix.toarray())
    for shift in (values[0] - 1e-9, values[0] + 1e-9, -1.0, 0.0, 2.0):
        pattern, (entries,) = laid_out(matrix - shift * sp.eye_array(len(values), format="csr"))
        assert negative_eigenvalues(pattern, entries, every=True) == np.count_nonzero(values < shift)
        assert (negative_eigenvalues(pattern, entries, every=False) > 0) == (values[0] < shift)


def test_a_bordered_solve_is_accurate_where_the_matrix_is_singular():
    n, random = 60, np.random.default_rng(0)
    matrix = grid(n) - (4 - 4 * np.cos(np.pi / (n + 1))) * sp.eye_array(n * n)
    column, row, x = random.random(n * n), random.random(n * n + 1), random.random(n * n + 1)
    solve = bordered(Sparse(matrix), column, row, np.ones(n * n + 1))
    assert solve(np.append(matrix @ x[:-1] + column * x[-1], row @ x)) == pytest.approx(x, abs=1e-8)


def test_one_ordering_serves_a_pattern_and_its_parts(monkeypatch):
    plans, planned = [], planning.planned
    monkeypatch.setattr(planning, "planned", lambda *pattern: plans.append(pattern) or planned(*pattern))
    whole = grid(53)  # no other test has ordered this one
    for matrix in (whole, 2 * whole, 1j * whole, sp.csr_array(sp.triu(whole))):
        assert matrix @ Sparse(matrix).solve(np.ones(53**2)) == pytest.approx(1)
    assert len(plans) == 1


def test_factors_beyond_the_budget_are_dropped_and_made_again(monkeypatch, memory_in_use):
    monkeypatch.setattr(elimination, "LEAN_BUDGET", 1)
    pattern, entries = afresh(grid(30))
    first, b = Elimination(pattern, entries, False), np.ones(900)
    one, _ = memory_in_use()
    others = [Elimination(pattern, entries, False) for _ in range(8)]
    assert memory_in_use()[0] < 1.5 * one
    for factors in (first, *others):
        assert grid(30) @ factors.substitute(b, 0) == pytest.approx(b)


def test_factors_that_are_used_in_turn_are_not_made_again_for_ever(monkeypatch, memory_in_use):
    monkeypatch.setattr(elimination, "LEAN_BUDGET", 1)
    pattern, entries = afresh(grid(30))
    for factors in 10 * [Elimination(pattern, scale * entries, False) for scale in (1, 2)]:
        before, _ = memory_in_use()
        factors.substitute(np.ones(900), 0)
    assert memory_in_use()[1] - before < 8 * pattern.plan.stored / 4


def test_scales_are_applied_whenever_the_factors_are_made(monkeypatch):
    monkeypatch.setattr(elimination, "LEAN_BUDGET", 1)
    (pattern, (entries,)), (rows, columns) = laid_out(grid(8)), np.random.default_rng(0).uniform(1, 2, (2, 64))
    for factors in [Elimination(pattern, entries, False, (rows, columns)) for _ in range(2)]:
        assert rows * (grid(8) @ (columns * factors.substitute(np.ones(64), 0))) == pytest.approx(1)


@pytest.mark.parametrize(
    ("mesh", "element", "fields"),
    [(skfem.MeshTri().refined(5), skfem.ElementTriP3(), 2), (skfem.MeshTet().refined(3), skfem.ElementTetP2(), 1)],
)
def test_the_estimate_of_memory_is_close(ordering, mesh, element, fields):
    matrix = sp.kron(mass.assemble(skfem.Basis(mesh, element)), np.ones((fields, fields)), "csr")
    size = matrix.shape[0]
    estimate = memory.factor_bytes(size, mesh.dim(), matrix.nnz / size, fields)
    assert 0.8 < estimate / (8 * afresh(sp.csr_array(matrix))[0].plan.stored) < 1.7
