"""Solve for the start from which two families of paths are worth the same: a Skiba point (Skiba 1978)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from contfish.control.skiba.family import PathFamily
from contfish.records import PathRecord, PointKind

_PROBE = 1e-3  # the first step of the secant method, as a fraction of the line


class Unreached(Exception):
    """One of the families has no path from a start that was needed."""


@dataclass(frozen=True)
class Change:
    """A start at which the best target changes."""

    kind: PointKind
    """`skiba`, `threshold` or `jump`."""
    position: float
    error: float
    """Of the position."""
    value: float
    families: tuple[PathFamily, PathFamily]
    """The best one before it, and the best one after."""
    starts: tuple[float, float]
    """The positions from which their paths stand for it. They are its own, where the families overlap."""
    tolerance: float
    """That of those paths."""


def gain(families: tuple[PathFamily, PathFamily], position: float, tolerance: float | None = None) -> float:
    """By how much the second is better than the first."""
    first, second = (path.value for path in _paths(families, position, tolerance))
    return families[0].sign * (second - first)


def doubt(paths: Sequence[PathRecord]) -> float:
    """The error of a difference of their values."""
    errors = (path.measures.get("value_error", path.error) for path in paths)
    return sum(max(error, 1e-14) * abs(path.value) for error, path in zip(errors, paths, strict=True))


def indifference(
    families: tuple[PathFamily, PathFamily], guess: float, within: tuple[float, float] = (0.0, 1.0)
) -> Change:
    """The Skiba point near a guess, by the secant method. Raises Unreached.

    The error of its position is that of the two values, over the slope of their difference. The paths are made more
    accurate until it meets the tolerance, as far as that can be afforded.
    """
    task, (low, high) = families[0].task, within
    aim = families[0].line.resolution(guess, task.tolerance)
    finest = max(task.tolerance / 1e3 if task.space.spec.domain else 0.0, 1e-13)
    position, tolerance = guess, max(task.tolerance / (4 if task.space.spec.domain else 100), finest)
    beside = position + min(_PROBE, (high - low) / 2) * (1 if position < (low + high) / 2 else -1)
    slope = (gain(families, beside, tolerance) - gain(families, position, tolerance)) / (beside - position)
    for _ in range(20 if slope else 0):
        paths, here = _paths(families, position, tolerance), gain(families, position, tolerance)
        step, noise = -here / slope, doubt(paths) / abs(slope)
        moved = float(np.clip(position + step, low, high))
        if abs(step) > max(noise, aim / 50):
            if moved == position:
                break
            if abs(moved - position) > 30 * noise:
                slope = (gain(families, moved, tolerance) - here) / (moved - position) or slope
            position = moved
        elif noise + abs(step) <= aim or tolerance <= finest or any(path.warnings for path in paths):
            value = float(np.mean([path.value for path in paths]))
            return Change(
                PointKind.SKIBA, position, noise + abs(step), value, families, (position, position), tolerance
            )
        else:
            tolerance = max(tolerance * 0.3 * min(aim / noise, 1.0), finest)
    raise Unreached


def _paths(families: tuple[PathFamily, PathFamily], position: float, tolerance: float | None) -> list[PathRecord]:
    paths = []
    for family in families:
        if (path := family.solved(position, tolerance)) is None:
            raise Unreached
        paths.append(path)
    return paths
