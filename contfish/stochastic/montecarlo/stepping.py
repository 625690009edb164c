"""Advance blocks of random paths over one interval of time.

The drift and the gain are integrated by Heun's method, and the noise by Euler's. Drift and gain share their stages, so
that an on/off policy is paid for just the catch that it takes. A state whose rate and noise are proportional to its
height above its floor moves in the logarithm of that height: it stays positive, and for noise σx the scheme is of
second order. Any other state is absorbed when it crosses its min, even if it does so between two steps. The chance
that a watched condition has held between two steps is that of a Brownian bridge too (Gobet 2000).
"""

import math
from typing import NamedTuple

import numpy as np

from contfish.kernels.calling import call
from contfish.stochastic.compiling import lean
from contfish.stochastic.diffusion import respond
from contfish.stochastic.feedback import FeedbackTable, look_up
from contfish.stochastic.montecarlo import brownian

VALUE, UNDISCOUNTED, HELD, FACTOR, HAZARDS = range(5)
"""What each path adds up. HELD is 1 once a state has been held at its max, and FACTOR is that of a discount that moves.
From HAZARDS on, a row for each watched condition: minus the logarithm of the chance that it has not yet held."""

_INSTANT = 1e-7  # of a step: if the model jumps at a step's end, each step sees the drift on its own side
_ROUNDING = 1e-12  # of the time
_UNSEEN = 30  # a crossing with the chance exp(−30) does not count
_NOISELESS = 1e50  # a distance beyond this is one that no noise shortens


class Loop(NamedTuple):
    """A diffusion under its policy."""

    batch: int
    single: int
    """The addresses of its kernels for a block and for one place."""
    table: FeedbackTable
    floors: np.ndarray
    ceilings: np.ndarray
    proportional: np.ndarray
    discount: float
    """It is 0 if it moves."""
    is_moving: bool
    """Whether the block's kernel writes the discount after the gain. Last it writes each condition's distance."""
    rows: np.ndarray
    """Where the kernel for one place writes each row of the block's."""


class Paths(NamedTuple):
    """The state of all paths. Each array is blocks × rows × lanes."""

    z: np.ndarray
    out: np.ndarray
    """The response to z."""
    totals: np.ndarray
    lives: np.ndarray
    """For each state. They start exponentially distributed, and the hazard of an unseen crossing uses them up."""
    rises: np.ndarray
    """How far each Brownian path has yet to rise in the present interval. It is blocks × (states × lanes)."""


class ThreadBuffers(NamedTuple):
    """What each thread needs for itself."""

    p: np.ndarray
    z: np.ndarray
    out: np.ndarray
    """For one place."""
    w: np.ndarray
    """Times × (states × lanes)."""
    stage: np.ndarray
    """States × (origin, drift, noise, prediction) × lanes."""
    distances: np.ndarray
    """From each condition, at the start of a step."""
    spent: np.ndarray
    """For each lane, how much of its lives a step has used up."""


@lean
def advance(
    loop: Loop, paths: Paths, scratch: ThreadBuffers, first: int, last: int, count: int,
    key: np.uint64, knots: np.ndarray, certain: np.ndarray, since: int, until: int,
) -> None:  # fmt: skip
    """Move `count` lanes of the blocks from `first` up to `last` from one of an interval's `knots` to a later one.

    Where the Brownian paths are at the interval's end does not depend on the knots. `certain` holds the states that
    are known beforehand at both ends of each piece, and NaN for the others.
    """
    w, end = scratch.w, knots[-1]
    for block in range(first, last):
        stream, rises = brownian.mixed(key, block), paths.rises[block]
        if not since:
            brownian.fill(stream, end - knots[0], w)
            for j in range(len(rises)):
                rises[j] = w[len(w) - 1, j]
        for piece in range(since, until):
            t, length = knots[piece], knots[piece + 1] - knots[piece]
            if len(knots) > 2:
                brownian.fill(brownian.mixed(~stream, piece), length, w)
                brownian.bridge(w, length / (end - t), rises)
            _cross(loop, paths, scratch, block, count, t, length, certain[piece])


@lean
def _cross(
    loop: Loop,
    paths: Paths,
    scratch: ThreadBuffers,
    block: int,
    count: int,
    t: float,
    length: float,
    certain: np.ndarray,
) -> None:
    """Take a block's steps between two knots, each from the response on its own side of a knot."""
    n, lanes, steps = len(loop.floors), paths.z.shape[2], len(scratch.w) - 1
    dt = length / steps
    early, late = _trapezoid(loop.discount, dt)
    z, out, totals = paths.z[block], paths.out[block], paths.totals[block]
    watched, spent = len(scratch.distances), scratch.spent[:count]
    instant = min(max(_INSTANT * dt, _ROUNDING * (t + length)), dt / 4)
    _impose(certain[0], count, z)
    _settle(loop, scratch, t + instant, count, z, out)
    for step in range(steps):
        factor, later = math.exp(-loop.discount * (t + step * dt)), t + (step + 1) * dt
        _earn(out[2 * n, :count], factor * early, dt / 2, totals)
        if loop.is_moving:
            _discount(out[2 * n + 1, :count], dt / 2, totals[FACTOR])
        for j in range(watched):
            for i in range(count):
                scratch.distances[j, i], spent[i] = out[len(out) - watched + j, i], 0.0
        for s in range(n):
            before, after = scratch.w[step, s * lanes :], scratch.w[step + 1, s * lanes :]
            _predict(loop, s, dt, before, after, z[s, :count], out[s], out[n + s], scratch.stage[s])
        if step == steps - 1:
            _impose(certain[1], count, z)
        _settle(loop, scratch, later - instant, count, z, out)
        if loop.is_moving:
            _discount(out[2 * n + 1, :count], dt / 2, totals[FACTOR])
        _earn(out[2 * n, :count], factor * late, dt / 2, totals)
        for s in range(n):
            _correct(loop, s, dt, z[s, :count], out[s], out[n + s], scratch.stage[s], paths.lives[block, s], spent)
            _hold(z[s, :count], loop.ceilings[s], totals[HELD])
        _settle(loop, scratch, later + instant, count, z, out)
        for j in range(watched):
            _watch(scratch.distances[j], out[len(out) - watched + j], dt, spent, totals[HAZARDS + j])


@lean
def _watch(before: np.ndarray, after: np.ndarray, dt: float, spent: np.ndarray, hazards: np.ndarray) -> None:
    """Add the hazard of a crossing in a step, given that the path was not absorbed in it, which `spent` some."""
    for i in range(len(spent)):
        exponent = 2 * before[i] * after[i] / dt
        if before[i] < 0 or after[i] < 0:
            hazards[i] = np.inf
        elif exponent < _UNSEEN and 0 < after[i] < _NOISELESS and hazards[i] < np.inf:
            hazards[i] += max(-math.log1p(-math.exp(-exponent)) - spent[i], 0.0)


@lean
def _impose(states: np.ndarray, count: int, z: np.ndarray) -> None:
    for s in range(len(states)):
        for i in range(0 if math.isnan(states[s]) else count):
            z[s, i] = states[s]


@lean
def _settle(loop: Loop, scratch: ThreadBuffers, t: float, count: int, z: np.ndarray, out: np.ndarray) -> None:
    """Set the time and the controls, and write the response. A path with a state at its min is treated by itself."""
    n = len(loop.floors)
    look_up(loop.table, t, count, z)
    times = z[n + 1]
    for i in range(count):
        times[i] = t
    call(loop.batch, count, z, scratch.p, out)
    for s in range(n):
        if loop.proportional[s]:
            continue
        for i in range(count):
            if z[s, i] <= loop.floors[s]:
                for row in range(len(z)):
                    scratch.z[row] = z[row, i]
                respond(loop.single, scratch.z, scratch.p, scratch.out, n)
                for row in range(len(out)):
                    out[row, i] = scratch.out[loop.rows[row]]


@lean
def _predict(
    loop: Loop, s: int, dt: float, before: np.ndarray, after: np.ndarray,
    x: np.ndarray, rates: np.ndarray, noises: np.ndarray, stage: np.ndarray,
) -> None:  # fmt: skip
    floor, ceiling = loop.floors[s], loop.ceilings[s]
    origins, drifts, spreads, guesses = stage[0], stage[1], stage[2], stage[3]
    if loop.proportional[s]:
        for i in range(len(x)):
            noise, drift = _logarithmic(rates[i], noises[i], x[i] - floor)
            drifts[i], guesses[i] = drift, (x[i] - floor) * brownian.exp(drift * dt + noise * (after[i] - before[i]))
        for i in range(len(x)):
            x[i] = ceiling if floor + guesses[i] > ceiling else floor + guesses[i]
    else:
        for i in range(len(x)):
            origins[i], drifts[i], spreads[i] = x[i], rates[i], noises[i]
        for i in range(len(x)):
            guesses[i] = guess = x[i] + rates[i] * dt + noises[i] * (after[i] - before[i])
            x[i] = floor if guess < floor else ceiling if guess > ceiling else guess


@lean
def _correct(
    loop: Loop, s: int, dt: float,
    x: np.ndarray, rates: np.ndarray, noises: np.ndarray, stage: np.ndarray, lives: np.ndarray, spent: np.ndarray,
) -> None:  # fmt: skip
    floor = loop.floors[s]
    origins, drifts, spreads, guesses = stage[0], stage[1], stage[2], stage[3]
    if loop.proportional[s]:
        for i in range(len(x)):
            _, drift = _logarithmic(rates[i], noises[i], guesses[i])
            x[i] = floor + guesses[i] * brownian.exp((drift - drifts[i]) * dt / 2)
        return
    for i in range(len(x)):
        x[i] = guesses[i] + (rates[i] - drifts[i]) * dt / 2 if guesses[i] > floor else guesses[i]
    if floor == -np.inf:
        return
    for i in range(len(x)):
        # A Brownian bridge between these heights touches the floor with probability exp(−exponent).
        exponent = 2 * (origins[i] - floor) * (x[i] - floor) / (abs(spreads[i] * noises[i]) * dt)
        if 0 < exponent < _UNSEEN:
            hazard = -math.log1p(-math.exp(-exponent))
            lives[i], spent[i] = lives[i] - hazard, spent[i] + hazard
        if x[i] < floor or lives[i] < 0:
            x[i], lives[i] = floor, np.inf


@lean
def _hold(x: np.ndarray, ceiling: float, held: np.ndarray) -> None:
    if ceiling < np.inf:
        for i in range(len(x)):
            if x[i] > ceiling:
                x[i], held[i] = ceiling, 1.0


@lean
def _earn(gains: np.ndarray, discounted: float, plain: float, totals: np.ndarray) -> None:
    values, undiscounted, factors = totals[VALUE], totals[UNDISCOUNTED], totals[FACTOR]
    for i in range(len(gains)):
        values[i] += discounted * factors[i] * gains[i]
        undiscounted[i] += plain * gains[i]


@lean
def _discount(rates: np.ndarray, time: float, factors: np.ndarray) -> None:
    for i in range(len(rates)):
        factors[i] *= brownian.exp(-rates[i] * time)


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
    return noise * inverse, rate * inverse - noise * inverse * noise * inverse / 2
