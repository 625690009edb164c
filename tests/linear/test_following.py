"""Symmetric eigenvalues along a path of pencils, from the last points' eigenvectors, against the dense solver."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from contfish.linear.eigenvalues import Tracker, inertia, slicing
from contfish.linear.eigenvalues.inertia import counted_factors
from contfish.linear.matrices import as_matrix
from contfish.steady.base import rounding


def line(n, width=1):
    """A Laplacian with this half-width, and a mass matrix that is not diagonal."""
    steps = range(1, width + 1)
    shifts = [sp.eye_array(n, k=k) + sp.eye_array(n, k=-k) for k in steps]
    diffusion = sum((shift - 2 * sp.eye_array(n)) / k**2 for k, shift in zip(steps, shifts, strict=True))
    return sp.csr_array(diffusion * n**2 / width), sp.csr_array((4 * sp.eye_array(n) + shifts[0]) / 6)


def square(n):
    """Its unknowns are shuffled, so that it is no band. Also how far each lies from the centre, squared."""
    (diffusion, mass), order = line(n), np.random.default_rng(0).permutation(n * n)
    matrices = sp.kron(diffusion, mass) + sp.kron(mass, diffusion), sp.kron(mass, mass)
    x = np.linspace(-1, 1, n) ** 2
    return *(sp.csr_array(each)[order][:, order] for each in matrices), np.add.outer(x, x).ravel()[order]


def pencil(kind):
    if kind == "square":
        return square(18)
    return *line(200, 1 if kind == "tridiagonal" else 3), np.linspace(-1, 1.3, 200) ** 2


def assert_leading(tracker, jacobian, mass):
    found = tracker.leading(as_matrix(jacobian), as_matrix(mass))
    every = la.eigvalsh(jacobian.toarray(), mass.toarray())[::-1]
    assert len(found) >= np.count_nonzero(every > 0) + 3
    assert found == pytest.approx(every[: len(found)], rel=1e-11, abs=1e-9)


@pytest.fixture
def lanczos_runs(monkeypatch):
    runs, krylov = [], slicing.Krylov
    monkeypatch.setattr(slicing, "Krylov", lambda *given, **named: runs.append(1) or krylov(*given, **named))
    return runs


@pytest.fixture(params=[0, 10**6], ids=["fronts", "SuperLU"])
def sparse_solver(request, monkeypatch):
    monkeypatch.setattr(inertia, "LARGE", request.param)


@pytest.mark.parametrize("kind", ["tridiagonal", "band", "square"])
@pytest.mark.parametrize("moving_mass", [False, True])
def test_a_path_through_a_crossing_seldom_needs_lanczos(sparse_solver, lanczos_runs, kind, moving_mass):
    (diffusion, mass, radii), tracker = pencil(kind), Tracker()
    for height in np.linspace(0, 40, 25):
        jacobian = diffusion + sp.diags_array(height * np.exp(-3 * radii))
        assert_leading(tracker, jacobian, mass + sp.diags_array(moving_mass * 1e-3 * height * radii))
    assert len(lanczos_runs) <= 6


@pytest.mark.parametrize("height", [-5.0, 3.0, 1e4])
def test_an_eigenvalue_that_the_last_eigenvectors_cannot_see_is_found(height):
    """It belongs to an unknown of its own, which is all but cut off from the others."""
    (diffusion, mass), tracker = line(200), Tracker()
    for own in (-1e5, -1e5, -1e5, height, height):
        jacobian = sp.block_diag([diffusion, [[own]]], "lil")
        jacobian[199, 200] = jacobian[200, 199] = 1e-12
        assert_leading(tracker, sp.csr_array(jacobian), sp.block_diag([mass, [[1.0]]], "csr"))


def test_pencils_that_have_nothing_in_common_may_follow_each_other():
    (diffusion, mass), tracker, random = line(200, 2), Tracker(), np.random.default_rng(0)
    for _ in range(12):
        wells = 10 ** random.uniform(0, 3) * random.standard_normal(200)
        assert_leading(tracker, 10 ** random.uniform(-2, 0) * diffusion + sp.diags_array(wells), mass)


@pytest.mark.parametrize("kind", ["tridiagonal", "band", "square"])
def test_counted_factors_count_and_solve(sparse_solver, kind):
    diffusion = pencil(kind)[0]
    values, b = la.eigvalsh(diffusion.toarray()), np.random.default_rng(0).normal(size=(diffusion.shape[0], 3))
    # The last shift leaves the first pivot 0.
    for shift in (1.0, values[-2:].mean(), 0.99 * values[40] + 0.01 * values[45], 2 * values[0], diffusion[0, 0]):
        matrix = sp.csr_array(diffusion - shift * sp.eye_array(len(values)))
        count, solve = counted_factors(as_matrix(matrix))
        assert count == np.count_nonzero(values < shift)
        assert matrix @ solve(b) == pytest.approx(b, abs=1e-7)


@pytest.mark.parametrize("size", [300, 3000])
def test_a_neutral_mode_stays_within_rounding_of_zero(size):
    """Diffusion between closed ends leaves a constant as it is, however rough the conductance."""
    steps = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size))
    tracker, mass = Tracker(), as_matrix(line(size)[1])
    for seed, height in enumerate(np.linspace(0, 0.5, 30)):
        ripples = height * np.sin(np.linspace(0, 9, size - 1)) + 1e-5 * np.random.default_rng(seed).random(size - 1)
        jacobian = as_matrix(-(size**2) * steps.T @ sp.diags_array(1 + ripples) @ steps)
        found = tracker.leading(jacobian, mass)
        assert abs(found[0]) < rounding(found, jacobian, mass)[0] / 4


@pytest.mark.parametrize("coupled", [False, True])
def test_an_eigenvalue_that_overtakes_the_others_is_found(coupled):
    """It lives on two unknowns that the others hardly feel, and rises by their own rates or by their coupling."""
    (diffusion, mass, _), tracker = square(18), Tracker()
    for rise in np.arange(1, 150, 4.0):
        pair = [[-120, rise], [rise, -120]] if coupled else [[rise - 120, 1e-3], [1e-3, -500]]
        jacobian = sp.block_diag([diffusion, pair], "lil")
        jacobian[0, -1] = jacobian[-1, 0] = 1e-12
        assert_leading(tracker, sp.csr_array(jacobian), sp.block_diag([mass, np.eye(2)], "csr"))
