"""The bounds on the unknowns of a collocation: those of the model, and those that keep the optimizer honest."""

from dataclasses import dataclass

import numpy as np

from contfish.control.direct.candidate import Candidate
from contfish.control.direct.contacts import contacts
from contfish.control.direct.thresholds import thresholds

_LEAP = 2.0  # by which a control may change a logarithm within one cell, beyond what the guess does
_STRONGER = 2.0 ** np.arange(1, 25)
_ROOM = 1.25  # the factor by which the time of an exhaustion may grow in one solve
_TRACE = 1e-14  # what stands for nothing, relative, since a derivative may have no value at 0


@dataclass(frozen=True)
class Bounds:
    """The bounds on the unknowns of one program, cell by cell."""

    y: np.ndarray
    """(Least, greatest) × cells × states."""
    w: np.ndarray
    """(Least, greatest) × cells × control variables."""
    gone: np.ndarray
    """Cells × states: where a stock is held on its min, in place of its equation."""


@np.errstate(all="ignore")
def bounds_about(guess: Candidate, levels: np.ndarray, pace: float, settled: bool) -> Bounds:
    """The bounds for a guess, `settled` if solved on another mesh. `levels` are typical of w, `pace` of rates."""
    chart, cells = guess.chart, guess.mesh.elements
    caps = _caps(guess, levels, pace)
    caps[guess.tail :] = caps[guess.tail :].max(axis=0, initial=0.0)
    w = np.array([np.maximum(chart.problem.box[0], -caps), np.minimum(chart.problem.box[1], caps)])
    bounds = Bounds(np.repeat(chart.bounds[:, None], cells, axis=1), w, np.zeros((cells, len(chart.start)), bool))
    for contact in contacts(guess) if settled else ():
        if not contact.side and contact.cell and chart.absorbing[0, contact.state] and not chart.logs[contact.state]:
            _hold(bounds, guess, contact.state, contact.cell, levels)
    for threshold in thresholds(guess) if settled else ():
        for cell, state, side, level in threshold.fences():
            bounds.y[side, cell, state] = np.clip(level, *bounds.y[:, cell, state])
    return bounds


def _hold(bounds: Bounds, guess: Candidate, state: int, arrival: int, levels: np.ndarray) -> None:
    """Fix a stock that is gone, and the controls that would take from it.

    Left to the inequalities they have no interior, on which an interior-point method converges slowly, or not at all.
    """
    chart, breaks = guess.chart, guess.mesh.breaks
    first = max(int(np.searchsorted(breaks, _ROOM * breaks[arrival])), arrival + 2)
    if first > min(guess.tail, guess.mesh.elements - 1):
        return
    low, size = chart.bounds[0, state], np.abs(guess.ends[:, state]).max()
    y = np.where(np.arange(len(chart.start)) == state, low + _TRACE * size, guess.ends[first])

    def rate(w: np.ndarray) -> float:
        return float(chart.function(y, w, guess.times[first, 0], 0.0)[0][state])

    least = np.where(np.isfinite(chart.problem.box[0]), _TRACE * levels, levels)
    trials = np.where(np.eye(len(levels), dtype=bool), levels, least)
    takers = np.array([abs(rate(w) - rate(least)) * breaks[arrival] > 1e-6 * size for w in trials])
    if abs(rate(least)) * breaks[arrival] < 1e-6 * size:
        bounds.y[:, first:, state], bounds.gone[first:, state] = y[state], True
        bounds.w[:, first:, takers] = least[takers]


def _caps(guess: Candidate, levels: np.ndarray, pace: float) -> np.ndarray:
    """Cells × control variables: the magnitudes beyond which a logarithm would move faster than its cell can follow.

    The optimizer would exploit that, by removing a stock between two Radau points and so at no cost. Where a cap binds,
    the cell has a shortfall and is divided. `pace` is the states' own, which a control may have to balance.
    """
    chart, lengths = guess.chart, guess.mesh.lengths
    y, w, t = guess.y[:, 1], guess.w.mean(axis=1), guess.times[:, 1]
    caps = np.full(w.shape, np.inf)
    for j in range(w.shape[1]) if chart.logs.any() else ():
        trials = np.repeat(w[None], len(_STRONGER) + 1, axis=0)
        trials[1:, :, j] = np.outer(
            _STRONGER ** (1 / 3 if chart.cubed[j] else 1),
            np.maximum(np.abs(guess.w[..., j]).max(axis=1), 1e-3 * levels[j]),
        )
        rates = chart.function(
            np.tile(y.T, len(trials)), trials.reshape(-1, w.shape[1]).T, np.tile(t, len(trials))[None], 0.0
        )[0]
        rates = rates.full()[chart.logs].reshape(-1, len(trials), len(y))
        excessive = np.abs(rates[:, 1:] - rates[:, :1]).max(axis=0) > _LEAP / lengths + 2 * pace
        caps[:, j] = np.where(excessive, trials[1:, :, j], np.inf).min(axis=0)
    return caps
