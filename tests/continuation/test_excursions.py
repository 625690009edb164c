"""Newton's method may pass through huge values on its way. That must not loosen what it takes for a solution."""

import numpy as np
import pytest

import contfish as cf
from contfish.continuation.equations import EquationsProblem
from contfish.continuation.newton import newton


@pytest.mark.parametrize("far", [1e10, 1e17, 1e25])
def test_a_root_that_is_reached_from_far_out_is_exact(far):
    square = cf.Equations(lambda u, p: u**2 - 2, [far], {}, lambda u, p: [2 * u])
    assert newton(EquationsProblem(square, None), square.guess, 0.0) == pytest.approx([np.sqrt(2)], rel=1e-14)


@pytest.mark.parametrize("far", [1e10, 1e17, 1e25])
def test_where_there_is_no_root_none_is_reached_from_far_out(far):
    square = cf.Equations(lambda u, p: u**2 + 2, [far], {}, lambda u, p: [2 * u])
    assert newton(EquationsProblem(square, None), square.guess, 0.0) is None
