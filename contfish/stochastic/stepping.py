"""Advance a block of random paths over one interval of time.

The drift is integrated by Heun's method, the noise by Euler's, and the gain by the trapezoid rule. A state whose rate
and noise are proportional to its height above its floor moves in the logarithm of that height: it stays positive,
and for noise σx the scheme is of second order. Any other state is absorbed when it crosses its min, even if it does
so between two steps.
"""

import math

import numpy as np

from contfish.stochastic.compiling import lean
from contfish.stochastic.diffusion import respond
from contfish.stochastic.feedback import look_up

VALUE, UNDISCOUNTED, HELD = range(3)
"""What each path adds up. HELD is 1 once a state has been held at its max."""
FLOOR, CEILING, PROPORTIONAL = range(3)
"""What is known of each state."""

_INSTANT = 1e-7  # of a step: if the model jumps at a step's end, each step sees the drift on its own side


@lean
def brownian(normals: np.ndarray, length: float, w: np.ndarray) -> None:
    """Lévy's construction, from 2^k rows of normals to a row of w more. More rows refine the same path."""
    steps, used = len(normals), 1
    for j in range(w.shape[1]):
        w[0, j], w[steps, j] = 0.0, math.sqrt(length) * normals[0, j]
    half = steps // 2
    while half:
        deviation = math.sqrt(length * half / steps / 2)
        for i in range(half, steps, 2 * half):
            before, middle, after, draws = w[i - half], w[i], w[i + half], normals[used]
            for j in range(len(middle)):
                middle[j] = (before[j] + after[j]) / 2 + deviation * draws[j]
            used += 1
        half //= 2


@lean
def settle(address: int, p: np.ndarray, table: tuple, t: float, n: int, z: np.ndarray, out: np.ndarray) -> None:
    """Set the time and the controls in each row of z, and write the kernel's response."""
    look_up(table[0], table[1], table[2], table[3], t, z)
    for i in range(len(z)):
        z[i, n + 1] = t
        respond(address, z[i], p, out[i], n)


@lean
def advance(
    address: int, p: np.ndarray, table: tuple, states: np.ndarray, discount: float, t: float, dt: float,
    w: np.ndarray, z: np.ndarray, out: np.ndarray, totals: np.ndarray, lives: np.ndarray, work: np.ndarray,
) -> None:  # fmt: skip
    """`w` is times × states × paths, and `out` is the response to `z`, before and after.

    `lives` (states × paths) starts exponentially distributed, and is used up by the hazard of an unseen crossing.
    """
    n, paths = len(states), len(z)
    early, late = _trapezoid(discount, dt)
    for step in range(len(w) - 1):
        factor, later = math.exp(-discount * (t + step * dt)), t + (step + 1) * dt
        _earn(out, n, factor * early, dt / 2, totals)
        for s in range(n):
            floor, ceiling = states[s, FLOOR], states[s, CEILING]
            before, after = w[step, s], w[step + 1, s]
            origins, drifts, noises, guesses = work[s, 0], work[s, 1], work[s, 2], work[s, 3]
            if states[s, PROPORTIONAL]:
                for i in range(paths):
                    origins[i] = z[i, s] - floor
                    noises[i], drifts[i] = _logarithmic(out[i, s], out[i, n + s], origins[i])
                    guesses[i] = origins[i] * _exp(drifts[i] * dt + noises[i] * (after[i] - before[i]))
                    z[i, s] = min(floor + guesses[i], ceiling)
            else:
                for i in range(paths):
                    origins[i], drifts[i], noises[i] = z[i, s], out[i, s], out[i, n + s]
                    guesses[i] = origins[i] + drifts[i] * dt + noises[i] * (after[i] - before[i])
                    z[i, s] = min(max(guesses[i], floor), ceiling)
        settle(address, p, table, later - _INSTANT * dt, n, z, out)
        for s in range(n):
            floor, ceiling = states[s, FLOOR], states[s, CEILING]
            origins, drifts, noises, guesses = work[s, 0], work[s, 1], work[s, 2], work[s, 3]
            for i in range(paths):
                if states[s, PROPORTIONAL]:
                    _, drift = _logarithmic(out[i, s], out[i, n + s], guesses[i])
                    x = floor + guesses[i] * _exp((drift - drifts[i]) * dt / 2)
                else:
                    x = guesses[i] + (out[i, s] - drifts[i]) * dt / 2 if guesses[i] > floor else guesses[i]
                    exponent = 2 * (origins[i] - floor) * (x - floor) / (abs(noises[i] * out[i, n + s]) * dt)
                    if 0 < exponent < 30:
                        lives[s, i] += math.log1p(-math.exp(-exponent))
                    if x < floor or lives[s, i] < 0:
                        x, lives[s, i] = floor, np.inf
                if x > ceiling:
                    x, totals[HELD, i] = ceiling, 1.0
                z[i, s] = x
        settle(address, p, table, later + _INSTANT * dt, n, z, out)
        _earn(out, n, factor * late, dt / 2, totals)


@lean
def _earn(out: np.ndarray, n: int, discounted: float, plain: float, totals: np.ndarray) -> None:
    for i in range(len(out)):
        totals[VALUE, i] += discounted * out[i, 2 * n]
        totals[UNDISCOUNTED, i] += plain * out[i, 2 * n]


@lean
def _trapezoid(discount: float, dt: float) -> tuple[float, float]:
    """The weights of a step's two ends in the discounted integral of a linear function."""
    x = discount * dt
    whole = -math.expm1(-x) / x if x > 0 else 1.0
    late = (whole - math.exp(-x)) / x if x > 1e-4 else 0.5 - x / 3
    return dt * (whole - late), dt * late


@lean
def _logarithmic(rate: float, noise: float, height: float) -> tuple[float, float]:
    """The noise and the drift of log(height), by Itô's formula. A height that has underflowed stays."""
    inverse = 1 / height if height > 1e-300 else 0.0
    return noise * inverse, rate * inverse - (noise * inverse) ** 2 / 2


@lean
def _exp(x: float) -> float:
    """Within 3e-12, and faster than the library's for the small exponents of a step."""
    if abs(x) > 0.1:
        return math.exp(x)
    square = x * x
    return (
        1 + x + square * (1 / 2 + x * (1 / 6) + square * (1 / 24 + x * (1 / 120) + square * (1 / 720 + x * (1 / 5040))))
    )
