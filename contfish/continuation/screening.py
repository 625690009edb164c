"""Damped Newton's method from many starts at once, which tells a search the few that are worth its care.

It takes the steps of `contfish.continuation.newton`. All starts share each call of the equations, and compiled loops
do the rest, so a start costs little more than its arithmetic.
"""

from typing import NamedTuple, Protocol

import numpy as np

from contfish.continuation.newton import LEAST_DAMPING, ROUNDING
from contfish.linear import bands
from contfish.linear.compiling import compiler
from contfish.linear.factors import EPSILON, SWEEPS

_RUNNING, _MOVED, _CONVERGED, _FAILED = range(4)
_compiled = compiler()


class Stacked(Protocol):
    """Equations that take points × unknowns."""

    def residuals(self, u: np.ndarray) -> np.ndarray: ...

    def bands(self, u: np.ndarray) -> np.ndarray:
        """The Jacobians, each as in `contfish.linear.bands`."""


class Repulsion(NamedTuple):
    """Known solutions, in rows, and the scale of each unknown in the distance from them."""

    solutions: np.ndarray
    sizes: np.ndarray


@np.errstate(all="ignore")
def screened(
    system: Stacked,
    fields: np.ndarray,
    guesses: np.ndarray,
    iterations: int,
    accuracy: float,
    repulsion: Repulsion | None = None,
    repelled: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Where each start has gone, and whether it has converged. The `repelled` ones are deflated.

    A step that has to be shortened counts among the `iterations` once more.
    """
    count, size = guesses.shape
    u, trial, residuals = guesses.copy(), guesses.copy(), np.array(system.residuals(guesses))
    status = np.where(np.isfinite(residuals).all(axis=1), _MOVED, _FAILED)
    steps, scales, largest = np.zeros((count, size)), np.ones((count, size)), np.zeros((count, fields.max() + 1))
    progress, factors = np.ones((count, 4)), tuple[np.ndarray, ...]()
    known, sizes = repulsion or Repulsion(np.zeros((0, size)), np.ones(size))
    repelled = np.zeros(count, bool) if repelled is None else repelled
    iterates = u, trial, residuals, steps, scales, progress, status
    for _ in range(iterations):
        if len(moved := (status == _MOVED).nonzero()[0]):
            jacobians = system.bands(u[moved])
            factors = factors or _room_for_factors(count, size, jacobians.shape[2] // 2)
            _step(moved, jacobians, iterates, factors, fields, largest, accuracy, known, sizes, repelled)
        if not len(running := (status == _RUNNING).nonzero()[0]):
            break
        _judge(running, np.ascontiguousarray(system.residuals(trial[running])), iterates, factors)
    return u, status == _CONVERGED


def _room_for_factors(count: int, size: int, width: int) -> tuple[np.ndarray, ...]:
    lu, exchanges = np.empty((count, size, 3 * width + 1)), np.empty((count, size), np.uintp)
    return lu, exchanges, np.empty(count, np.intp), np.empty((count, size)), np.empty((count, size))


@_compiled
def _step(
    moved: np.ndarray, jacobians: np.ndarray, iterates: tuple, factors: tuple, fields: np.ndarray,
    largest: np.ndarray, accuracy: float, known: np.ndarray, sizes: np.ndarray, repelled: np.ndarray,
) -> None:  # fmt: skip
    """Take Newton's step at each start that has moved. `progress` has its damping, deflation, size and length."""
    u, trial, residuals, steps, scales, progress, status = iterates
    for index in range(len(moved)):
        k = moved[index]
        size = np.nan
        if _factor(jacobians[index], factors, k):
            _correction(factors, k, residuals[k], steps[k])
            _scale(u[k], steps[k], fields, largest[k], scales[k])
            size, progress[k, 3] = _norms(steps[k], scales[k])
        if not size < np.inf:
            status[k] = _FAILED
            continue
        status[k] = _CONVERGED if size < accuracy else _RUNNING
        progress[k, 0], progress[k, 2] = min(1.0, 4 * progress[k, 0]), size
        progress[k, 1] = _deflation(u[k], steps[k], known, sizes) if repelled[k] else 1.0
        for i in range(u.shape[1]):
            trial[k, i] = u[k, i] + progress[k, 0] * progress[k, 1] * steps[k, i]
            u[k, i] += steps[k, i] if size < accuracy else 0.0


@_compiled
def _judge(running: np.ndarray, found: np.ndarray, iterates: tuple, factors: tuple) -> None:
    """Move to each trial from which the next correction is shorter (Deuflhard 2004), and halve the other steps."""
    u, trial, residuals, steps, scales, progress, status = iterates
    following = np.empty(u.shape[1])
    for index in range(len(running)):
        k = running[index]
        damping, deflation, size, length = progress[k, 0], progress[k, 1], progress[k, 2], progress[k, 3]
        _correction(factors, k, found[index], following)
        ratio = _norms(following, scales[k])[1] / length
        if ratio < 1 - damping / 4 or (abs(deflation - 1) > 0.1 and ratio < 4):
            status[k] = _MOVED
            for i in range(u.shape[1]):
                u[k, i], residuals[k, i] = trial[k, i], found[index, i]
            continue
        progress[k, 0] = damping = damping / 2
        status[k] = _CONVERGED if size < ROUNDING else _FAILED if damping < LEAST_DAMPING else _RUNNING
        for i in range(u.shape[1]):
            trial[k, i] = u[k, i] + damping * deflation * steps[k, i]


@_compiled
def _factor(jacobian: np.ndarray, factors: tuple, k: int) -> bool:
    all_lu, all_exchanges, reaches, all_rows, all_columns = factors
    rows, columns, finite = bands.equilibrated(jacobian, SWEEPS)
    if finite:
        lu, exchanges, reaches[k] = bands.factored(jacobian, rows, columns, EPSILON)
        for j in range(len(lu)):
            all_exchanges[k, j], all_rows[k, j], all_columns[k, j] = exchanges[j], rows[j], columns[j]
            for i in range(lu.shape[1]):
                all_lu[k, j, i] = lu[j, i]
    return finite


@_compiled
def _correction(factors: tuple, k: int, residual: np.ndarray, step: np.ndarray) -> None:
    lu, exchanges, reaches, rows, columns = factors
    for i in range(len(step)):
        step[i] = -rows[k, i] * residual[i]
    bands.substituted(lu[k], exchanges[k], reaches[k], step)
    for i in range(len(step)):
        step[i] *= columns[k, i]


@_compiled
def _scale(u: np.ndarray, step: np.ndarray, fields: np.ndarray, largest: np.ndarray, scale: np.ndarray) -> None:
    """A field that tends to 0 is measured against what it has been, and against the others' rounding."""
    own, greatest = np.zeros(len(largest)), 0.0
    for i in range(len(u)):
        f = fields[i]
        largest[f], greatest = max(largest[f], abs(u[i])), max(greatest, abs(u[i]))
        own[f] = max(own[f], max(abs(u[i]), 1e-2 * abs(step[i])))
    for i in range(len(u)):
        scale[i] = max(own[fields[i]], max(1e-4 * largest[fields[i]], 1e-7 * greatest)) + 1e-300


@_compiled
def _norms(step: np.ndarray, scale: np.ndarray) -> tuple[float, float]:
    """The maximum norm, and the Euclidean one. Both are NaN if the step is not finite."""
    greatest = squares = 0.0
    for i in range(len(step)):
        greatest, squares = max(greatest, abs(step[i] / scale[i])), squares + (step[i] / scale[i]) ** 2
    return greatest + 0 * squares, squares**0.5


@_compiled
def _deflation(u: np.ndarray, step: np.ndarray, known: np.ndarray, sizes: np.ndarray) -> float:
    """As `Known.deflation`."""
    slope = 0.0
    for row in range(len(known)):
        square = along = 0.0
        for i in range(len(u)):
            offset = (u[i] - known[row, i]) / sizes[i]
            square, along = square + offset * offset, along + offset * step[i] / sizes[i]
        slope -= 2 * along / (square * (1 + square))
    return min(max(1 / (1 - slope), -10.0), 10.0)
