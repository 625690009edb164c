"""Where a policy brings a state to one of its bounds in a finite time."""

from dataclasses import dataclass

import numpy as np

from contfish.control.direct.candidate import Candidate

SIDES = ("min", "max")
_LEVELS = np.array([0.5, 1e-2, 1e-4])  # of a state's distance from its bound, relative to the greatest before
_ABRUPT = 0.4
_BRIEF = 0.05  # the fraction of the time that counts as the start or the end


@dataclass(frozen=True)
class Contact:
    """The arrival of a state on one of its bounds."""

    state: int
    side: int
    """0 for its min, and 1 for its max."""
    cell: int
    """The first that begins on the bound."""


def contacts(candidate: Candidate) -> list[Contact]:
    """The first for each bound, unless it lies at the horizon or the state only starts there.

    An interior-point method never quite arrives, nor does a logarithm. But a state that only decays towards its bound
    takes about as long for each decade, while one that arrives crosses the last decades at once.
    """
    times = np.append(0.0, candidate.times[: candidate.tail])
    x = candidate.chart.states(np.vstack([candidate.chart.start, *candidate.y[: candidate.tail]]))
    found = []
    own = np.isfinite(candidate.chart.limits) & ~candidate.chart.problem.yielded
    for side, state in zip(*np.nonzero(own), strict=True):
        heights = np.abs(x[:, state] - candidate.chart.limits[side, state])
        peaks = np.maximum.accumulate(heights)
        if (close := (heights <= _LEVELS[-1] * peaks) & (peaks > _LEVELS[-1] * peaks[-1])).any():
            arrival = int(close.argmax())
            half, hundredth = (
                times[np.flatnonzero(heights[:arrival] > level * peaks[arrival])[-1]] for level in _LEVELS[:2]
            )
            endless = candidate.chart.problem.horizon == np.inf
            lasts = endless or times[arrival] < (1 - _BRIEF) * candidate.mesh.horizon or not close[-1]
            if lasts and times[arrival - 1] - hundredth <= _ABRUPT * (times[arrival] - half):
                found.append(Contact(int(state), int(side), _settled(heights[::3], (arrival + 2) // 3)))
        elif (heights[times <= _BRIEF * times[-1]] <= 1e-2 * _LEVELS[-1] * max(peaks[-1], np.abs(x).max())).all():
            found.append(Contact(int(state), int(side), 0))
    return found


def _settled(heights: np.ndarray, first: int) -> int:
    """The break from this one on at which the height has ceased to fall."""
    while first + 1 < len(heights) and heights[first + 1] < 0.7 * heights[first] > 1e-7 * heights.max():
        first += 1
    return first
