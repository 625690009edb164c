"""Pseudo-transient continuation: follow the dynamics, ever more coarsely, to a steady state.

See Kelley and Keyes (1998), SIAM Journal on Numerical Analysis 35.
"""

import numpy as np

from contfish.continuation.newton import damped_newton
from contfish.continuation.scales import by_field
from contfish.linear.matrices import fastest_rate, shifted
from contfish.linear.vectors import max_norm
from contfish.steady.base import SteadyProblem

_STEPS = 400
_SETTLED = 1e-7  # a relative step after which Newton's method takes over
_NONLINEAR = 0.05  # the relative error of a step's linearization at which it is taken again, shorter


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
        scale = np.maximum(np.maximum(by_field(u, fields), sizes), 1e-6 * largest + 1e-12 * max_norm(sizes))[fields]
        scale += 1e-300
        error = max_norm(implicit.solve(following - residual - jacobian @ step) / scale)
        if not (error < _NONLINEAR and max_norm(step / scale) <= 1):
            pace *= 4
            continue
        u, residual, largest = u + step, following, np.maximum(largest, sizes)
        jacobian, pace = problem.jacobian(u, p), pace / (4 if error < _NONLINEAR / 10 else 1.3)
        if max_norm(step / scale) < _SETTLED and max_norm(jacobian.solve(residual) / scale) < 1e-3:
            return damped_newton(problem, u, p).u
    return None
