import numpy as np
import pytest
from scipy.linalg import expm

from contfish.bvp.cyclic import Cyclic


@pytest.mark.parametrize("count", [1, 2, 3, 7, 12])
def test_it_solves_a_cycle_of_any_length(count):
    random = np.random.default_rng(count)
    a, b = random.normal(size=(2, count, 3, 3))
    z = random.normal(size=(count, 3))
    assert Cyclic(a, b).solve(
        np.einsum("jab,jb->ja", a, z) + np.einsum("jab,jb->ja", b, np.roll(z, -1, axis=0))
    ) == pytest.approx(z, abs=1e-10)


def test_it_is_stable_where_gaussian_elimination_is_not():
    """The example of Wright (1993), SIAM J. Sci. Comput. 14, on which partial pivoting loses every digit."""
    a = np.tile(-expm(0.3 * np.array([[-1 / 6, 1], [1, -1 / 6]])), (400, 1, 1))
    b = np.tile(np.eye(2), (400, 1, 1))
    z = np.random.default_rng(0).normal(size=(400, 2))
    assert Cyclic(a, b).solve(z @ a[0].T + np.roll(z, -1, axis=0)) == pytest.approx(z, abs=1e-12)
