"""Compiled steps of the search for extremes on an interval: sample, then zoom in on each sample that may hide one.

`best` is 2 × solutions × names, and holds minus the least and then the greatest. A row of `peaks` is an index of it,
and the same row of `grid` holds the places that are to be looked at for it.
"""

import numpy as np

from contfish.kernels.calling import compiled

ZOOM = 32
"""The pieces into which a peak's surroundings are cut."""


@compiled
def candidates(samples: np.ndarray, s: np.ndarray, best: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill `best` from solutions × samples × names, and return the peaks and their grid.

    The samples lie at `s`, and then just inside each end: most peaks lie on an end, and that one look shows it.
    """
    found, last = [], len(s) - 1
    for which in range(best.shape[1]):
        for name in range(best.shape[2]):
            values = samples[which, :, name]
            least, greatest = values[: len(s)].min(), values[: len(s)].max()
            best[0, which, name], best[1, which, name] = -least, greatest
            for side in range(2):
                sign, top, spread = 2.0 * side - 1, best[side, which, name], greatest - least
                for i in range(len(s) if spread > 1e-12 * abs(top) else 0):
                    here = sign * values[i]
                    if here < top - 0.02 * spread:
                        continue
                    rises = here > sign * values[i - 1] if i > 0 else not sign * values[-2] <= here
                    falls = here >= sign * values[i + 1] if i < last else not sign * values[-1] <= here
                    drop = here - min(sign * values[i - 1], sign * values[i + 1]) if 0 < i < last else np.inf
                    if rises and falls and here + 4 * drop >= top:  # else it is a ripple on a plateau
                        found.append((side, which, name, i))
    peaks, grid = np.empty((len(found), 3), np.intp), np.empty((len(found), ZOOM + 1))
    for row, (side, which, name, i) in enumerate(found):
        peaks[row, 0], peaks[row, 1], peaks[row, 2] = side, which, name
        _spread(grid[row], s[max(i - 1, 0)], s[min(i + 1, last)])
    return peaks, grid


@compiled
def narrow(closer: np.ndarray, peaks: np.ndarray, grid: np.ndarray, best: np.ndarray) -> int:
    """Raise `best` by the values on the grid, as peaks × places × names, and close in on the best place of each.

    The peaks that do not lie on an end are moved to the front, and their number is returned.
    """
    kept = 0
    for row in range(len(peaks)):
        side, which, name = peaks[row]
        signed = (2.0 * side - 1) * closer[row, :, name]
        at = signed.argmax()
        best[side, which, name] = np.maximum(best[side, which, name], signed[at])
        low, high = grid[row, max(at - 1, 0)], grid[row, min(at + 1, ZOOM)]
        if low > 0 and high < 1:
            peaks[kept, 0], peaks[kept, 1], peaks[kept, 2] = side, which, name
            _spread(grid[kept], low, high)
            kept += 1
    return kept


@compiled
def _spread(places: np.ndarray, low: float, high: float) -> None:
    for i in range(len(places)):
        places[i] = low + (high - low) * (i / ZOOM)
