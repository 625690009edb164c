"""What can be reached by the horizon: each state's extremes, and the outline of two states together.

Each point is the end of a policy that was found by bounded ascent, so it errs towards the inside.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from contfish.control.finite.steering import Steering
from contfish.errors import ComputationError
from contfish.progress import Listener

Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""Maps end states to a number of about unit size, and its gradient."""

_MOST_STEPS = 40_000
_MOST_CELLS = 1500
_SIDE = 0.04  # the longest side of an outline, relative to the two ranges
_MOST_CORNERS = 200
_ASCENT = {"ftol": 1e-11, "gtol": 1e-8, "maxiter": 150}


@dataclass(frozen=True, eq=False)
class ReachedState:
    """An end state, and the controls that lead to it."""

    end: np.ndarray
    fractions: np.ndarray
    error: float = np.nan


class Reach:
    """Extreme end states, by L-BFGS-B on piecewise constant controls, from several guesses."""

    def __init__(self, steering: Steering, controls: int, tolerance: float, say: Listener) -> None:
        random, shape = np.random.default_rng(0), (steering.cells.elements, controls)
        halves = np.arange(shape[0])[:, None] < shape[0] / 2 + np.zeros(controls)
        self._guesses = [*(np.full(shape, fraction) for fraction in (0.5, 0.0, 1.0)), 1.0 * halves, 1.0 - halves]
        self._guesses += [np.zeros(shape) + random.random(controls) for _ in range(2)]
        self._tolerance, self._say = tolerance, say
        self._steering = self._resolved(steering, self._guesses)
        sizes = np.abs([steering.start, *(self._steering.end(guess)[0] for guess in self._guesses)]).max(axis=0)
        self._sizes = np.where(sizes > 0, sizes, 1.0)

    def extreme(self, state: int, sign: int) -> ReachedState:
        """The greatest end of a state, or for a sign of −1 the least. Cells are halved until it settles."""
        steering = self._steering
        direction = sign * (np.arange(len(steering.start)) == state) / self._sizes
        best, error = _best(steering, _towards(direction), self._guesses), np.inf
        while error > self._tolerance and steering.cells.elements < _MOST_CELLS:
            fractions = np.repeat(best.fractions, 2, axis=0)
            steering = self._resolved(replace(steering, cells=steering.cells.divided(2)), [fractions])
            finer = _best(steering, _towards(direction), [fractions])
            best, error = finer, abs(direction @ (finer.end - best.end))
        return replace(best, error=error)

    def outline(self, pair: list[int], spans: np.ndarray) -> list[ReachedState]:
        """Anticlockwise. Between two corners, the next is the end nearest to a point just outside their side."""
        scale = np.zeros((2, len(self._sizes)))
        scale[[0, 1], pair] = 1 / np.maximum(spans, 1e-6 * self._sizes[pair])
        angles = np.pi / 8 * (1 + 2 * np.arange(8))
        directions = np.column_stack([np.cos(angles), np.sin(angles)]) @ scale
        corners = [_best(self._steering, _towards(direction), self._guesses) for direction in directions]
        i = 0
        while i < len(corners) < _MOST_CORNERS:
            self._say(f"outlining what can be reached: corner {i + 1}")
            if between := self._between(corners[i], corners[(i + 1) % len(corners)], scale):
                corners.insert(i + 1, between)
            else:
                i += 1
        sides = pairwise([corners[-1], *corners])
        return [b for a, b in sides if np.abs(scale @ (a.end - b.end)).max() > 1e-6] or corners[:1]

    def _between(self, a: ReachedState, b: ReachedState, scale: np.ndarray) -> ReachedState | None:
        first, last = scale @ a.end, scale @ b.end
        side = last - first
        if np.hypot(*side) < _SIDE:
            return None
        aim = (first + last) / 2 + 0.5 * np.array([side[1], -side[0]])

        def loss(end: np.ndarray) -> tuple[float, np.ndarray]:
            miss = (scale @ end - aim) / np.hypot(*side)
            return float(miss @ miss), 2 * miss @ scale / np.hypot(*side)

        for guess in ((a.fractions + b.fractions) / 2, a.fractions, b.fractions):
            found = _best(self._steering, loss, [guess])
            if max(np.hypot(*(scale @ found.end - corner)) for corner in (first, last)) < 0.97 * np.hypot(*side):
                return found
        return None

    def _resolved(self, steering: Steering, policies: Iterable[np.ndarray]) -> Steering:
        """With as many steps in each cell as these policies need."""
        policies, before = list(policies), None
        for finer in _doubled(steering):
            ends = np.array([finer.end(fractions)[0] for fractions in policies])
            sizes = np.maximum(np.abs(ends).max(axis=0), np.abs(steering.start))
            if before is not None and (np.abs(ends - before) <= self._tolerance / 3 * sizes).all():
                return replace(finer, steps=finer.steps // 2)
            before = ends
        raise ComputationError(
            f"{steering.galerkin.space.spec.source}: its end states do not settle within {_MOST_STEPS:,} time steps. "
            "Under some policy it is very stiff, grows without bound, or is not defined."
        )


def _doubled(steering: Steering) -> Iterator[Steering]:
    while steering.steps * steering.cells.elements <= _MOST_STEPS:
        yield steering
        steering = replace(steering, steps=2 * steering.steps)


def _towards(direction: np.ndarray) -> Loss:
    return lambda end: (-float(direction @ end), -direction)


def _best(steering: Steering, loss: Loss, guesses: Iterable[np.ndarray]) -> ReachedState:
    """Multiplied by the number of cells, the gradient in each is of about unit size."""
    count = steering.cells.elements

    def objective(flat: np.ndarray) -> tuple[float, np.ndarray]:
        end, gradients = steering.end(flat.reshape(count, -1))
        value, slope = loss(end)
        return count * value if np.isfinite(value) else 1e300, count * np.nan_to_num(
            slope @ gradients.reshape(len(end), -1)
        )

    def ascent(guess: np.ndarray) -> OptimizeResult:
        return minimize(objective, guess.ravel(), jac=True, method="L-BFGS-B", bounds=Bounds(0, 1), options=_ASCENT)

    # A run may stop early on a poor picture of the curvature, so the best one starts afresh.
    fractions = ascent(min(map(ascent, guesses), key=lambda run: run.fun).x).x.reshape(count, -1)
    return ReachedState(steering.end(fractions)[0], fractions)
