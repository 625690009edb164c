"""Comparative statics: how each reported value of a steady state moves with a parameter."""

import numpy as np

from contfish.continuation.curve import Range, sensitivity
from contfish.continuation.newton import field_sizes
from contfish.continuation.steady import SteadyProblem
from contfish.continuation.system import Rejected
from contfish.errors import ComputationError


def derivatives(problem: SteadyProblem, u: np.ndarray, p: float) -> dict[str, float]:
    """du/dp = −F_u⁻¹ F_p, and each value is differenced along that tangent; upwards only, at p = 0."""

    def around(width: float) -> Range:
        return Range(p - width / 2, p + width / 2) if p else Range(0.0, 1e3 * width)

    def along_tangent(u: np.ndarray, moved: float) -> np.ndarray:
        return np.array(list(problem.values(u + (moved - p) * drift, moved).values()))[defined]

    values = problem.values(u, p)
    defined = np.isfinite(list(values.values()))
    slopes = np.full(len(values), np.nan)
    try:
        drift = -problem.jacobian(u, p).solve(sensitivity(problem.residual, u, p, around(abs(p) or 0.1)))
        sizes = field_sizes(u, problem.fields)
        rate = np.abs(drift[sizes > 0] / sizes[sizes > 0]).max(initial=0.0)
        width = 1 / max(1 / (abs(p) or 0.1), rate)
        slopes[defined] = sensitivity(along_tangent, u, p, around(width))
    except Rejected:
        raise ComputationError(f"the state has no derivative with respect to {problem.parameter}.") from None
    return dict(zip(values, map(float, slopes), strict=True))
