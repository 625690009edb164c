"""The greatest value of a function on a box: survey it, climb its best hills, and solve for the highest top."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

Merit = Callable[[np.ndarray], float]
"""It is −∞ where it has no value."""

_HILLS = 4
_STEPS = (5e-3, 2e-4)  # of differences, relative to each constant's size


@dataclass(frozen=True)
class Box:
    """The ranges of the constants that are chosen."""

    low: np.ndarray
    high: np.ndarray

    def at(self, angles: np.ndarray) -> np.ndarray:
        """The point at these angles.

        Any angles give a point of the box, and an optimum on its side is a smooth one in them.
        """
        return np.clip(self.low + (self.high - self.low) * np.sin(angles) ** 2, self.low, self.high)

    def angles(self, x: np.ndarray) -> np.ndarray:
        return np.arcsin(np.sqrt((x - self.low) / (self.high - self.low)))

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """What errors are relative to: each constant itself, but no more than its range, and not 0."""
        width = self.high - self.low
        return np.minimum(np.maximum(np.abs(x), np.where(self.low * self.high > 0, 0.0, 1e-3 * width)), width)

    def inside(self, x: np.ndarray) -> np.ndarray:
        return (self.low < x) & (x < self.high)


def highest(merit: Merit, box: Box, accuracy: float = 1e-3) -> np.ndarray | None:
    """Roughly. None if it has a value nowhere."""
    tops = [climb(merit, box, x, reach, accuracy) for x, reach in _hills(merit, box)]
    return max(tops, key=merit, default=None)


def climb(merit: Merit, box: Box, x: np.ndarray, reach: float, accuracy: float) -> np.ndarray:
    """Climb to a local optimum by the simplex method, which needs no smoothness.

    What ends beside a side of the box is tried on it.
    """
    start = box.angles(x)
    resolution = accuracy * float(np.sqrt(box.sizes(x) / (box.high - box.low)).min())
    simplex = np.vstack([start, start + reach * np.eye(len(x))])
    options = {"initial_simplex": simplex, "xatol": resolution, "fatol": np.inf, "maxfev": 300 * len(x)}
    with np.errstate(invalid="ignore"):
        x = box.at(minimize(lambda angles: -merit(box.at(angles)), start, method="Nelder-Mead", options=options).x)
    for side in (box.low, box.high):
        for i in np.flatnonzero(np.abs(x - side) < 1e-3 * box.sizes(x)):
            moved = np.where(np.arange(len(x)) == i, side, x)
            x = moved if merit(moved) >= merit(x) - 1e-9 * abs(merit(x)) else x
    return x


def summit(coarse: Merit, fine: Merit, box: Box, x: np.ndarray, tolerance: float) -> tuple[np.ndarray, float] | None:
    """Solve for a vanishing gradient near x, in the constants that are not on a side. None at a corner or a plateau.

    The relative error that comes with it is the move from the coarse merit to the fine one, with half the step.
    """
    inwards = np.diag(_STEPS[0] * box.sizes(x) * np.where(x == box.low, 1, -1))[~box.inside(x)]
    if any(coarse(x + step) >= coarse(x) for step in inwards):
        return None
    if not box.inside(x).any():
        return x, 0.0
    tops = []
    for step in _STEPS:
        lengths = np.minimum(step * box.sizes(x), np.minimum(x - box.low, box.high - x) / 4)
        if top := _newton(coarse, fine, x, np.diag(lengths)[box.inside(x)]):
            tops.append((top[0], float(np.abs(top[1] / box.sizes(x)).max())))
            if tops[-1][1] <= tolerance:
                break
    return min(tops, key=lambda top: top[1], default=None)


@np.errstate(invalid="ignore")
def _newton(coarse: Merit, fine: Merit, start: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The top and the last move to it. At a corner, that is no small fraction of the step."""
    curvature = _curvature(coarse, start, steps)
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature).max() >= 0:
        return None
    x, before = start, np.inf
    for _ in range(6):
        move = -np.linalg.solve(curvature, _slopes(coarse, x, steps))
        x, size = x + move @ steps, np.abs(move).max()
        if not (np.abs(x - start) <= 2 * steps.sum(axis=0)).all():
            return None
        if not 1e-3 < size < before / 2:
            break
        before = size
    move = -np.linalg.solve(curvature, 2 * _slopes(fine, x, steps / 2))
    return (x + move @ steps, move @ steps) if np.abs(move).max() < 0.01 else None


def _hills(merit: Merit, box: Box) -> Iterator[tuple[np.ndarray, float]]:
    """The best samples that no neighbour beats, each with half the mean angle to its neighbours.

    Further samples crowd towards the low ends, since a range may span orders of magnitude.
    """
    count = len(box.low)
    even = qmc.Sobol(count, scramble=False).random_base2(min(4 + count, 9))
    fractions = np.unique(np.vstack([even, np.ones(count), even[: len(even) // 2] ** 5]), axis=0)
    angles = np.arcsin(np.sqrt(fractions))
    merits = np.array([merit(box.at(each)) for each in angles])
    climbed = 0
    for i in np.argsort(-merits, kind="stable"):
        distances = np.linalg.norm(angles - angles[i], axis=1)
        near = _neighbours(angles, i, np.argsort(distances)[1 : 8 * count + 1])
        beaten = (merits[near] > merits[i]) | ((merits[near] == merits[i]) & (near < i))
        if climbed < _HILLS and np.isfinite(merits[i]) and not beaten.any():
            climbed += 1
            yield box.at(angles[i]), float(distances[near].mean()) / 2


def _neighbours(places: np.ndarray, i: int, nearest: np.ndarray) -> np.ndarray:
    """Those of the nearest places that have no other between them and place i (Gabriel and Sokal 1969).

    Where samples crowd, the very nearest may all lie on one side, and a slope would pass for a hill.
    """
    offsets = places[nearest] - places[i]
    products = offsets @ offsets.T
    return nearest[(products <= products.diagonal()).all(axis=1)]


def _slopes(merit: Merit, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Per step, of fourth order."""
    return np.array([8 * (merit(x + h / 2) - merit(x - h / 2)) - merit(x + h) + merit(x - h) for h in steps]) / 6


def _curvature(merit: Merit, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
    def bend(h: np.ndarray) -> float:
        return merit(x + h) + merit(x - h) - 2 * merit(x)

    matrix = np.diag([bend(h) for h in steps])
    for i, j in combinations(range(len(steps)), 2):
        matrix[i, j] = matrix[j, i] = (bend(steps[i] + steps[j]) - matrix[i, i] - matrix[j, j]) / 2
    return matrix
