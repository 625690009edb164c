"""Newton's method: damped, for a guess that may be far from any solution, and with reused factors, for a close one.

Progress is judged by the size of the next correction, field by field, so no unit matters: the error-oriented methods
of Deuflhard, Newton Methods for Nonlinear Problems (2004).
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from math import sqrt

import numpy as np

from contfish.continuation.failures import Failure
from contfish.continuation.scales import by_field, field_sizes, mere_rounding
from contfish.continuation.system import Rejected, System
from contfish.linear.matrices import Solve
from contfish.linear.vectors import max_norm

CONVERGED = 1e-10
ROUNDING = 1e-7  # a correction this small that no longer shrinks is rounding error
_CLOSE = 1e-4
LEAST_DAMPING = 1e-4
_POLISHING = 4
_SINGULAR = 1e12  # a step this much larger than the solution comes from a pivot that is 0 but for rounding
_RUNAWAY = 1e8  # iterates that have grown by this factor are heading for infinity

_CHORD_ITERATIONS = 16
_BORROWED_ITERATIONS = 7  # more would cost what a factorization does
_CHORD_ROUNDING = 1e-8  # as ROUNDING, close to a solution
_STALE = 1e-6  # factors are as good as fresh within this distance of where they were made
# An unknown that is far below its scale may throw the others off by this much, once, while it is put right.
_DETOUR = 0.02
_FAST = 0.12  # factors are kept while each correction is less than this fraction of the one before
_SLOW = 0.8  # beyond this fraction, the iteration does not converge
_SECANT = 0.4  # up to this fraction, secant updates make up for factors that do not fit

Deflation = Callable[[np.ndarray, np.ndarray], float]
"""Maps a point and its Newton step to the factor on that step which steers it off known solutions."""


@dataclass(frozen=True, eq=False)
class NewtonResult:
    """A solution, or the reason that there is none."""

    last: np.ndarray
    """The last iterate."""
    failure: Failure | None = None

    @property
    def u(self) -> np.ndarray | None:
        """The solution; None after a failure."""
        return None if self.failure else self.last

    def required(self, outcome: str) -> np.ndarray:
        """The solution. After a failure, raises a ComputationError that tells the `outcome` and its cause."""
        if self.failure:
            raise self.failure.error(outcome)
        return self.last


@np.errstate(all="ignore")
def damped_newton(
    system: System,
    guess: np.ndarray,
    p: float,
    iterations: int = 100,
    deflation: Deflation | None = None,
    suffices: Callable[[np.ndarray], bool] | None = None,
) -> NewtonResult:
    """Solve F(u, p) = 0 for u. A solution has converged, unless it is close to one that has and `suffices`."""
    u, fields = guess, system.fields
    residual = system.residual(u, p)
    largest = by_field(u, fields)
    damping, blocked = 1.0, False
    for _ in range(iterations):
        jacobian = system.jacobian(u, p)
        step = -jacobian.solve(residual)
        if not max_norm(changes := by_field(step, fields)) < np.inf:
            if not residual.any():
                return NewtonResult(u)
            if np.isfinite(residual).all():
                return _failed(u, guess, Failure.SINGULAR)
            return NewtonResult(u, Failure.UNDEFINED if u is guess else Failure.LEFT_DOMAIN)
        # A field that tends to 0 is measured against what it has been, and against the others' rounding.
        own = by_field(u, fields)
        largest = np.maximum(largest, own)
        scale = np.maximum(np.maximum(own, 1e-4 * largest), 1e-7 * max_norm(own))
        scale = (np.maximum(scale, 1e-2 * changes) + 1e-300)[fields]
        size = max_norm(relative := step / scale)
        if suffices and size < _CLOSE and suffices(u + step):
            return NewtonResult(u + step)
        if size < CONVERGED:
            if (solution := _confirmed(system, u + step, step, p)) is not None:
                return NewtonResult(solution)
            largest = np.zeros_like(largest)  # an excursion far out had made the measure too lax
            u, residual = u + step, system.residual(u + step, p)
            continue
        factor = deflation(u, step) if deflation else 1.0
        length = sqrt(relative.dot(relative))
        damping, blocked = min(1.0, 4 * damping), False
        while True:
            trial = u + damping * factor * step
            residual = system.residual(trial, p)
            relative = jacobian.solve(residual) / scale
            following = sqrt(relative.dot(relative))
            if is_progress(following / length, damping, factor):
                break
            blocked = blocked or not following < np.inf
            if size < ROUNDING:
                solution = _confirmed(system, u, step, p)
                return _stalled(u, guess, step, blocked) if solution is None else NewtonResult(solution)
            damping /= 2
            if damping < LEAST_DAMPING:
                return _stalled(u, guess, step, blocked)
        u = trial
    return _failed(u, guess, Failure.LEFT_DOMAIN if blocked else Failure.ITERATIONS)


@np.errstate(all="ignore")
def chord(
    residual: Callable[[np.ndarray], np.ndarray],
    factor: Callable[[np.ndarray], Solve],
    guess: np.ndarray,
    scale: np.ndarray,
    accuracy: float,
    borrowed: Solve | None = None,
    project: Callable[[np.ndarray], np.ndarray] = lambda x: x,
    persistent: bool = False,
) -> tuple[np.ndarray, Solve]:
    """The chord method: undamped Newton's method that keeps each factorization for as long as it contracts fast.

    `factor(x)` factors the Jacobian; the `borrowed` factors of a point nearby are tried first. `project` keeps the
    iterates where the equations may be evaluated. Returns the solution close to the guess, to `accuracy` relative
    to `scale`, and the last factors. Raises Rejected as soon as fresh factors fail to contract: their first correction
    must be less than the last of the factors before them, unless the iteration is to be `persistent`.
    """
    x = project(guess)
    if borrowed:
        x, converged = _with_borrowed(residual, _Broyden(borrowed, scale, _SECANT), x, accuracy, project)
        if converged:
            return x, borrowed
    broyden, before, patient, crawling = _Broyden(factor(x), scale), np.inf, True, 0
    moved = 0.0  # since the last factorization
    for _ in range(_CHORD_ITERATIONS):
        step, size = broyden.correction(load := residual(x))
        contraction = size / min(before, 1.0)
        # Stale factors misjudge a nearly neutral mode, and then stagnate as they would on rounding error.
        if size < accuracy or (before / 2 < size < _CHORD_ROUNDING and moved < _STALE):
            return project(x - step), broyden.solve
        if patient and not moved and _SLOW <= contraction < 2 and size < _DETOUR:
            patient = False
        elif not (size if persistent and not moved else contraction) < _SLOW:
            if not (moved and size < np.inf):
                raise Rejected(_cause(load, size))
            broyden, moved = _Broyden(factor(x), scale), 0.0
            continue
        x, moved = project(x - step), moved + size
        if contraction > _FAST and before < np.inf:
            # Close to a regular solution, fresh factors converge at once. At a multiple root they only halve the error.
            if (crawling := crawling + (size < _STALE)) > 2:
                raise Rejected(Failure.SINGULAR)
            broyden, moved = _Broyden(factor(x), scale), 0.0
        before = size
    raise Rejected(Failure.ITERATIONS)


class _Broyden:
    """Broyden's (1965) method: fixed factors, with a secant update for each step that has been taken.

    The updates are applied by a recursion over the steps (Kelley 1995, Iterative Methods for Linear and Nonlinear
    Equations), so the factors are not touched.
    """

    def __init__(self, solve: Solve, scale: np.ndarray, limit: float = _FAST) -> None:
        """A step that is more than the fraction `limit` of the last is not stretched by its secant."""
        self.solve, self._scale, self._limit = solve, scale, limit
        self._steps: list[tuple[np.ndarray, float]] = []  # relative to the scale, each with its square

    def correction(self, residual: np.ndarray) -> tuple[np.ndarray, float]:
        """What to take off the iterate, and its size before the last update, which tells the contraction."""
        step = self.solve(residual) / self._scale
        for (earlier, square), (following, _) in pairwise(self._steps):
            step += earlier.dot(step) / square * following
        size = max_norm(step)
        if self._steps and abs(ratio := self._steps[-1][0].dot(step) / self._steps[-1][1]) < self._limit:
            step /= 1 - ratio
        self._steps.append((step, step.dot(step)))
        return step * self._scale, size


def _with_borrowed(
    residual: Callable[[np.ndarray], np.ndarray],
    broyden: _Broyden,
    guess: np.ndarray,
    accuracy: float,
    project: Callable[[np.ndarray], np.ndarray],
) -> tuple[np.ndarray, bool]:
    """Iterate with the factors of a point nearby. Returns the solution and True, or where fresh ones should start."""
    x, before = guess, np.inf
    for left in reversed(range(_BORROWED_ITERATIONS)):
        step, size = broyden.correction(residual(x))
        # Close to a solution, slow steps tell of a nearly neutral mode, whose error is far greater than they are.
        if not size < min((_SECANT if before > _STALE else _FAST) * before, _FAST):
            return x if size < max(before / 2, _STALE) else guess, False
        x = project(x - step)
        # A step tells the error only once the steps have been seen to shrink.
        if size < accuracy * (1.0 if before < np.inf else 0.01):
            return x, True
        if left < _BORROWED_ITERATIONS - 2 and size * (size / before) ** left > accuracy:  # too slow to get there
            break
        before = size
    return x, False


def _cause(residual: np.ndarray, size: float) -> Failure:
    """Why a correction of this size is no progress."""
    if not np.isfinite(residual).all():
        return Failure.LEFT_DOMAIN
    return Failure.STALLED if size < _SINGULAR else Failure.SINGULAR


def is_progress(contraction: float, damping: float, deflation: float) -> bool:
    """The natural monotonicity test: whether a damped step has shrunk the next correction enough, to `contraction`.

    A step that deflation has stretched or reversed is meant to climb out of a known solution's basin, and may grow it.
    """
    return contraction < 1 - damping / 4 or (abs(deflation - 1) > 0.1 and contraction < 4)


def _stalled(u: np.ndarray, guess: np.ndarray, step: np.ndarray, blocked: bool) -> NewtonResult:
    """Why no part of the step makes progress. It is `blocked` if some part of it leaves the equations' domain."""
    if max_norm(step) > _SINGULAR * (max(max_norm(u), max_norm(guess)) or 1.0):
        return _failed(u, guess, Failure.SINGULAR)
    return _failed(u, guess, Failure.LEFT_DOMAIN if blocked else Failure.STALLED)


def _failed(u: np.ndarray, guess: np.ndarray, failure: Failure) -> NewtonResult:
    """Far out, a Jacobian underflows and a residual overflows: the cause is then that the iterates went there."""
    return NewtonResult(u, Failure.DIVERGED if 0 < _RUNAWAY * max_norm(guess) < max_norm(u) else failure)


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
        step = -(jacobian := system.jacobian(u, p)).solve(residual)
        own, change = field_sizes(u, system.fields), field_sizes(step, system.fields)
        singular = not (change < 10 * ROUNDING * scale).all()
        if singular or (change <= CONVERGED * own).all():
            break
        u = u + step
    else:
        u = np.where(change > 1e-3 * own, 0.0, u)
        jacobian = system.jacobian(u, p)
    return np.where(mere_rounding(system, u, p, jacobian), 0.0, u)
