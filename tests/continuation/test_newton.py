"""Newton's method gives a solution, whatever huge values it has passed through, or the reason that it has none."""

import numpy as np
import pytest

import contfish as cf
from contfish.continuation.failures import Failure
from contfish.continuation.newton import damped_newton
from contfish.steady.equations import EquationsProblem


@pytest.mark.parametrize("far", [1e10, 1e17, 1e25])
def test_a_root_that_is_reached_from_far_out_is_exact(far):
    square = cf.Equations(lambda u, p: u**2 - 2, [far], {}, lambda u, p: [2 * u])
    root = damped_newton(EquationsProblem(square, None), square.guess, 0.0).u
    assert root == pytest.approx([np.sqrt(2)], rel=1e-14)


@pytest.mark.parametrize("far", [1e10, 1e17, 1e25])
def test_where_there_is_no_root_none_is_reached_from_far_out(far):
    square = cf.Equations(lambda u, p: u**2 + 2, [far], {}, lambda u, p: [2 * u])
    assert damped_newton(EquationsProblem(square, None), square.guess, 0.0).u is None


@pytest.mark.parametrize(
    ("residual", "slope", "guess", "failure"),
    [
        (np.log, lambda u: 1 / u, -1.0, Failure.UNDEFINED),
        (lambda u: np.sqrt(u) + 1, lambda u: 0.5 / np.sqrt(u), 1.3, Failure.LEFT_DOMAIN),
        (lambda u: u**2 - 1, lambda u: 2 * u, 0.0, Failure.SINGULAR),
        (lambda u: u**2 + 2, lambda u: 2 * u, 1.0, Failure.STALLED),
        (lambda u: 1 / u, lambda u: -1 / u**2, 1.0, Failure.DIVERGED),
        (np.exp, np.exp, 1.0, Failure.ITERATIONS),
    ],
)
def test_a_failure_has_its_reason(residual, slope, guess, failure):
    equations = cf.Equations(lambda u, p: residual(u), [guess], {}, lambda u, p: [slope(u)])
    result = damped_newton(EquationsProblem(equations, None), equations.guess, 0.0)
    assert (result.u, result.failure) == (None, failure)
    with pytest.raises(cf.ComputationError, match=f"^no root was found: {failure.value[:20]}"):
        result.required("no root was found")
