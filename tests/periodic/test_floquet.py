import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from contfish.periodic.dense.floquet import log_eigenvalues, without_mode


def disguised(step, count):
    """Factors whose product is similar to step^count, and the bases in which each of them is `step`."""
    size = len(step)
    bases = np.eye(size) + 0.3 * np.random.default_rng(0).uniform(-1, 1, (count, size, size))
    return np.roll(bases, -1, axis=0) @ step @ np.linalg.inv(bases), bases


def test_eigenvalues_that_span_400_orders_of_magnitude_are_each_accurate():
    exponents = block_diag(450, [[20, -1], [1, 20]], 1e-3, -1e-3, -200, -480)
    logs = log_eigenvalues(disguised(expm(exponents / 150), 150)[0])
    assert logs == pytest.approx([450, 20 + 1j, 20 - 1j, 1e-3, -1e-3, -200, -480], abs=1e-9)


def test_a_negative_eigenvalue_has_the_angle_pi():
    logs = log_eigenvalues(disguised(np.diag([-2.0, 0.5]), 31)[0])
    assert logs == pytest.approx([31 * np.log(2) + np.pi * 1j, -31 * np.log(2)], abs=1e-10)


def test_a_double_eigenvalue_keeps_all_its_digits_once_its_mode_is_set_aside():
    factors, bases = disguised(np.array([[1, 1, 0], [0, 1, 0], [0, 0, 0.5]]), 20)
    assert log_eigenvalues(without_mode(factors, bases[:, :, 0])) == pytest.approx(
        [0, -20 * np.log(2)], rel=1e-11, abs=1e-12
    )
