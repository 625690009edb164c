"""The test functions that every curve in two parameters has, beside those of its own bifurcations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.parameter import sensitivity
from contfish.continuation.system import Residual
from contfish.linear.matrices import Solvable
from contfish.records import PointKind


class CurveTest(NamedTuple):
    """A test function's value, and the kind of point at which it vanishes; None for no event."""

    kind: PointKind | None
    value: float
    threshold: float = 0.0


def plane_tests(
    plane: ParameterPlane, residual: Residual, x: np.ndarray, jacobian: Solvable, position: int
) -> list[CurveTest]:
    """The tests for a turn of q, and for each wanted value of it. x[position] is the unknown that stands for q.

    With a point wherever either parameter turns, no value is passed twice within a step.
    """
    slope = jacobian.solve(sensitivity(residual, x[:-1], float(x[-1]), plane.limits))[position] * plane.limits.width
    wanted = [CurveTest(PointKind.AT, x[position] - plane.position(q), 1e-12) for q in plane.wanted]
    return [CurveTest(PointKind.REGULAR, slope / (1 + slope**2), 1e-5), *wanted]


def columns(tests: Sequence[CurveTest]) -> tuple[tuple[PointKind | None, ...], np.ndarray, np.ndarray]:
    """Their kinds, values and thresholds. A value that is NaN counts as 0."""
    kinds, values, thresholds = zip(*tests, strict=True)
    return kinds, np.nan_to_num(values), np.array(thresholds)
