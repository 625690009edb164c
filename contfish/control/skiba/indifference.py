"""Solve for the start from which two sheets of paths are worth the same."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from contfish.control.skiba.sheet import PathFamily
from contfish.records import PathRecord

_PROBE = 1e-3


class Unreached(Exception):
    """One of the sheets has no path from a start that was needed."""


@dataclass(frozen=True)
class Change:
    """A start at which the best target changes."""

    kind: str
    """`skiba`, `threshold` or `jump`."""
    share: float
    error: float
    """Of the share."""
    value: float
    sheets: tuple[PathFamily, PathFamily]
    """The best one before it, and the best one after."""
    starts: tuple[float, float]
    """The shares from which their paths stand for it. They are its own, where the sheets overlap."""
    tolerance: float
    """That of those paths."""


def gain(sheets: tuple[PathFamily, PathFamily], share: float, tolerance: float | None = None) -> float:
    """By how much the second is better than the first."""
    first, second = (path.measures["value"] for path in _paths(sheets, share, tolerance))
    return sheets[0].sign * (second - first)


def doubt(paths: Sequence[PathRecord]) -> float:
    """The error of a difference of their values."""
    errors = (path.measures.get("value_error", path.measures["error"]) for path in paths)
    return sum(max(error, 1e-14) * abs(path.measures["value"]) for error, path in zip(errors, paths, strict=True))


def indifference(
    sheets: tuple[PathFamily, PathFamily], guess: float, within: tuple[float, float] = (0.0, 1.0)
) -> Change:
    """By the secant method. The error of the place is that of the two values, over the slope of their difference.

    The paths are made more accurate until it meets the tolerance, as far as that can be afforded.
    """
    journey, (low, high) = sheets[0].journey, within
    aim = sheets[0].line.resolution(guess, journey.tolerance)
    finest = max(journey.tolerance / 1e3 if journey.space.spec.domain else 0.0, 1e-13)
    share, tolerance = guess, max(journey.tolerance / (4 if journey.space.spec.domain else 100), finest)
    beside = share + min(_PROBE, (high - low) / 2) * (1 if share < (low + high) / 2 else -1)
    slope = (gain(sheets, beside, tolerance) - gain(sheets, share, tolerance)) / (beside - share)
    for _ in range(20 if slope else 0):
        paths, here = _paths(sheets, share, tolerance), gain(sheets, share, tolerance)
        step, noise = -here / slope, doubt(paths) / abs(slope)
        moved = float(np.clip(share + step, low, high))
        if abs(step) > max(noise, aim / 50):
            if moved == share:
                break
            if abs(moved - share) > 30 * noise:
                slope = (gain(sheets, moved, tolerance) - here) / (moved - share) or slope
            share = moved
        elif noise + abs(step) <= aim or tolerance <= finest or any(path.warnings for path in paths):
            value = float(np.mean([path.measures["value"] for path in paths]))
            return Change("skiba", share, noise + abs(step), value, sheets, (share, share), tolerance)
        else:
            tolerance = max(tolerance * 0.3 * min(aim / noise, 1.0), finest)
    raise Unreached


def _paths(sheets: tuple[PathFamily, PathFamily], share: float, tolerance: float | None) -> list[PathRecord]:
    paths = []
    for sheet in sheets:
        if (path := sheet.solved(share, tolerance)) is None:
            raise Unreached
        paths.append(path)
    return paths
