"""The critical modes, against matrices whose Jordan form is known."""

import numpy as np
import pytest
import scipy.linalg

from contfish.linear.matrices import Dense
from contfish.steady.curves.modes import Linearization

SIZES = np.array([1e-6, 1.0, 1e5, 30.0])


def linearization(block, kappa):
    """A pencil with this block and stable eigenvalues, in a random basis and odd units."""
    form = scipy.linalg.block_diag(block, -np.diag(np.arange(1.0, 5 - len(block))))
    basis = SIZES[:, None] * (np.eye(4) + 0.3 * np.random.default_rng(1).standard_normal((4, 4)))
    mass = np.diag([1.0, 2.0, 0.5, 3.0])
    return Linearization(Dense(mass @ basis @ form @ np.linalg.inv(basis)), Dense(mass), SIZES, kappa)


@pytest.mark.parametrize("kappa", [4.0, 1e-9, 0.0, -0.01])
def test_the_plane_is_regular_through_a_jordan_block(kappa):
    linear = linearization([[0, 1], [-kappa, 0]], kappa)
    modes = linear.modes()
    assert modes.conditions(kappa) == pytest.approx([0, 0], abs=1e-13)
    defect = linear.jacobian @ modes.right - linear.weighted(modes.right) @ modes.block
    assert np.abs(defect / SIZES[:, None]).max() < 1e-7


def test_off_the_curve_the_conditions_are_the_trace_and_the_determinant_to_second_order():
    known = linearization([[0, 1], [-4, 0]], 4.0).modes()
    modes = linearization([[1e-5, 1], [-4, 0]], 4 + 3e-5).modes_near(known)
    assert modes.conditions(4 + 3e-5) == pytest.approx([1e-5, -3e-5], abs=1e-9)


def test_a_null_vector_keeps_the_sign_of_its_neighbour():
    known = linearization([[0.0]], None).modes()
    for eigenvalue in (1e-3, -1e-3):
        modes = linearization([[eigenvalue]], None).modes_near(known)
        assert modes.right / known.right == pytest.approx(np.ones((4, 1)), rel=0.05)
        assert modes.left / known.left == pytest.approx(np.ones((4, 1)), rel=0.05)
