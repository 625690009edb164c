"""Simple policies, simulated: they give the direct search its scales and its guesses.

Each control is constant or, if it takes an amount from a stock, proportional to that stock.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.control.direct.candidate import Candidate
from contfish.control.direct.charts import CollocationChart
from contfish.control.direct.problem import ControlProblem
from contfish.control.direct.replay import integrator

_MAGNITUDES = 10 ** np.arange(-18, 18.1, 0.25)
_GRADES = 7  # of strength, at which each control is tried
_MIXTURES = 8  # of different grades for different controls
_MARGIN = 0.02  # the fraction of its range by which a control keeps off its bounds
_MOST_GUESSES = 5
_DISTINCT = 0.05  # the distance from all earlier guesses below which one more would tell nothing new
_RUNAWAY = 1e30


class Scales:
    """The pace of a problem, and the strengths of its controls that match it."""

    def __init__(self, problem: ControlProblem) -> None:
        self.problem = problem
        sizes = problem.sizes
        self._sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        self._x = np.where(sizes > 0, problem.start, np.clip(0.1 * self._sizes, problem.low, problem.high))
        self._t = min(problem.horizon, 3 / (problem.discount or 1.0)) * np.array([0.0, 0.09, 0.38, 0.61, 0.87])
        self._t = self._t if problem.spec.depends_on_time else self._t[:1]
        self.slow = (
            max(problem.discount, 1 / problem.horizon) or self._own_pace(np.minimum(problem.box[1] / 2, 1.0)) / 10
        )
        """The rate at which the future ceases to count."""
        self.levels = np.minimum(problem.box[1] / 2, 1.0)
        """For each control variable, the value at which it moves a state at that rate."""
        for _ in range(2):  # what one control does may depend on the others
            self.levels = self._moving_at(np.array([self.slow]))[0]
        self.fast = self._own_pace(self.levels)
        """The rate at which the states move by themselves."""

    @cached_property
    def grades(self) -> np.ndarray:
        """Rows of control variables, from feeble to more than the states' own dynamics can bear."""
        paces = np.geomspace(self.slow / 10, 3 * np.clip(self.fast, self.slow, 300 * self.slow), _GRADES)
        grades, bounded = self._moving_at(paces), self.problem.box[1] < np.inf
        fractions = np.linspace(_MARGIN, 1 - _MARGIN, _GRADES)[:, None]
        return np.where(bounded & (grades[-1] > 0.3), fractions, grades)

    @np.errstate(all="ignore")
    def _moving_at(self, paces: np.ndarray) -> np.ndarray:
        """Paces × the control variables that move a state at each pace, or as nearly so as they can."""
        found = np.tile(self.levels, (len(paces), 1))
        for group in np.unique(self.problem.groups):
            own = self.problem.groups == group
            top = self.problem.box[1, own][0]
            magnitudes = _MAGNITUDES if top == np.inf else np.append(_MAGNITUDES[_MAGNITUDES < 0.9], 1 - _MARGIN)
            v = np.where(own, magnitudes[:, None], self.levels)
            rates = np.array([self.problem.rates(np.tile(self._x, (len(v), 1)), v, t) for t in self._t])
            changes = np.nan_to_num(np.abs(self._means(np.diff(rates, axis=1))), posinf=0.0).max(axis=(0, 2))
            if (effects := np.append(0.0, changes.cumsum()))[-1] > 0:
                wanted = np.minimum(paces, (1.0 if top < np.inf else 0.9) * effects[-1])
                found[:, own] = np.exp(np.interp(wanted, effects, np.log(magnitudes)))[:, None]
        return found

    def _means(self, rates: np.ndarray) -> np.ndarray:
        """The mean rate of each field over the domain, relative to its size."""
        fields, volumes = self.problem.fields, self.problem.mass.sum(axis=0)
        members = (fields[:, None] == np.unique(fields)) * volumes[:, None]
        return (rates / self._sizes) @ (members / members.sum(axis=0))

    def _own_pace(self, v: np.ndarray) -> float:
        """The greatest rate of change, or response to a change, of any field as a whole."""
        fields = self.problem.fields
        x = self._x + 1e-4 * self._sizes * (np.append(-1, np.unique(fields))[:, None] == fields)
        rates = np.nan_to_num(self._means(self.problem.rates(x, np.tile(v, (len(x), 1)))), posinf=0.0, neginf=0.0)
        return float(max(np.abs(rates[0]).max(), np.abs(np.linalg.eigvals(1e4 * (rates[1:] - rates[0]))).max())) or 1.0


@dataclass(frozen=True)
class Simulated:
    """A simple policy, with the states that it leads to."""

    candidate: Candidate
    merit: float
    """The gain; −∞ if the policy cannot be kept up. With final states, minus the distance from them."""


def guesses(chart: CollocationChart, scales: Scales, mesh: TimeMesh, tail: int) -> list[Candidate]:
    """The best simple policy, and then each time the one whose states differ most from those of all before it."""
    runs = sorted((simulated(chart, mesh, tail, v) for v in _settings(scales)), key=lambda run: -run.merit)
    times, remaining = mesh.breaks[1:], [run.candidate for run in runs]
    chosen, distances = [remaining.pop(0)], np.full(len(remaining), np.inf)
    while remaining and len(chosen) < _MOST_GUESSES:
        last = chosen[-1].sampled(times)[0]
        distances = np.minimum(distances, [each.apart(times, last) for each in remaining])
        if distances.max() < _DISTINCT:
            break
        # Of those that are about as far off as any, the best is the least extreme.
        chosen.append(remaining.pop(index := int(np.argmax(distances >= 0.8 * distances.max()))))
        distances = np.delete(distances, index)
    return chosen


def _settings(scales: Scales) -> Iterator[np.ndarray]:
    grades, groups, free = scales.grades, scales.problem.groups, scales.problem.box[0] == -np.inf
    yield from grades
    if free.any():
        yield from np.where(free, -grades, grades)
    random, count = np.random.default_rng(0), groups.max(initial=0) + 1
    for _ in range(_MIXTURES if count > 1 else 0):
        signs = np.where(free, random.choice([-1, 1], count)[groups], 1)
        yield signs * grades[random.integers(_GRADES, size=count)[groups], np.arange(len(groups))]


@np.errstate(all="ignore")
def simulated(chart: CollocationChart, mesh: TimeMesh, tail: int, v: np.ndarray, held: bool = True) -> Simulated:
    """Simulate a simple policy. Where that fails or runs away, the states stay. They are `held` within their bounds."""
    problem, y = chart.problem, chart.start
    w = np.tile(chart.settings(y, v), (mesh.elements, 2, 1))
    sizes = np.where(chart.logs | (problem.sizes == 0), 1.0, problem.sizes)
    low, high = np.where(chart.logs, -np.inf, problem.low), np.where(chart.logs, chart.bounds[1], problem.high)
    if problem.spec.region or not held:  # a region's unknowns are no values of the states
        low, high = low - np.inf, high + np.inf
    states, gain, kept = np.tile(y, (mesh.elements, 3, 1)), 0.0, True
    for j, (begin, length) in enumerate(zip(mesh.breaks, mesh.lengths, strict=False)):
        # The gain is given no say in the steps: its size is not known yet.
        cell = integrator(chart, 1e-5)(
            y, np.append(np.maximum(sizes, np.abs(y) * ~chart.logs), 1e100), w[j], begin, length
        )
        if not (np.abs(chart.states(cell[:, :-1])) < _RUNAWAY * np.maximum(problem.sizes, 1.0)).all():
            kept &= j >= tail
            break
        states[j:] = np.clip(cell[-1, :-1], low, high)
        states[j], gain = np.clip(cell[:, :-1], low, high), gain + cell[-1, -1]
        y, kept = states[j, -1], kept and bool(problem.spec.domain or (states[j] == cell[:, :-1]).all())
    gain += float(chart.salvage(y, mesh.horizon, 0.0))
    if problem.fixed.any():
        gain = -float(
            np.linalg.norm(((chart.states(y) - problem.final) / np.maximum(problem.sizes, 1e-300))[problem.fixed])
        )
    candidate = Candidate(chart, mesh, tail, states, w, np.zeros_like(states))
    if running := [i for i, each in enumerate(problem.inequalities) if not each.at_horizon]:
        kept &= bool((candidate.slacks(mesh.breaks[2 : tail + 1])[:, running] >= 0).all())
    return Simulated(candidate, gain if kept and np.isfinite(gain) else -np.inf)
