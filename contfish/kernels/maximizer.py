"""Maximize the Hamiltonian numerically, for controls that have no closed form.

Along one control, the slope is sampled on a grid that spans sixty decades, each peak is solved for by
bracketed Newton, and the highest peak or bound wins. Coupled controls take turns, with Newton's method
on all of them in between. Where there is no maximum the controls are NaN. In a game each control has its owner's
Hamiltonian, so the turns are best replies, and their end is a Nash equilibrium.

`z` ends with the r controls, and `out` takes the kernel's HAMILTONIAN task.
"""

import numpy as np

from contfish.kernels.calling import call, compiled
from contfish.model.layout import ALONG

_OFFSETS = 10.0 ** np.concatenate([np.arange(-30, -6, 3), np.arange(-6, 6, 1 / 3), np.arange(6, 31, 3)])
_NEAR = np.concatenate([_OFFSETS[_OFFSETS < 0.04], np.arange(2, 17) / 32])
_FRACTIONS = np.concatenate([[0.0], _NEAR, 1 - _NEAR[-2:5:-1], [1.0]])
_RAY = np.concatenate([[0.0], _OFFSETS])
_LINE = np.concatenate([-_OFFSETS[::-1], _RAY])


@compiled
def maximize_each(address: int, job: int, z: np.ndarray, p: np.ndarray, r: int) -> None:
    """Maximize H for each row of `z`.

    Numba's cache sees no change in another file, so this loop must stay in this one.
    """
    out, near = np.empty(2 + 3 * r + r * r), np.full(r, np.nan)
    for i in range(len(z)):
        _maximize(address, job, z[i], p, out, near)
        for c in range(r):
            near[c] = z[i, z.shape[1] - r + c]


@compiled
def _maximize(address: int, job: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, near: np.ndarray) -> None:
    r = len(near)
    k = z[len(z) - r :]
    k[:] = 1.0
    call(address, job, z, p, out)
    for i in range(r):
        low, high = out[1 + i], out[1 + r + i]
        if not low < 1.0 < high:
            k[i] = (low + high) / 2 if high - low < np.inf else 2 * low if low >= 1 else high - 1 - abs(high)
    _take_turns(address, job, z, p, out, near)
    if r > 1 and np.isnan(k.sum()):  # the first values may leave H undefined, as catches that exceed the stock do
        for i in range(r):
            k[i] = min(max(_OFFSETS[0], out[1 + i]), out[1 + r + i])
        _take_turns(address, job, z, p, out, near)


@compiled
def _take_turns(address: int, job: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, near: np.ndarray) -> None:
    r = len(near)
    k = z[len(z) - r :]
    for _ in range(60):
        rests = True  # where a control lies on a kink, Newton's method cannot end the turns
        for i in range(r):
            last, best = k[i], _concave_peak(address, job, z, p, out, r, i, near[i])
            k[i] = _best_along(address, job, z, p, out, r, i) if np.isnan(best) else best
            rests &= abs(k[i] - last) <= 1e-13 * abs(last) + 1e-45
        if r == 1 or rests or np.isnan(k.sum()) or _settle(address, job, z, p, out, r):
            return
    k[:] = np.nan


@compiled
def _concave_peak(
    address: int, job: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, r: int, i: int, k: float
) -> float:
    """The peak of a concave H in control i.

    Where H is concave any peak is the highest, so Newton's method from a neighbour's k will do. Else NaN.
    """
    low, high = out[1 + i], out[1 + r + i]
    for _ in range(8):
        if not low <= k <= high:
            break
        slope = _slope(address, job, z, p, out, r, i, k)
        if out[-1] == 0 or not abs(out[0]) < np.inf:
            break
        if (k == low and slope <= 0) or (k == high and slope >= 0):
            return k
        curvature = out[1 + 3 * r + i * r + i]
        if not -np.inf < curvature < 0:
            break
        step = -slope / curvature
        if abs(step) <= 1e-9 * k and low < k + step < high:
            return k + step
        k = min(max(k + step if step > 0 else k * np.exp(step / k), low), high)
    return np.nan


@compiled
def _best_along(address: int, job: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, r: int, i: int) -> float:
    low, high = out[1 + i], out[1 + r + i]
    if high - low < np.inf:
        grid = low + (high - low) * _FRACTIONS
        grid[-1] = high
    else:
        grid = low + _RAY if low > -np.inf else high - _RAY[::-1] if high < np.inf else _LINE.copy()
    best, height = np.nan, -np.inf
    before = np.nan
    first, last = _bracket(address, job, z, p, out, r, i, grid)
    for j in range(first, last + 1):
        slope = _slope(address, job, z, p, out, r, i, grid[j])
        candidate = np.nan
        if j > 0 and (before > 0 or slope < 0) and not before <= 0 and not slope > 0:
            candidate = grid[j]  # a peak at 0 itself would only be approached, and F would never be exactly 0
            if slope != 0:
                candidate = _peak(address, job, z, p, out, r, i, grid[j - 1], grid[j], before > 0)
        elif (j == 0 and slope <= 0) or (j == len(grid) - 1 and slope >= 0):
            candidate = grid[j]
        before = slope
        if not np.isnan(candidate):
            _slope(address, job, z, p, out, r, i, candidate)
            if out[0] > height:
                best, height = candidate, out[0]
    endless = (best == grid[0] and low == -np.inf) or (best == grid[-1] and high == np.inf)
    return np.nan if endless or height == np.inf or low > high else best


@compiled
def _bracket(
    address: int, job: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, r: int, i: int, grid: np.ndarray
) -> tuple[int, int]:
    """The part of the grid that may hold a peak. Where H is concave, bisection leaves one interval of it."""
    first, last = 0, len(grid) - 1
    while last - first > 1:
        middle = (first + last) // 2
        slope = _slope(address, job, z, p, out, r, i, grid[middle])
        if out[-1] == 0 or np.isnan(slope):
            break
        first, last = (middle, last) if slope > 0 else (first, middle)
    return first, last


@compiled
def _slope(address: int, job: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, r: int, i: int, k: float) -> float:
    z[len(z) - r + i] = k
    call(address, job + ALONG * (i + 1), z, p, out)
    return np.nan if np.isnan(out[0]) else out[1 + 2 * r + i]


@compiled
def _peak(
    address: int, job: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, r: int, i: int,
    left: float, right: float, rises: bool,
) -> float:  # fmt: skip
    """H may be undefined at one end of the bracket: at the right one if it is known that it `rises`."""
    k, edge = (left + right) / 2, left
    for _ in range(200):
        slope = _slope(address, job, z, p, out, r, i, k)
        if slope == 0:
            return k
        if slope > 0 or (np.isnan(slope) and not rises):
            left = k
        else:
            right = k
        step = -slope / out[1 + 3 * r + i * r + i]
        if abs(step) <= 1e-14 * abs(k) and step * slope > 0:
            return k + step
        if right - left <= 4e-16 * abs(k):
            break
        k = k + step if left < k + step < right else (left + right) / 2
    return edge if left == edge else k


@compiled
def _settle(address: int, job: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, r: int) -> bool:
    """Newton's method on the controls that are off their bounds. True if it ends at a maximum."""
    k = z[len(z) - r :]
    system = np.empty((r, r + 1))
    call(address, job, z, p, out)
    for _ in range(30):
        height, low, high, slopes = out[0], out[1 : 1 + r], out[1 + r : 1 + 2 * r], out[1 + 2 * r : 1 + 3 * r]
        held = np.empty(r, np.bool_)
        for i in range(r):
            held[i] = (k[i] <= low[i] and not slopes[i] > 0) or (k[i] >= high[i] and not slopes[i] < 0)
        for i in range(r):
            for j in range(r):
                system[i, j] = 1.0 * (i == j) if held[i] or held[j] else -out[1 + 3 * r + i * r + j]
            system[i, r] = 0.0 if held[i] else slopes[i]
        for i in range(r):
            if not system[i, i] > 0:
                return False
            for j in range(r):
                factor = 0.0 if j == i else system[j, i] / system[i, i]
                for column in range(r + 1 if factor != 0 else 0):
                    system[j, column] -= factor * system[i, column]
        start, converged = k.copy(), True
        for i in range(r):
            step = system[i, r] / system[i, i]
            converged &= abs(step) <= 1e-9 * abs(k[i]) or abs(step * slopes[i]) <= 1e-24 * abs(height)
            # Stop short of a bound: where two inputs of a product are both 0, neither could leave it alone.
            k[i] += min(max(step, 0.9 * (low[i] - k[i])), 0.9 * (high[i] - k[i]))
        call(address, job, z, p, out)
        if converged:
            return True
        if not out[0] >= height - 1e-13 * abs(height):
            for i in range(r):
                k[i] = start[i]
            return False
    return False
