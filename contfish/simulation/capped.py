"""The greatest value of a function on a box, where other functions may not be positive."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from contfish.simulation.optimum import Box, Merit, highest

_EVALUATIONS = 60  # for each constant
_HALVINGS = 12


class Score(NamedTuple):
    """The value of a trial, and by how much it exceeds each cap."""

    merit: float
    """It is −∞ where it has no value."""
    excesses: np.ndarray
    """None may be positive. Each is of a size near 1 far from its limit."""

    @property
    def excess(self) -> float:
        return float(self.excesses.max(initial=0.0)) if self.merit > -np.inf else np.inf


Trial = Callable[[np.ndarray], Score]
"""It is asked again for points that it has seen, so it should remember them."""


def barred(trial: Trial) -> Merit:
    """The merit, with no value where a limit is exceeded."""
    return lambda x: -np.inf if trial(x).excess > 0 else trial(x).merit


def highest_within(trial: Trial, box: Box, accuracy: float) -> np.ndarray | None:
    """Roughly. If all samples exceed a limit, the point with the least excess. None if it has a value nowhere."""
    found = highest(barred(trial), box, accuracy)
    return highest(lambda x: -trial(x).excess, box, accuracy) if found is None else found


def polished(trial: Trial, box: Box, start: np.ndarray, reach: float, accuracy: float) -> np.ndarray:
    """The best point near the start that keeps the limits or, if none does, the one that exceeds them least.

    By COBYQA, a trust-region method on quadratic models that needs no derivative (Ragonneau 2022). `reach` and
    `accuracy` are its first and its last radius, relative to each constant's size.
    """
    sizes, first, seen = np.maximum(box.sizes(start), (box.high - box.low) / 100), trial(start), [start]
    if first.merit == -np.inf:
        return start

    def moved(shift: np.ndarray) -> np.ndarray:
        """What only rounding keeps from a side is on it."""
        x, near = start + sizes * shift, 1e-12 * sizes
        return np.where(x < box.low + near, box.low, np.where(x > box.high - near, box.high, x))

    def at(shift: np.ndarray) -> Score:
        seen.append(moved(shift))
        found = trial(seen[-1])
        return found if found.merit > -np.inf else Score(first.merit - abs(first.merit), np.ones(len(first.excesses)))

    limits = [NonlinearConstraint(lambda shift: at(shift).excesses, -np.inf, 0.0)] if len(first.excesses) else []
    last = minimize(
        lambda shift: (first.merit - at(shift).merit) / (abs(first.merit) or 1.0),
        np.zeros(len(start)),
        method="COBYQA",
        bounds=Bounds((box.low - start) / sizes, (box.high - start) / sizes),
        constraints=limits,
        options={"initial_tr_radius": reach, "final_tr_radius": accuracy, "maxfev": _EVALUATIONS * len(start)},
    )

    def best() -> np.ndarray:
        return min(seen, key=lambda x: (trial(x).excess, -trial(x).merit))

    # The method may end just beyond a limit. The way back to the best point within them crosses it.
    within, beyond = best(), moved(last.x)
    for _ in range(_HALVINGS if trial(within).excess <= 0 < trial(beyond).excess else 0):
        if (np.abs(beyond - within) <= accuracy * sizes).all():
            break
        seen.append(middle := (within + beyond) / 2)
        within, beyond = (within, middle) if trial(middle).excess > 0 else (middle, beyond)
    return best()
