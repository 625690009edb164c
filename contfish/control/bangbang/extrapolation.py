"""The switches of linear controls as the regularization ε tends to 0, by Richardson extrapolation.

The ends of a ramp move as powers of √ε, so each is extrapolated along a parabola in √ε. The change from one
parabola to the next is its error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, takewhile

import numpy as np

Switches = dict[str, np.ndarray]
"""For each control, rows of a time and the regime that begins there: −1 on its min, 1 on its max, else 0."""

RUNGS = 4
"""How many values of ε it takes to tell whether a switch has settled."""

INSTANT = 1e-3
"""The fraction of a path's time scale within which a control that has a distant bound gives an impulse."""

_VANISHED = 0.2  # a stretch that keeps less than this fraction of its length was a ramp, or belonged to one


@dataclass(frozen=True)
class Limit:
    """The switches of a path without its regularization."""

    switches: Switches
    """The switches that have settled."""
    gaps: dict[str, tuple[float, float]]
    """For a control that has others too, the times between which those lie. The second may be infinite."""


def limit_of(found: Sequence[Switches], epsilons: Sequence[float], horizon: float, accuracy: float) -> Limit:
    """The limit of the switches `found` at these falling `epsilons`. `accuracy` is relative to the latest switch."""
    latest = max((rows[-1, 0] for rows in found[-1].values()), default=0.0)
    switches, gaps = {}, {}
    for name, last in found[-1].items():
        rows = [each.get(name, last[:0]) for each in found[-RUNGS:]]
        times = np.full(len(last), np.nan)
        if len(rows) == RUNGS:
            # New switches appear in the middle, where a control chatters, so they are matched from both ends.
            head, tail = (_settled([r[::way] for r in rows], epsilons[-RUNGS:], accuracy * latest) for way in (1, -1))
            times[len(last) - len(tail) :] = tail[::-1]
            times[: len(head)] = head
        if len(kept := _without_ramps(last, times, horizon)):
            switches[name] = kept
        impulsive = np.minimum(last[:, 0], horizon - last[:, 0]) < 0.1 * INSTANT * horizon
        if len(unsettled := last[np.isnan(times) & ~impulsive, 0]):
            known = np.array([0.0, *kept[:, 0], np.inf])
            gaps[name] = float(known[known <= unsettled[0]].max()), float(known[known > unsettled[-1]].min())
    return Limit(switches, gaps)


def _settled(rows: Sequence[np.ndarray], epsilons: Sequence[float], allowed: float) -> list[float]:
    """The limits of the leading switches, up to the first that differs from one ε to the next."""
    count = min(map(len, rows))
    times, regimes = np.array([each[:count] for each in rows]).transpose(2, 0, 1)
    roots = np.sqrt(np.divide(epsilons, epsilons[0]))
    before, after = (np.linalg.solve(np.vander(roots[three]), times[three])[-1] for three in (np.s_[:-1], np.s_[1:]))
    sound = (regimes == regimes[0]).all(axis=0) & (np.abs(after - before) <= allowed)
    return [time for time, _ in takewhile(lambda pair: pair[1], zip(after, sound, strict=True))]


def _without_ramps(regularized: np.ndarray, times: np.ndarray, horizon: float) -> np.ndarray:
    """The rows at their limiting times, of which some may be unknown, without the stretches that vanish."""
    lengths, regimes = np.diff([0.0, *times, horizon]), np.where(np.isnan(times), np.nan, regularized[:, 1])
    lasting = ~(lengths <= _VANISHED * np.diff([0.0, *regularized[:, 0], horizon]))
    lasting[1:] &= ~np.isnan(lengths[1:]) | (regimes != 0)  # with an unknown end, it may be a ramp
    kept = zip(times[lasting[1:]].tolist(), regimes[lasting[1:]].tolist(), strict=True)
    rows = np.array([next(run) for _, run in groupby(kept, key=lambda row: row[1])][not lasting[0] :]).reshape(-1, 2)
    return rows[~np.isnan(rows[:, 0])]
