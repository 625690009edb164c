"""Eigenvalues against closed forms and the dense solver."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from numpy.polynomial import legendre

from contfish.errors import ComputationError
from contfish.linear.eigenvalues import Tracker, all_eigenvalues, eigenvectors
from contfish.linear.matrices import Dense, as_matrix


@pytest.fixture
def no_fallback(monkeypatch):
    monkeypatch.setattr("contfish.linear.eigenvalues.dense.LARGEST_DENSE", 0)


def laplacian(n):
    """Second differences on (0, 1), with zero at both ends."""
    return sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr") * (n + 1) ** 2


def modes(n):
    return -4 * (n + 1) ** 2 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2)) ** 2


def elements(count, length):
    """The Laplacian with no flux and the mass matrix, on elements of degree 4."""
    points, weights = legendre.leggauss(5)
    basis = np.linalg.inv(legendre.legvander(np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1]), 4))
    values, slopes = legendre.legval(points, basis), legendre.legval(points, legendre.legder(basis))
    half = length / count / 2
    nodes = (4 * np.arange(count)[:, None] + np.arange(5)).ravel()
    gather = sp.csr_array((np.ones(5 * count), (np.arange(5 * count), nodes)))
    local = -(slopes * weights) @ slopes.T / half, (values * weights) @ values.T * half
    return [sp.csr_array(gather.T @ sp.kron(sp.eye_array(count), block) @ gather) for block in local]


def fields(diffusion, mass, rates, reaction):
    """The Jacobian of a reaction–diffusion system at a flat state, with its fields interleaved."""
    return sp.csr_array(sp.kron(diffusion, np.diag(rates)) + sp.kron(mass, np.array(reaction)))


def in_units(jacobian, units):
    units = np.resize(units, jacobian.shape[0]).astype(float)
    return sp.diags_array(1 / units) @ jacobian @ sp.diags_array(units)


def of_modes(wavenumbers, rates, reaction):
    return np.linalg.eigvals(wavenumbers[:, None, None] * np.diag(rates) + np.array(reaction)).ravel()


def assert_leading(found, spectrum, tolerance=1e-8):
    spectrum = np.sort(np.asarray(spectrum, complex))[::-1]
    assert found.dtype == complex
    assert len(found) >= np.count_nonzero(spectrum.real > tolerance) + 3
    assert found.real == pytest.approx(spectrum.real[: len(found)], rel=tolerance, abs=tolerance)
    for value in found:
        assert np.abs(spectrum - value).min() <= tolerance * max(1, abs(value))


BRUSSELATOR = [[4.45, 4], [-5.45, -4]]


@pytest.mark.parametrize("size", [1, 2, 30])
@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_all_eigenvalues_agree_with_qz(size, symmetric, weighted):
    jacobian, root = np.random.default_rng(size).standard_normal((2, size, size))
    jacobian = jacobian + symmetric * jacobian.T
    mass = np.eye(size) + weighted * root @ root.T
    found = all_eigenvalues(Dense(jacobian), Dense(mass) if weighted else None)
    assert found.real == pytest.approx(np.sort(la.eigvals(jacobian, mass).real)[::-1])
    assert found.prod() == pytest.approx(la.det(jacobian) / la.det(mass))


@pytest.mark.parametrize("size", [2, 200])
def test_a_jacobian_with_nan_has_no_eigenvalues(size):
    with pytest.raises(ComputationError, match="NaN"):
        Tracker().leading(as_matrix(laplacian(size) * np.nan), None)


@pytest.mark.parametrize("scatter", [0, 6])
def test_symmetric_eigenvalues_survive_jumps_along_the_branch(no_fallback, scatter):
    tracker, units = Tracker(), 10 ** np.random.default_rng(0).uniform(-scatter, scatter, 500)
    for growth in (0, 5, -modes(500)[0], 45, 3000, -1e4, 0):
        jacobian = in_units(laplacian(500) + growth * sp.eye_array(500), units)
        assert_leading(tracker.leading(as_matrix(jacobian), None), modes(500) + growth)


def test_finite_elements_give_the_modes_of_the_interval(no_fallback):
    (diffusion, mass), tracker = elements(100, np.pi), Tracker()
    for growth in (0, 0.5, 4, 4.1, 30):
        found = tracker.leading(as_matrix(diffusion + growth * mass), as_matrix(mass))
        assert_leading(found, growth - np.arange(20) ** 2)


def test_an_eigenvalue_far_to_the_right_of_a_cluster_is_found():
    tracker = Tracker()
    for height in (0, 50, 51, 1e6):
        jacobian = 1e-6 * laplacian(300) + sp.diags_array(height * (np.arange(300) == 100) - 1.0)
        assert_leading(tracker.leading(as_matrix(jacobian), None), la.eigvalsh(jacobian.toarray()))


def test_the_square_has_double_eigenvalues(no_fallback):
    square, tracker = sp.kronsum(laplacian(24), laplacian(24)), Tracker()
    spectrum = np.add.outer(modes(24), modes(24)).ravel()
    for growth in (0, 45, 55):
        assert_leading(tracker.leading(as_matrix(square + growth * sp.eye_array(576)), None), spectrum + growth)
    jacobian = fields(square, sp.eye_array(576), [0.02, 0.01], BRUSSELATOR)
    assert_leading(tracker.leading(as_matrix(jacobian), None), of_modes(spectrum, [0.02, 0.01], BRUSSELATOR))


def test_idle_unknowns_are_split_off(no_fallback):
    found = Tracker().leading(as_matrix(sp.diags_array(np.append(-np.ones(10_000), 0.5))), None)
    assert found[:4] == pytest.approx([0.5, -1, -1, -1])
    assert len(found) < 50


def test_blocks_of_every_size_contribute(no_fallback):
    blocks = [laplacian(200) + 12 * sp.eye_array(200), [[1, -7], [7, 1]], [[3]], *100 * [[[-1, 2], [-2, -1]]]]
    jacobian = sp.block_diag(blocks, format="lil")
    jacobian[0, 202] = 1e9
    found = Tracker().leading(as_matrix(jacobian), None)
    assert_leading(found, [*modes(200) + 12, 1 + 7j, 1 - 7j, 3, *100 * [-1 + 2j, -1 - 2j]])
    assert found.imag.sum() == pytest.approx(0)


@pytest.mark.parametrize("units", [[1, 1], [1e-6, 1e6]])
def test_brusselator_gains_its_hopf_pairs(no_fallback, units):
    tracker = Tracker()
    for length in (0.2, 0.513, 0.52, 1.1, 2.0, 0.3):
        rates = np.array([0.008, 0.004]) / length**2
        jacobian = in_units(fields(laplacian(300), sp.eye_array(300), rates, BRUSSELATOR), units)
        assert_leading(tracker.leading(as_matrix(jacobian), None), of_modes(modes(300), rates, BRUSSELATOR))


def test_a_fast_oscillation_beyond_many_slow_modes_is_found(no_fallback):
    jacobian = sp.block_diag([0.01 * laplacian(600), [[0.3, -2000], [2000, 0.3]]], format="lil")
    jacobian[599, 600] = jacobian[600, 599] = 1.0
    assert_leading(Tracker().leading(as_matrix(jacobian), None), la.eigvals(jacobian.toarray()))


@pytest.mark.parametrize("seed", range(8))
def test_random_reaction_diffusion_systems_match_the_dense_solver(seed):
    random, tracker = np.random.default_rng(seed), Tracker()
    diffusion = sp.kron(laplacian(80), np.diag(10 ** random.uniform(-3, 0, 3)))
    for _ in range(2):
        flat, wavy = 3 * random.standard_normal((2, 3, 3)) * (random.random((3, 3)) < 0.8)
        jacobian = diffusion + sp.block_diag([flat + np.sin(x) * wavy for x in np.linspace(0, 5, 80)])
        found = tracker.leading(as_matrix(in_units(jacobian, 10 ** random.uniform(-6, 6, 240))), None)
        assert_leading(found, la.eigvals(jacobian.toarray()), 1e-7)


def test_a_field_that_does_not_diffuse_is_still_right():
    jacobian = fields(laplacian(100), sp.eye_array(100), [1, 0], [[20, -3], [3, -0.5]])
    spectrum = of_modes(modes(100), [1, 0], [[20, -3], [3, -0.5]])
    assert_leading(Tracker().leading(as_matrix(jacobian), None), spectrum)


def lake(phosphorus, b=0.65, gamma=0.5, discount=0.03):
    """The reaction terms of the shallow lake's canonical system, linearized at a flat steady state."""
    square = phosphorus**2
    load = b * phosphorus - square / (1 + square)
    slope, curvature = 2 * phosphorus / (1 + square) ** 2 - b, (2 - 6 * square) / (1 + square) ** 3
    return [[slope, load**2], [2 * gamma + curvature / load, discount - slope]]


@pytest.mark.parametrize("count", [15, 60])
@pytest.mark.parametrize("units", [[1, 1], [1e6, 1e-6]])
def test_the_flat_states_of_the_shallow_lake_have_defects_0_5_0(no_fallback, count, units):
    (diffusion, mass), tracker = elements(count, 4 * np.pi / 0.44), Tracker()
    for phosphorus, defect in ((0.45301029, 0), (0.87341852, 5), (1.43696147, 0)):
        jacobian = fields(diffusion, mass, [0.5, -0.5], lake(phosphorus))
        weights = sp.kron(mass, sp.eye_array(2), format="csr")
        found = tracker.strip(as_matrix(in_units(jacobian, units)), as_matrix(weights), 0.03)
        spectrum = of_modes(la.eigvalsh(diffusion.toarray(), mass.toarray()), [0.5, -0.5], lake(phosphorus))
        assert np.count_nonzero(found.real >= 0) == defect
        assert found.real == pytest.approx(np.sort(spectrum.real)[len(spectrum) // 2 - 1 :: -1][: len(found)])


@pytest.mark.parametrize("seed", range(6))
def test_random_canonical_systems_match_the_dense_solver(seed):
    random = np.random.default_rng(seed)
    a, b, c = random.standard_normal((3, 2, 2))
    b = b @ b.T * (seed > 0)  # zero where the control is at a bound
    local = [np.block([[a * x, b], [(c + c.T) * x, 0.1 * np.eye(2) - a.T * x]]) for x in np.linspace(1, 2, 70)]
    jacobian = sp.kron(laplacian(70), np.diag([0.01, 0.2, -0.01, -0.2])) + sp.block_diag(local)
    found = Tracker().strip(as_matrix(in_units(jacobian, [1e3, 1e-6, 1, 1e6])), None, 0.1)
    expected = np.sort(la.eigvals(jacobian.toarray()).real)[139::-1]
    assert len(found) >= np.count_nonzero(expected >= 0) + 3
    assert found.real == pytest.approx(expected[: len(found)], abs=1e-7)


def test_a_tight_cluster_of_a_canonical_system_is_resolved():
    wells = sp.diags_array(15 * np.cos(2 * np.pi * np.linspace(0, 2, 120)) - 29)
    a, unit = 0.003 * laplacian(120) + wells, sp.eye_array(120)
    jacobian = sp.block_array([[a, 70 * unit], [70 * unit, 0.05 * unit - a]])
    found = Tracker().strip(as_matrix(jacobian), None, 0.05)
    assert_leading(found, la.eigvalsh(jacobian.toarray())[:120], 1e-10)


def assert_eigenvectors(jacobian, mass, values, right, left):
    for matrix, vectors, factors in ((jacobian, right, values), (jacobian.T, left, values.conj())):
        residual = np.abs(matrix @ vectors - mass @ vectors * factors)
        terms = abs(matrix) @ np.abs(vectors) + abs(mass) @ np.abs(vectors * factors)
        assert (residual <= 1e-9 * terms.max(axis=0)).all()
        assert np.linalg.matrix_rank(vectors, 1e-6) == len(values)


@pytest.mark.parametrize("count", [5, 100])
@pytest.mark.parametrize("wanted", [1, 3])
def test_eigenvectors_at_an_exact_eigenvalue(no_fallback, count, wanted):
    diffusion, mass = elements(count, np.pi)
    values, right, left = eigenvectors(as_matrix(diffusion), as_matrix(mass), 0.0, wanted)
    assert values.dtype == right.dtype == left.dtype == float
    assert values == pytest.approx([0, -1, -4][:wanted], abs=1e-4)
    assert_eigenvectors(diffusion, mass, values, right, left)


@pytest.mark.parametrize("size", [10, 200])
def test_hopf_eigenvectors_do_not_depend_on_units(no_fallback, size):
    rates, units = [0.032, 0.016], np.resize([1e-6, 1e6], 2 * size)
    jacobian = fields(laplacian(size), sp.eye_array(size), rates, BRUSSELATOR)
    value = max(of_modes(modes(size)[:1], rates, BRUSSELATOR), key=np.imag)
    values, right, left = eigenvectors(as_matrix(in_units(jacobian, units)), None, value + 0.01)
    assert values == pytest.approx([value], rel=1e-10)
    right, left = right * units[:, None], left / units[:, None]
    assert_eigenvectors(jacobian, sp.eye_array(2 * size), values, right / la.norm(right), left / la.norm(left))


@pytest.mark.parametrize("idle", [0, 3, 5000])
def test_a_double_eigenvalue_has_two_eigenvectors(no_fallback, idle):
    jacobian = sp.diags_array(np.append([0.0, 0.0], -np.ones(idle)))
    values, right, left = eigenvectors(as_matrix(jacobian), None, 0.0, 2)
    assert values == pytest.approx([0, 0], abs=1e-12)
    assert np.abs([right[2:], left[2:]]).max(initial=0) < 1e-12
    assert min(abs(la.det(right[:2])), abs(la.det(left[:2]))) > 0.5


def test_a_jordan_block_has_its_one_eigenvector():
    _, right, left = eigenvectors(Dense(np.array([[0.0, 1], [0, 0]])), None, 0.0)
    assert np.abs([right[:, 0], left[:, 0]]) == pytest.approx(np.eye(2), abs=1e-7)
