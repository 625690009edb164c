"""Solve for the start from which two families of paths are worth the same: a Skiba point (Skiba 1978)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from contfish.control.skiba.family import Pair, Unreached
from contfish.records import PathRecord, PointKind

_MOST_STEPS = 20


@dataclass(frozen=True)
class Change:
    """A start at which the best target changes."""

    kind: PointKind
    """`skiba`, `threshold` or `jump`."""
    position: float
    error: float
    """That of the position."""
    value: float
    families: Pair
    """The best one before it, and the best one after."""
    starts: tuple[float, float]
    """The positions from which their paths stand for it. They are its own, where the families overlap."""
    tolerance: float
    """That of those paths."""


def gain(families: Pair, position: float, tolerance: float | None = None) -> float:
    """By how much the second is better than the first."""
    first, second = (path.value for path in _paths(families, position, tolerance))
    return families[0].sign * (second - first)


def doubt(paths: Sequence[PathRecord]) -> float:
    """The error of a difference of their values."""
    errors = (path.measures.get("value_error", path.error) for path in paths)
    return sum(max(error, 1e-14) * abs(path.value) for error, path in zip(errors, paths, strict=True))


def indifference(
    place: Callable[[float], tuple[Pair, float]], guess: float, slope: float, within: tuple[float, float], aim: float
) -> Change:
    """The Skiba point near a guess, by the secant method from an estimate of the gain's slope. Raises Unreached.

    The unknown is the position or a parameter: `place` gives the families and the position for it. Its error is that of
    the two values, over the slope. The paths are made more accurate until that meets the `aim`, if it can be afforded.
    """
    task, unknown = place(guess)[0][0].task, guess
    finest = max(task.tolerance / 1e3 if task.space.spec.domain else 0.0, 1e-13)
    tolerance = max(task.tolerance / (4 if task.space.spec.domain else 100), finest)
    for _ in range(_MOST_STEPS if slope else 0):
        families, position = place(unknown)
        paths, here = _paths(families, position, tolerance), gain(families, position, tolerance)
        step, noise = -here / slope, doubt(paths) / abs(slope)
        moved = float(np.clip(unknown + step, *within))
        if abs(step) > max(noise, aim / 50):
            if moved == unknown:
                break
            if abs(moved - unknown) > 30 * noise:
                slope = (gain(*place(moved), tolerance) - here) / (moved - unknown) or slope
            unknown = moved
        elif noise + abs(step) <= aim or tolerance <= finest or any(path.warnings for path in paths):
            value, starts = float(np.mean([path.value for path in paths])), (position, position)
            return Change(PointKind.SKIBA, position, noise + abs(step), value, families, starts, tolerance)
        else:
            tolerance = max(tolerance * 0.3 * min(aim / noise, 1.0), finest)
    raise Unreached


def _paths(families: Pair, position: float, tolerance: float | None) -> list[PathRecord]:
    paths = []
    for family in families:
        if (path := family.solved(position, tolerance)) is None:
            raise Unreached
        paths.append(path)
    return paths
