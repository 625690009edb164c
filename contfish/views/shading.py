"""The regions that curves cut a box into."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy import ndimage

PIXELS = 800
SMALLEST_REGION = 40
"""In pixels. Smaller ones are crumbs between curves that touch, as they do at a cusp."""


def region_numbers(curves: Iterable[np.ndarray]) -> np.ndarray:
    """Number the regions of the unit square, from 0 for the largest, on pixels indexed [row y, column x].

    Each curve is an array of rows (x, y).
    """
    walls = np.zeros((PIXELS, PIXELS), dtype=bool)
    for curve in curves:
        columns, rows = _pixels(curve).T
        walls[rows, columns] = True
    # A curve that ends on another misses that one's chords by a little; thicker walls close the gap.
    numbers, _ = ndimage.label(~ndimage.binary_dilation(walls))
    areas = np.bincount(numbers.ravel())
    areas[0] = 0
    unassigned = areas[numbers] < SMALLEST_REGION
    nearest = ndimage.distance_transform_edt(unassigned, return_distances=False, return_indices=True)
    ranks = np.argsort(np.argsort(-areas, kind="stable"))
    return ranks[numbers[tuple(nearest)]]


def _pixels(curve: np.ndarray) -> np.ndarray:
    """The pixels that a polygon passes through, without gaps."""
    corners = curve[np.isfinite(curve).all(axis=1)] * (PIXELS - 1)
    chords = [np.linspace(a, b, min(int(np.abs(b - a).max()), 100 * PIXELS) + 2) for a, b in pairwise(corners)]
    pixels = np.rint(np.concatenate([corners, *chords])).astype(int)
    return pixels[((pixels >= 0) & (pixels < PIXELS)).all(axis=1)]
