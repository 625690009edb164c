"""The steady state that a known one moves to, on another mesh or at slightly other parameters."""

import numpy as np

from contfish.continuation.newton import damped_newton
from contfish.continuation.scales import field_sizes, own_scale
from contfish.records import PointRecord
from contfish.steady.base import SteadyProblem
from contfish.steady.multistart.search import Solution

_NEAR = 0.2  # the most, relative, by which a steady state moves from one mesh or parameter value to the next
_ON_BOUND = 1e-8  # of a field's size: by so much a solution may pass a bound or a constraint
_ITERATIONS = 12


def solution_near(problem: SteadyProblem, guess: np.ndarray, p: float = 0.0) -> np.ndarray | None:
    """The solution near a guess. None if Newton's method fails, or has jumped to another one."""
    if (u := damped_newton(problem, guess, p, iterations=_ITERATIONS).u) is None:
        return None
    allowed = _NEAR * field_sizes(guess, problem.fields) + 1e-9 * np.abs(u).max()
    return u if (np.abs(u - guess) <= allowed).all() else None


def state_near(problem: SteadyProblem, point: PointRecord) -> PointRecord | None:
    """The state of this problem that a point has moved to, if that keeps to its bounds and constraints."""
    problem, x = problem.restore(point)
    if (u := solution_near(problem, x[:-1])) is None:
        return None
    if problem.margin(x := np.append(u, 0.0), own_scale(problem, x)) < -_ON_BOUND:
        return None
    recorded = Solution(u).recorded(problem)
    return recorded[1] if recorded else None
