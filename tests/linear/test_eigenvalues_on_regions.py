"""A few eigenvalues of finite elements in the plane, against closed forms and the dense solver."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from skfem.models import laplace, mass

from contfish.linear.eigenvalues import Tracker, all_eigenvalues, covering, enclosure, inertia, surplus
from contfish.linear.eigenvalues.pencil import Pencil
from contfish.linear.matrices import Sparse

DISCOUNT = 3.0


@pytest.fixture(autouse=True)
def no_fallback(monkeypatch):
    monkeypatch.setattr("contfish.linear.eigenvalues.dense.LARGEST_DENSE", 0)


@cache
def square(cells):
    """Diffusion, an eddy, the mass, and the mass of one side, on quadratic elements."""
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(*2 * [np.linspace(0, 1, cells + 1)]), skfem.ElementQuad2())

    @skfem.BilinearForm
    def eddy(u, v, w):
        x, y = np.pi * w.x
        return u * (v.grad[0] * np.sin(x) * np.cos(y) - v.grad[1] * np.cos(x) * np.sin(y))

    side = mass.assemble(basis.boundary(basis.mesh.facets_satisfying(lambda x: x[0] == 0)))
    return -laplace.assemble(basis), eddy.assemble(basis), mass.assemble(basis), side


def interleaved(blocks):
    corners = np.eye(4).reshape(4, 2, 2)
    return Sparse(sum(sp.kron(block, sp.coo_array(e), "csr") for block, e in zip(blocks, corners, strict=True)))


def fishery(cells, growth, speed, costate_growth=None):
    """A stock that is fished along one side, with its costate; canonical unless that has a growth of its own."""
    diffusion, eddy, weights, side = square(cells)
    state, costate = (diffusion + speed * eddy + rate * weights for rate in (growth, costate_growth or growth))
    jacobian = interleaved([state, 3 * side, weights - 4 * side, DISCOUNT * weights - costate.T])
    return jacobian, interleaved([weights, 0 * weights, 0 * weights, weights])


def test_the_double_eigenvalues_of_a_square_are_whole():
    diffusion, _, weights, _ = square(24)
    tracker, exact = Tracker(), 45 - np.pi**2 * np.array([0, 1, 1, 2, 4, 4, 5, 5, 8])
    for change in (0.0, 0.5):
        found = tracker.leading(Sparse(diffusion + (45 + change) * weights), Sparse(weights))
        assert found == pytest.approx(exact + change, abs=1e-3)


def test_a_double_pair_of_an_oscillator_is_whole():
    diffusion, _, weights, _ = square(16)
    own = diffusion + 10 * weights
    jacobian, masses = interleaved([own, 30 * weights, -30 * weights, own]), sp.kron(weights, sp.eye_array(2))
    found = Tracker().leading(jacobian, Sparse(masses))
    assert found.real == pytest.approx(np.repeat(10 - np.pi**2 * np.array([0, 1, 1, 2, 4, 4]), 2), abs=3e-3)
    assert np.abs(found.imag) == pytest.approx(30)


@pytest.mark.parametrize("speed", [0, 25])
@pytest.mark.parametrize("growth", [-2, 14, 45])
def test_defects_agree_with_the_dense_solver(growth, speed):
    jacobian, masses = fishery(6, growth, speed)
    every = all_eigenvalues(jacobian, masses)
    found = Tracker().strip(jacobian, masses, DISCOUNT)
    assert np.count_nonzero(found.real > 0) == np.count_nonzero(every.real > 0) - len(every) // 2
    assert found.real == pytest.approx(every.real[len(every) // 2 :][: len(found)], abs=1e-7)


@pytest.mark.parametrize("unit", [1, 1e5])
def test_a_jacobian_that_is_factored_already_needs_no_other_factors(unit, monkeypatch):
    jacobian, masses = fishery(6, -2, 10)
    units = np.resize([1, unit], jacobian.size)
    jacobian, every = Sparse(jacobian.sparse() * units / units[:, None]), all_eigenvalues(jacobian, masses)
    (tracker := Tracker()).strip(jacobian, masses, DISCOUNT)
    jacobian.solve(units)
    monkeypatch.setattr("contfish.linear.matrices.factor_sparse", None)
    found = tracker.strip(jacobian, masses, DISCOUNT)
    assert found.real == pytest.approx(every.real[len(every) // 2 :][: len(found)], abs=1e-7)


def test_a_bound_that_is_carried_over_holds_and_spares_most_tests(monkeypatch):
    """The spectrum's right edge is 10 and its height 30, times a factor. Both creep upwards, and then leap."""
    diffusion, _, weights, _ = square(14)
    masses, region, tests = Sparse(sp.kron(weights, sp.eye_array(2))), enclosure.Enclosure(), []
    monkeypatch.setattr(enclosure, "is_definite", lambda matrix: tests.append(1) or inertia.is_definite(matrix))
    for step, factor in enumerate([*1.002 ** np.arange(60), 1.5, 1.9]):
        own, turn = diffusion + 10 * factor * weights, 30 * factor * weights
        region.fit(Pencil.of(interleaved([own, turn, -turn, own]), masses).normalized, np.inf)
        assert 10 * factor <= region.right < 16 * factor
        assert 30 * factor <= region.top(0) < 48 * factor
        if not step:
            tests.clear()
    assert len(tests) < 62  # without margins there would be two at each step


def test_a_shore_and_a_current_cost_no_further_shifts_on_a_finer_mesh(monkeypatch):
    shifts, krylov = [], covering.Krylov
    monkeypatch.setattr(covering, "Krylov", lambda *given: shifts.append(given[1]) or krylov(*given))
    tracker, pencil = Tracker(), fishery(16, 14, 10)
    first = tracker.strip(*pencil, DISCOUNT)
    shifts.clear()
    assert tracker.strip(*pencil, DISCOUNT).real == pytest.approx(first.real)
    assert len(shifts) == 1


@pytest.mark.parametrize(
    ("growth", "costate_growth", "speed"), [(-2, -3, 0), (14, 12, 10), (45, 5, 0), (-2, 14, 0), (300, 290, 0)]
)
def test_eigenvalues_that_do_not_pair_up_keep_their_place_in_the_spectrum(growth, costate_growth, speed):
    jacobian, masses = fishery(6, growth, speed, costate_growth)
    size = jacobian.size
    every = all_eigenvalues(jacobian, masses)[size // 2 - surplus(np.arange(size) % 2 == 1) :]
    found = Tracker().middle(jacobian, masses, np.arange(size) % 2 == 1)
    assert np.count_nonzero(found.real < 0) >= 3
    assert found.real == pytest.approx(every.real[: len(found)], abs=1e-7)
