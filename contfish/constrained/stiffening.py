"""Stiffen the penalties of a steady state step by step, at fixed parameters."""

from math import log

import numpy as np

from contfish.constrained.binding import BindingProblem
from contfish.continuation.newton import damped_newton
from contfish.continuation.scales import own_scale
from contfish.continuation.tightening import Tightening
from contfish.records import PointRecord
from contfish.steady.multistart.search import Solution
from contfish.steady.states import resolved

_FIRST, _STEP, _STIFFEST = 1e-2, 10.0, 1e12  # the first penalty, relative; its growth in one step; and the last
_MOST_FURTHER = 5  # stages, for a state that misses the tolerance


def pressed(problem: BindingProblem, x: np.ndarray, binding: np.ndarray) -> PointRecord | None:
    """The state that x leads to as these restrictions are made firm. None if it is lost, or none of them binds."""
    soft = binding & ~problem.exact
    units = problem.firm_weights(x, own_scale(problem, x), 1.0) * binding
    first = max([_FIRST / _STEP, *(problem.weights[soft] / units[soft])])
    for ahead in (stages := Tightening(shortest=0.08 if soft.any() else 1.0, goal=log(_STIFFEST / first, _STEP))):
        trial = problem.weighted(np.where(soft, units * first * _STEP**ahead, units))
        if (u := damped_newton(trial, x[:-1], 0.0, 30).u) is None:
            continue
        problem, x = trial, np.append(u, 0.0)
        stages.accept()
        binds = problem.margins(x, scale := own_scale(problem, x)) > 0
        if (problem.weights >= 0.5 * problem.firm_weights(x, scale))[soft & binds].all():
            problem = problem.weighted(problem.weights * (binds | ~soft))
            return resolved(problem, Solution(u)) if problem.weights.any() else None
    return None


def unregularized(whole: BindingProblem, point: PointRecord) -> PointRecord:
    """Stiffened further on its own mesh, for as long as its error is a breach beyond the tolerance."""
    for _ in range(_MOST_FURTHER):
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
