"""Damped Newton's method at a fixed parameter, for starts that may be far from any solution.

Progress is judged by the size of the next correction, field by field, so no unit matters.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np

from contfish.continuation.system import System
from contfish.linear.vectors import greatest

CONVERGED = 1e-10
ROUNDING = 1e-7  # a correction this small that no longer shrinks is rounding error
_CLOSE = 1e-4
LEAST_DAMPING = 1e-4
_POLISHING = 4
_SHARES = 1e-4 * np.sqrt([1, 2, 3, 5, 7, 11, 13])

Deflation = Callable[[np.ndarray, np.ndarray], float]
"""Maps a point and its Newton step to the factor on that step which steers it off known solutions."""


def by_field(u: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """For each field, its greatest magnitude."""
    if not (last := fields[fields.argmax()]):
        return np.array([greatest(u)])
    sizes = np.zeros(last + 1)
    if last + 1 == len(u):  # as in an ODE
        sizes[fields] = np.abs(u)
        return sizes
    np.maximum.at(sizes, fields, np.abs(u))
    return sizes


def field_sizes(u: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """For each unknown, the greatest magnitude in its field."""
    return by_field(u, fields).take(fields)


@np.errstate(all="ignore")
def newton(
    system: System,
    guess: np.ndarray,
    p: float,
    iterations: int = 100,
    deflation: Deflation | None = None,
    suffices: Callable[[np.ndarray], bool] | None = None,
) -> np.ndarray | None:
    """Return a solution, or None: never a point that has not converged, unless it is close to one and `suffices`."""
    u, fields = guess, system.fields
    residual = system.residual(u, p)
    largest = by_field(u, fields)
    damping = 1.0
    for _ in range(iterations):
        jacobian = system.jacobian(u, p)
        step = -jacobian.solve(residual)
        if not greatest(changes := by_field(step, fields)) < np.inf:
            return None if residual.any() else u
        # A field that tends to 0 is measured against what it has been, and against the others' rounding.
        own = by_field(u, fields)
        largest = np.maximum(largest, own)
        scale = np.maximum(np.maximum(own, 1e-4 * largest), 1e-7 * greatest(own))
        scale = (np.maximum(scale, 1e-2 * changes) + 1e-300)[fields]
        size = greatest(relative := step / scale)
        if suffices and size < _CLOSE and suffices(u + step):
            return u + step
        if size < CONVERGED:
            if (solution := _confirmed(system, u + step, step, p)) is not None:
                return solution
            largest = np.zeros_like(largest)  # an excursion far out had made the measure too lax
            u, residual = u + step, system.residual(u + step, p)
            continue
        factor = deflation(u, step) if deflation else 1.0
        length = sqrt(relative.dot(relative))
        damping = min(1.0, 4 * damping)
        while True:
            trial = u + damping * factor * step
            residual = system.residual(trial, p)
            relative = jacobian.solve(residual) / scale
            following = sqrt(relative.dot(relative))
            if following < (1 - damping / 4) * length or (abs(factor - 1) > 0.1 and following < 4 * length):
                break
            if size < ROUNDING:
                return _confirmed(system, u, step, p)
            damping /= 2
            if damping < LEAST_DAMPING:
                return None
        u = trial
    return None


def _confirmed(system: System, u: np.ndarray, step: np.ndarray, p: float) -> np.ndarray | None:
    """A field whose last step was not small beside its present size must be 0, and u a solution with it so."""
    unsettled = field_sizes(step, system.fields) > ROUNDING * field_sizes(u, system.fields)
    u = np.where(unsettled, 0.0, u)
    own = field_sizes(u, system.fields)
    scale = np.maximum(own, 1e-6 * own.max()) + 1e-300
    residual = system.residual(u, p) if unsettled.any() else np.zeros(len(u))
    if residual.any() and not (np.abs(system.jacobian(u, p).solve(residual)) <= ROUNDING * scale).all():
        return None
    return _polished(system, u, p, scale)


def _polished(system: System, u: np.ndarray, p: float, scale: np.ndarray) -> np.ndarray | None:
    """Solve each field to its own size, however small. One that never settles is 0 but for rounding."""
    for _ in range(_POLISHING):
        residual = system.residual(u, p)
        if not np.isfinite(residual).all():
            return None
        step = -system.jacobian(u, p).solve(residual)
        own, change = field_sizes(u, system.fields), field_sizes(step, system.fields)
        singular = not (change < 10 * ROUNDING * scale).all()
        if singular or (change <= CONVERGED * own).all():
            break
        u = u + step
    else:
        u = np.where(change > 1e-3 * own, 0.0, u)
    return np.where(mere_rounding(system, u, p), 0.0, u)


@np.errstate(all="ignore")
def mere_rounding(system: System, u: np.ndarray, p: float) -> np.ndarray:
    """The unknowns of the fields that are 0 but for rounding, in whatever units.

    F does not answer a small change of such a field as its Jacobian says, and yet does answer a huge one so.
    """
    if not u.any():
        return np.zeros(len(u), bool)
    jacobian = system.jacobian(u, p)

    def is_linear(change: np.ndarray) -> np.ndarray:
        answer = jacobian.solve(system.residual(u + change, p) - system.residual(u - change, p)) / 2
        return field_sizes(answer - change, system.fields) < 0.1 * field_sizes(change, system.fields)

    # Two rounding errors are often equal, so one small change is not enough.
    doubtful = ~np.all([is_linear(share * u) for share in _SHARES], axis=0) & (field_sizes(u, system.fields) > 0)
    if not doubtful.any():
        return doubtful
    doubtful &= ~is_linear(1e-10 * u)  # it may only lie beside a kink
    return doubtful & (is_linear(1e4 * u * doubtful) | is_linear(1e9 * u * doubtful))
