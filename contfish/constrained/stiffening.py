"""Stiffen the penalties of a steady state step by step, at fixed parameters."""

import numpy as np

from contfish.constrained.binding import BindingProblem
from contfish.continuation.newton import damped_newton
from contfish.continuation.scales import own_scale
from contfish.records import PointRecord
from contfish.steady.multistart.search import Solution
from contfish.steady.states import resolved

_FIRST, _STEP, _STIFFEST = 1e-2, 10.0, 1e12  # the first penalty, relative; its growth in one step; and the last
_SHARPENINGS = 5


def pressed(problem: BindingProblem, x: np.ndarray, binding: np.ndarray) -> PointRecord | None:
    """The state that x leads to as these restrictions are made firm. None if it is lost, or none of them binds."""
    soft = binding & ~problem.exact
    units = problem.firm_weights(x, own_scale(problem, x), 1.0) * binding
    penalty, step = max([_FIRST / _STEP, *(problem.weights[soft] / units[soft])]), _STEP
    while step > 1.2 and penalty < _STIFFEST:
        trial = problem.weighted(np.where(soft, units * penalty * step, units))
        if (u := damped_newton(trial, x[:-1], 0.0, 30).u) is None:
            step = np.sqrt(step) * soft.any()
            continue
        problem, x, penalty, step = trial, np.append(u, 0.0), penalty * step, min(step**2, _STEP)
        binds = problem.margins(x, scale := own_scale(problem, x)) > 0
        if (problem.weights >= 0.5 * problem.firm_weights(x, scale))[soft & binds].all():
            problem = problem.weighted(problem.weights * (binds | ~soft))
            return resolved(problem, Solution(u)) if problem.weights.any() else None
    return None


def unregularized(whole: BindingProblem, point: PointRecord) -> PointRecord:
    """Stiffened further on its own mesh, for as long as its error is a breach beyond the tolerance."""
    for _ in range(_SHARPENINGS):
        problem, x = whole.restore(point)
        if point.error <= whole.settings.tolerance or not problem.weights[~problem.exact].any():
            break
        problem = problem.weighted(problem.weights * np.where(problem.exact, 1.0, _STEP))
        u = damped_newton(problem, x[:-1], 0.0, 30).u
        stiffer = None if u is None else resolved(problem, Solution(u))
        if not (stiffer and stiffer.error < point.error):
            break
        point = stiffer
    return point
