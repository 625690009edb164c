"""The search for extremes on an interval: sample, then zoom in on each sample that may hide one."""

from collections.abc import Callable

import numpy as np

ZOOM = 32
"""The pieces into which a peak's surroundings are cut."""

_ZOOMS = 3  # each gains a factor of 16 in the place, and so of 256 in a smooth peak's height
_LEVEL = 1e-12  # a profile that varies by less than this fraction of its size is flat but for rounding
_NEAR = 0.02  # of a profile's range: a sample that is further below the best hides no better one
_GRID = np.arange(ZOOM + 1) / ZOOM


@np.errstate(all="ignore")
def extremes(samples: np.ndarray, s: np.ndarray, look: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
    """(Least, greatest) × solutions × names, from solutions × samples × names.

    The samples lie at `s`, and then just inside each end: most peaks lie on an end, and that one look shows it.
    `look(solutions, grid)` gives, for a row of places for each of these solutions, rows × places × names.
    """
    count, names, last = len(samples), samples.shape[2], len(s) - 1
    profiles = np.empty((2, count, names, len(s) + 2))  # a least value is the greatest of minus the profile
    profiles[1] = samples.swapaxes(1, 2)
    np.negative(profiles[1], out=profiles[0])
    best = profiles[..., :-2].max(axis=3)
    spread = best[0] + best[1]
    floors = np.where(spread > _LEVEL * np.abs(best), best - _NEAR * spread, np.inf)
    rows, i = np.divmod(np.flatnonzero(profiles[..., :-2] >= floors[..., None]), len(s))
    flat, best, inner = profiles.reshape(best.size, -1), best.ravel(), (i > 0) & (i < last)
    here, left, right = flat[rows, [i, np.where(i > 0, i - 1, -2), np.where(i < last, i + 1, -1)]]
    at_peak = (here > left) & (here >= right) & (here + 4 * (here - np.minimum(left, right)) >= best[rows])
    beside_end = ~(np.where(i > 0, right, left) <= here) & (here >= np.where(i > 0, left, right))
    chosen = np.where(inner, at_peak, beside_end)  # a ripple on a plateau is no peak
    rows, low, high = rows[chosen], s[np.maximum(i[chosen] - 1, 0)], s[np.minimum(i[chosen] + 1, last)]
    for _ in range(_ZOOMS):
        if not len(rows):
            break
        grid, each = low[:, None] + (high - low)[:, None] * _GRID, np.arange(len(rows))
        closer = look(rows // names % count, grid)[each, :, rows % names]
        closer[rows < count * names] *= -1
        at = closer.argmax(axis=1)
        np.maximum.at(best, rows, closer[each, at])
        low, high = grid[each, np.maximum(at - 1, 0)], grid[each, np.minimum(at + 1, ZOOM)]
        within = (low > 0) & (high < 1)
        rows, low, high = rows[within], low[within], high[within]
    return best.reshape(2, count, names) * [[[-1.0]], [[1.0]]] + 0.0
