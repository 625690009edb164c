"""Pseudo-transient continuation (Kelley and Keyes 1998): follow the dynamics, ever more coarsely, to a steady state."""

import numpy as np

from contfish.continuation.newton import by_field, newton
from contfish.continuation.steady import SteadyProblem
from contfish.linear.matrices import fastest_rate, shifted
from contfish.linear.vectors import greatest

_STEPS = 400
_SETTLED = 1e-7


@np.errstate(all="ignore")
def relaxed(problem: SteadyProblem, u: np.ndarray, p: float) -> np.ndarray | None:
    """The steady state that linearly implicit Euler steps from u end in. Each is as long as F is nearly linear."""
    mass, fields = problem.at(p).mass, problem.fields
    jacobian, residual, largest = problem.jacobian(u, p), problem.residual(u, p), by_field(u, fields)
    pace = 10 * fastest_rate(jacobian, mass) or 1.0  # 1 ÷ the time step
    for _ in range(_STEPS):
        implicit = shifted(jacobian, mass, pace)
        step = -implicit.solve(residual)
        following, sizes = problem.residual(u + step, p), by_field(u + step, fields)
        scale = np.maximum(np.maximum(by_field(u, fields), sizes), 1e-6 * largest + 1e-12 * greatest(sizes))[fields]
        scale += 1e-300
        error = greatest(implicit.solve(following - residual - jacobian @ step) / scale)
        if not (error < 0.05 and greatest(step / scale) <= 1):
            pace *= 4
            continue
        u, residual, largest = u + step, following, np.maximum(largest, sizes)
        jacobian, pace = problem.jacobian(u, p), pace / (4 if error < 0.005 else 1.3)
        if greatest(step / scale) < _SETTLED and greatest(jacobian.solve(residual) / scale) < 1e-3:
            return newton(problem, u, p)
    return None
