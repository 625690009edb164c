"""The bounds on the unknowns of a collocation: those of the model, and those that keep the optimizer honest.

On a domain the states' own bounds are imposed only where they are needed, since their barrier pushes the states away
wherever little is at stake. On an interval they bound the nodes. A region's unknowns are no values of the states, so
there they are constraints.
"""

from dataclasses import dataclass, replace

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.continuation.scales import field_sizes
from contfish.control.direct.candidate import Candidate
from contfish.control.direct.charts import Boundaries, CollocationChart
from contfish.control.direct.contacts import contacts
from contfish.control.direct.policies import simulated
from contfish.control.direct.problem import NO_LIMITS
from contfish.control.direct.thresholds import thresholds

_LEAP = 2.0  # by which a control may change a logarithm within one cell, beyond what the guess does
_STRONGER = 2.0 ** np.arange(1, 25)
_ROOM = 1.25  # the factor by which the time of an exhaustion may grow in one solve
_TRACE = 1e-14  # what stands for nothing, relative, since a derivative may have no value at 0
_OUTWARDS = np.array([[-1], [1]])
_LEEWAY = 2.0  # times what the mesh overshoots a bound by while all controls are idle
_ON_BOUND = 1e-5  # of the greatest state: an interior-point method comes about this near
_OVERDRAWN = 1e-3, 2e-2  # of a state's size, on an interval and in a region's few basis functions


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


def guarded(free: CollocationChart, boundaries: Boundaries, mesh: TimeMesh) -> list[CollocationChart]:
    """The chart with the bounds imposed, if there are any to cross. They leave room for the mesh's own overshoot."""
    problem = free.problem
    if problem.spec.region:
        ordinary = [not state.uniform for state in problem.spec.states.values()]
        limits = np.where(ordinary, np.array(problem.galerkin.bounds)[:, : len(ordinary)], NO_LIMITS)
    else:
        limits = np.where(boundaries.overdrawable(), [problem.low, problem.high], NO_LIMITS)
    if not (problem.spec.domain and np.isfinite(limits).any()):
        return []
    idle = simulated(free, mesh, mesh.elements, np.clip(0.0, *problem.box), held=False).candidate
    beyond = _beyond(limits, _values(idle, np.vstack([free.start, *idle.y])))
    if problem.spec.region:
        return [replace(free, problem=problem.guarded(limits + _LEEWAY * _OUTWARDS * beyond))]
    return [replace(free, limits=limits + _LEEWAY * _OUTWARDS * [field_sizes(each, problem.fields) for each in beyond])]


def overdraws(policy: Candidate, guards: CollocationChart) -> bool:
    """Whether it takes a state beyond the bounds of a guarded chart, before its tail."""
    problem, x = policy.chart.problem, _values(policy, np.concatenate(policy.y[: policy.tail]))
    if problem.spec.region:
        return bool((_beyond(guards.problem.guards, x) > _OVERDRAWN[1] * np.abs(x).max(axis=0)).any())
    return bool((_beyond(guards.limits, x) > _OVERDRAWN[0] * policy.peaks.max(axis=(0, 1))).any())


def in_the_way(policy: Candidate) -> tuple[str, int] | None:
    """A state that the policy holds on a bound somewhere, with 0 for its min and 1 for its max."""
    problem, names = policy.chart.problem, [*policy.chart.problem.spec.states]
    limits = problem.guards if problem.spec.region else policy.chart.limits
    x = _values(policy, policy.ends[1 : policy.tail + 1])
    sides, columns = np.nonzero(_beyond(limits - _OUTWARDS * _ON_BOUND * np.abs(x).max(), x))
    owners = columns if problem.spec.region else problem.fields[columns]
    return (names[owners[0]], int(sides[0])) if len(sides) else None


def _values(policy: Candidate, y: np.ndarray) -> np.ndarray:
    problem = policy.chart.problem
    return np.concatenate(problem.at_points(y)) if problem.spec.region else y


def _beyond(limits: np.ndarray, x: np.ndarray) -> np.ndarray:
    """(Min, max) × columns: the most by which any row passes each limit."""
    return (_OUTWARDS * (np.array([x.min(axis=0), x.max(axis=0)]) - limits)).clip(min=0.0)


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
