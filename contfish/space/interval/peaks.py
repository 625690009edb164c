"""Compiled steps of the search for extremes on an interval: sample, then zoom in on each sample that may hide one.

`best` is 2 × solutions × names, and holds minus the least and then the greatest. A row of `peaks` is an index of it,
and the same row of `brackets` holds the two places between which it is sought.
"""

import numpy as np

from contfish.linear.compiling import compiler

ZOOM = 32
"""The pieces into which a peak's surroundings are cut."""

_LEVEL = 1e-12  # a profile that varies by less than this fraction of its size is flat but for rounding
_NEAR = 0.02  # of a profile's range: a sample that is further below the best hides no better one

_compiled = compiler(_nrt=False)


@_compiled
def candidates(samples: np.ndarray, s: np.ndarray, best: np.ndarray, peaks: np.ndarray, brackets: np.ndarray) -> int:
    """Fill `best` from solutions × samples × names, list the peaks, and return their number.

    The samples lie at `s`, and then just inside each end: most peaks lie on an end, and that one look shows it.
    """
    found, last = 0, s.shape[0] - 1
    for which in range(best.shape[1]):
        for name in range(best.shape[2]):
            least = greatest = samples[which, 0, name]
            for i in range(last + 1):
                value = samples[which, i, name]
                least = value if value < least or value != value else least
                greatest = value if value > greatest or value != value else greatest
            spread = greatest - least
            for side in range(2):
                sign, top = 2.0 * side - 1, greatest if side else -least
                best[side, which, name] = top
                for i in range(last + 1 if spread > _LEVEL * abs(top) else 0):
                    here = sign * samples[which, i, name]
                    if here < top - _NEAR * spread:
                        continue
                    left = sign * samples[which, i - 1 if i > 0 else last + 1, name]
                    right = sign * samples[which, i + 1 if i < last else last + 2, name]
                    rises = here > left if i > 0 else not left <= here
                    falls = here >= right if i < last else not right <= here
                    ripple = 0 < i < last and here + 4 * (here - (left if left < right else right)) < top
                    if rises and falls and not ripple:
                        peaks[found, 0], peaks[found, 1], peaks[found, 2] = side, which, name
                        brackets[found, 0], brackets[found, 1] = s[i - (i > 0)], s[i + (i < last)]
                        found += 1
    return found


@_compiled
def narrow(closer: np.ndarray, grid: np.ndarray, best: np.ndarray, peaks: np.ndarray, brackets: np.ndarray) -> int:
    """Raise `best` by the values on a grid in each bracket, as peaks × places × names, and close in on the best place.

    The peaks that do not lie on an end are moved to the front, and their number is returned.
    """
    kept = 0
    for row in range(grid.shape[0]):
        side, which, name, at = peaks[row, 0], peaks[row, 1], peaks[row, 2], 0
        sign, top = 2.0 * side - 1, -np.inf
        for i in range(ZOOM + 1):
            value = sign * closer[row, i, name]
            if value > top or value != value:
                top, at = value, i
        if top > best[side, which, name] or top != top:
            best[side, which, name] = top
        low, high = grid[row, at - (at > 0)], grid[row, at + (at < ZOOM)]
        if low > 0 and high < 1:
            peaks[kept, 0], peaks[kept, 1], peaks[kept, 2] = side, which, name
            brackets[kept, 0], brackets[kept, 1] = low, high
            kept += 1
    return kept
