"""The greatest values of functions of time, by successive parabolic interpolation on ever finer grids."""

from collections.abc import Callable

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.kernels.calling import compiled

_INSIDE = 1e-9  # samples stay this fraction of an element off its ends, where a forcing may jump
_CANDIDATES, _CLOSE = 3, 0.01  # so many summits of a row are looked into, within this fraction of its spread of the top
_SMOOTH = 0.2  # a summit is a parabola if its second differences agree to this fraction


@np.errstate(all="ignore")
def peaks(
    function: Callable[[np.ndarray], np.ndarray], mesh: TimeMesh, gain: np.ndarray | float, is_cheap: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The time and the height of the greatest value in each row of a function, which is sampled on a mesh.

    Every sample that may hide it is zoomed in on, until its time is known `gain` times as well as on the first grid.
    A parabola gives a smooth peak at once, while a kink takes several zooms. If the function `is_cheap`, as an ODE's
    is, samples cost less than calls, so each zoom takes many.
    """
    times, factor = inner_grid(mesh, 2 * mesh.points), 32 if is_cheap else 4
    samples = function(times)
    best, when = samples.max(axis=1), times[samples.argmax(axis=1)]
    spread, ring = best - samples.min(axis=1), np.hstack([samples[:, -1:], samples, samples[:, :1]])
    floors = np.where(spread > 1e-12 * np.abs(best), best - _CLOSE * spread, np.inf)  # a constant row has no summits
    rows, places = ((samples > ring[:, :-2]) & (samples >= np.maximum(ring[:, 2:], floors[:, None]))).nonzero()
    order = np.lexsort((-samples[rows, places], rows))[np.arange(len(rows)) - rows.searchsorted(rows) < _CANDIDATES]
    rows, places = rows[order], places[order]
    beside = mesh.lengths.take(places // (2 * mesh.points + 1) + np.array([[-1], [0], [1]]), mode="wrap")
    centres, spacing = times[places], beside.max(axis=0) / (2 * mesh.points)
    allowed = spacing / (gain + 0 * best)[rows]
    while len(rows):
        spacing = spacing / factor
        grid = centres[:, None] + spacing[:, None] * np.arange(-factor - 2, factor + 3)
        distinct, index = (grid.ravel(), np.arange(grid.size)) if is_cheap else np.unique(grid, return_inverse=True)
        closer, unsure = function(distinct)[rows[:, None], index.reshape(grid.shape)], np.empty(len(rows), bool)
        _fit_summits(when, best, centres, unsure, closer, rows, spacing, allowed)
        rows, centres, spacing, allowed = rows[unsure], centres[unsure], spacing[unsure], allowed[unsure]
    return when, best


@compiled
def _fit_summits(
    when: np.ndarray, best: np.ndarray, centres: np.ndarray, unsure: np.ndarray, samples: np.ndarray,
    rows: np.ndarray, spacing: np.ndarray, allowed: np.ndarray,
) -> None:  # fmt: skip
    """Move each centre to the peak of its evenly spaced samples: a parabola's if it is smooth, else the highest one.

    If the error of that time is `allowed`, the peak competes for its row's `best`. If not, it is marked `unsure`.
    """
    for k in range(len(rows)):
        own, i = samples[k], 2
        for j in range(3, len(own) - 2):
            i = j if own[j] > own[i] else i
        a, b, c, d, e = own[i - 2], own[i - 1], own[i], own[i + 1], own[i + 2]
        bend = b - 2 * c + d
        error = max(abs(a - 2 * b + c - bend), abs(c - 2 * d + e - bend)) / -bend
        smooth = bend < 0 and error < _SMOOTH and c >= max(b, d)
        shift, error = ((b - d) / (2 * bend), error) if smooth else (0.0, 1.0)
        centres[k] += spacing[k] * (i - len(own) // 2 + shift)
        unsure[k], height = spacing[k] * error > allowed[k], c + (d - b) * shift / 4
        if not unsure[k] and height > best[rows[k]]:
            best[rows[k]], when[rows[k]] = height, centres[k]


def inner_grid(mesh: TimeMesh, count: int) -> np.ndarray:
    """The times that cut each element into so many equal parts, with both of its ends taken just inside it."""
    return mesh.spread(_INSIDE + (1 - 2 * _INSIDE) / count * np.arange(count + 1))
