"""A path without a target, prolonged until what follows cannot change its derivatives.

It was solved up to a time after which little is at stake, with its end tied to a policy. How that end moves with a
parameter is not known, and a derivative feels this far more than the value does.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

Rows = Callable[[np.ndarray], np.ndarray]
"""Maps times to rows of unknowns."""
P = TypeVar("P")

NEGLIGIBLE = 2e-9
"""The fraction of the gross value that may be left after the end."""

_WINDOW = np.array([0.8, 0.9])  # of the horizon: where the trends are read, clear of the layer that a tied end makes
_STRETCH, _LEAST_STRETCH = 0.5, 0.02  # by which the horizon grows in one step, relative
_MOST_STEPS = 25
_NOISE = 1e-12  # of an unknown's greatest size: below it, that of a stock which is gone has no trend


class Unprolonged(Exception):
    """The path could not be followed for long enough."""


def prolonged(path: P, left: Callable[[P], float], longer: Callable[[P, float], P | None]) -> P:
    """Continuation in the horizon. `longer` multiplies it, if it can. `left` is what follows it, relative."""
    stretch = _STRETCH
    for _ in range(_MOST_STEPS):
        if (fraction := left(path)) < NEGLIGIBLE:
            return path
        # No further than is needed, since states that grow and costates that fall leave ever fewer digits.
        stretch = min(stretch, np.log(NEGLIGIBLE / 3) / np.log(min(fraction, 0.5)) - 1)
        if (following := longer(path, 1 + stretch)) is not None:
            path = following
        elif (stretch := stretch / 3) < _LEAST_STRETCH:
            break
    raise Unprolonged


def left_after(times: np.ndarray, rates: np.ndarray, discount: float) -> float:
    """About the fraction of the gross value after these times, from the discounted earnings per unit of time at each.

    A parameter may add to a rate that is 0, so the discount factor counts too.
    """
    sizes, late = np.abs(np.nan_to_num(rates)), times > _WINDOW[0] * times[-1]
    earnings = sizes[late].min() * times[-1] / 10 / (np.trapezoid(sizes, times) + 1e-300)
    return float(max(earnings, np.exp(-discount * times[-1]) * bool(discount) / 10))


def extrapolated(rows: Rows, horizon: float) -> Rows:
    """The rows at all times. From shortly before the horizon on, each unknown keeps its growth rate or its slope."""
    (before, last), (first, start) = rows(horizon * _WINDOW), horizon * _WINDOW
    sizes = np.abs(rows(np.linspace(0, start, 10))).max(axis=0)
    with np.errstate(all="ignore"):
        rates = np.log(last / before) / (start - first)
    exponential = np.isfinite(rates)
    slopes = np.where(exponential | (np.abs(last) < _NOISE * sizes), 0.0, last - before) / (start - first)

    def at(times: np.ndarray) -> np.ndarray:
        late = np.maximum(times - start, 0.0)[:, None]
        return rows(np.minimum(times, start)) * np.exp(np.where(exponential, rates, 0.0) * late) + slopes * late

    return at


def longer_breaks(breaks: np.ndarray, factor: float) -> np.ndarray:
    """The breaks up to a multiple of the horizon, with elements added that are as long as the longest."""
    end = breaks[-1]
    return np.append(breaks[:-1], np.linspace(end, factor * end, 2 + int((factor - 1) * end / np.diff(breaks).max())))
