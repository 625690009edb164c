"""The fixed points that paths can end in."""

import numpy as np

from contfish.continuation.newton import damped_newton
from contfish.continuation.scales import field_sizes
from contfish.records import PointRecord
from contfish.steady.base import SteadyProblem
from contfish.steady.multistart.search import Solution

_MOVED = 0.2  # a saddle point that moves by more than this fraction in one step of a parameter may be another one


def is_target(point: PointRecord) -> bool:
    """Whether it has defect 0, and no multiplier on the unit circle."""
    return point.is_saddle and not point.is_critical


def saddle_near(problem: SteadyProblem, point: PointRecord) -> PointRecord | None:
    """The saddle point of this problem that one at slightly other parameters has moved to, if there is one."""
    problem, x = problem.restore(point)
    guess, u = x[:-1], damped_newton(problem, x[:-1], 0.0, iterations=12).u
    if u is None or (np.abs(u - guess) > _MOVED * field_sizes(guess, problem.fields) + 1e-9 * np.abs(u).max()).any():
        return None
    recorded = Solution(u).recorded(problem)
    return recorded[1] if recorded and is_target(recorded[1]) else None
