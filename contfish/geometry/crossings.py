"""Where along straight lines a condition changes, so that a mesh can have its vertices there."""

from collections.abc import Callable

import numpy as np

Condition = Callable[[np.ndarray], np.ndarray]
"""Maps reference places to truth values."""

SAME = 1e-9
"""Fractions of a line that differ by less are one place."""


def crossings(condition: Condition, starts: np.ndarray, ends: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The line of each change and its fraction of that line, in order. Changes at a line's very ends do not count."""

    def holds(lines: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        return condition(starts[lines] + fractions[:, None] * (ends - starts)[lines])

    scan = np.linspace(SAME, 1 - SAME, steps + 1)
    seen = holds(np.repeat(np.arange(len(starts)), steps + 1), np.tile(scan, len(starts))).reshape(-1, steps + 1)
    lines, before = np.nonzero(seen[:, 1:] != seen[:, :-1])
    low, high = scan[before], scan[before + 1]
    for _ in range(44 if len(lines) else 0):
        middle = (low + high) / 2
        same = holds(lines, middle) == seen[lines, before]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return lines, (low + high) / 2


def walls(condition: Condition, axis: int, through: np.ndarray, steps: int) -> tuple[np.ndarray, bool]:
    """The fractions of an axis of the unit cube at which the condition changes on several lines, or on the only one.

    The lines run through the given places. Also tells whether any other change was seen: one that runs askew.
    """
    starts, ends = through.copy(), through.copy()
    starts[:, axis], ends[:, axis] = 0.0, 1.0
    fractions = np.sort(crossings(condition, starts, ends, steps)[1])
    (first,) = np.nonzero(np.diff(fractions, prepend=-1) > SAME)
    shared = np.diff(first, append=len(fractions)) >= min(2, len(through))
    return fractions[first[shared]], not shared.all()


def scattered(count: int, dimension: int) -> np.ndarray:
    """Places that cover the unit cube evenly, with no symmetry."""
    return (np.arange(1, count + 1)[:, None] * np.sqrt([2, 3, 7][:dimension])) % 1.0


def through(vertices: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Increasing vertices from 0 to 1, with these added. An old one that would leave a sliver gives way."""
    if not len(places):
        return vertices
    places = np.sort(places)
    places = places[np.diff(places, prepend=-1) > SAME]
    widths, inner = np.diff(vertices), vertices[1:-1]
    clear = np.abs(inner[:, None] - places).min(axis=1) > 0.2 * np.minimum(widths[:-1], widths[1:])
    return np.unique([0.0, *inner[clear], *places, 1.0])
