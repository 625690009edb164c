"""Brownian paths from a counter, so that any piece of any path can be made on any thread.

A path is made by Lévy's midpoints, the Brownian bridge construction (Glasserman 2004, section 3.1). The bits are those
of SplitMix64 (Steele, Lea and Flood 2014), and Box and Muller's (1958) transform makes them normal. The elementary
functions are written out, since the library's do not run on vector units.
"""

import math

import numpy as np

from contfish.stochastic.compiling import lean

_GOLDEN, _FIRST, _SECOND = (np.uint64(x) for x in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, and leaves that in the lowest bits
_LOG_2 = math.log(2)


@lean
def fill(key: np.uint64, length: float, w: np.ndarray) -> None:
    """Write paths over this length of time in the 2^k + 1 rows of w, by Lévy's midpoints. More rows refine them."""
    steps, used, half = len(w) - 1, 1, (len(w) - 1) // 2
    first, last = w[0], w[steps]
    _normals(key, 0, last)
    for j in range(len(last)):
        first[j], last[j] = 0.0, math.sqrt(length) * last[j]
    while half:
        deviation = math.sqrt(length * half / steps / 2)
        for i in range(half, steps, 2 * half):
            before, middle, after = w[i - half], w[i], w[i + half]
            _normals(key, used, middle)
            for j in range(len(middle)):
                middle[j] = (before[j] + after[j]) / 2 + deviation * middle[j]
            used += 1
        half //= 2


@lean
def bridge(w: np.ndarray, fraction: float, rest: np.ndarray) -> None:
    """Make free paths the first `fraction`, in time, of Brownian bridges that rise by `rest`. Leaves what remains."""
    steps = len(w) - 1
    for j in range(len(rest)):
        rise = fraction * rest[j] + math.sqrt(1 - fraction) * w[steps, j]
        tilt, rest[j] = (rise - w[steps, j]) / steps, rest[j] - rise
        for i in range(1, steps + 1):
            w[i, j] += i * tilt


@lean
def mixed(key: np.uint64, counter: int) -> np.uint64:
    """Random bits, which may serve as the key of a further stream."""
    x = key + np.uint64(counter + 1) * _GOLDEN
    x = (x ^ (x >> np.uint64(30))) * _FIRST
    x = (x ^ (x >> np.uint64(27))) * _SECOND
    return x ^ (x >> np.uint64(31))


@lean
def exp(x: float) -> float:
    """Within 1e-11, between about 1e-304 and 1e304."""
    x = -700.0 if x < -700.0 else 700.0 if x > 700.0 else x
    shifted = x * (1 / _LOG_2) + _ROUNDER
    r = x - (shifted - _ROUNDER) * _LOG_2
    series = 1.0
    for k in range(9, 0, -1):
        series = 1 + series * r * (1 / k)
    return series * np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)


@lean
def _normals(key: np.uint64, row: int, out: np.ndarray) -> None:
    """Normal numbers by Box and Muller's method.

    Each 64 bits give two: 40 decide the radius, and 24 half of the angle.
    """
    pairs = len(out) // 2
    cosines, sines = out[:pairs], out[pairs:]
    for j in range(pairs):
        bits = mixed(key, row * pairs + j)
        radius = math.sqrt(-2 * _log((np.int64(bits >> np.uint64(24)) + 0.5) * 2.0**-40))
        angle = ((np.int64(bits & np.uint64(0xFFFFFF)) + 0.5) * 2.0**-24 - 0.5) * math.pi
        sine = cosine = 1.0
        for k in range(14, 0, -2):
            sine = 1 - sine * angle * angle * (1 / (k * (k + 1)))
            cosine = 1 - cosine * angle * angle * (1 / (k * (k - 1)))
        sine *= angle
        cosines[j], sines[j] = radius * (1 - 2 * sine * sine), radius * 2 * sine * cosine


@lean
def _log(x: float) -> float:
    """Within 1e-11. With x = 2^e·m and m near 1, log(m) = 2·artanh((m − 1)/(m + 1))."""
    bits = np.float64(x).view(np.int64)
    e = (bits - 0x3FE6A09E667F3BCD) >> 52
    m = np.int64(bits - (e << 52)).view(np.float64)
    s, series = (m - 1) / (m + 1), 0.0
    for k in range(13, 0, -2):
        series = 1 / k + series * s * s
    return e * _LOG_2 + 2 * s * series
