"""The states' own bounds in a direct search on a domain.

They are imposed only where they are needed, since their barrier pushes the states away wherever little is at stake.
"""

from dataclasses import replace

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.continuation.scales import field_sizes
from contfish.control.direct.candidate import Candidate
from contfish.control.direct.charts import Boundaries, CollocationChart
from contfish.control.direct.policies import simulated
from contfish.control.direct.problem import NO_LIMITS

_OUTWARDS = np.array([[-1], [1]])
_LEEWAY = 2.0  # times what the mesh overshoots a bound by while all controls are idle
_ON_BOUND = 1e-5  # of the greatest state: an interior-point method comes about this near


class _AtNodes:
    """Guards on an interval, whose unknowns are the states at the nodes: they are bounds on those."""

    def __init__(self, chart: CollocationChart) -> None:
        self.chart, self.problem = chart, chart.problem
        self.limits, self.owners = chart.limits, chart.problem.fields
        """(Min, max) × columns of the `values`, and the state of each column."""

    def wanted(self, boundaries: Boundaries) -> np.ndarray:
        return np.where(boundaries.overdrawable(), [self.problem.low, self.problem.high], NO_LIMITS)

    def values(self, y: np.ndarray) -> np.ndarray:
        return y

    def imposed(self, limits: np.ndarray, room: np.ndarray) -> CollocationChart:
        return replace(self.chart, limits=limits + _OUTWARDS * [field_sizes(each, self.owners) for each in room])

    def slack(self, policy: Candidate, x: np.ndarray) -> np.ndarray:
        """By how much a policy, with these `values`, may pass a limit."""
        return 1e-3 * policy.peaks.max(axis=(0, 1))


class _AtPoints(_AtNodes):
    """Guards on a region, whose unknowns weigh a few basis functions: they are constraints at quadrature points."""

    def __init__(self, chart: CollocationChart) -> None:
        super().__init__(chart)
        self.limits, self.owners = chart.problem.guards, np.arange(len(chart.problem.spec.states))

    def wanted(self, boundaries: Boundaries) -> np.ndarray:
        ordinary = [not state.uniform for state in self.problem.spec.states.values()]
        return np.where(ordinary, np.array(self.problem.galerkin.bounds)[:, : len(ordinary)], NO_LIMITS)

    def values(self, y: np.ndarray) -> np.ndarray:
        return np.concatenate(self.problem.at_points(y))

    def imposed(self, limits: np.ndarray, room: np.ndarray) -> CollocationChart:
        return replace(self.chart, problem=self.problem.guarded(limits + _OUTWARDS * room))

    def slack(self, policy: Candidate, x: np.ndarray) -> np.ndarray:
        return 2e-2 * np.abs(x).max(axis=0)


def _guards(chart: CollocationChart) -> _AtNodes:
    return (_AtPoints if chart.problem.spec.region else _AtNodes)(chart)


def guarded(free: CollocationChart, boundaries: Boundaries, mesh: TimeMesh) -> list[CollocationChart]:
    """The chart with the bounds imposed, if there are any to cross. They leave room for the mesh's own overshoot."""
    limits = (guards := _guards(free)).wanted(boundaries)
    if not (free.problem.spec.domain and np.isfinite(limits).any()):
        return []
    idle = simulated(free, mesh, mesh.elements, np.clip(0.0, *free.problem.box), held=False).candidate
    return [guards.imposed(limits, _LEEWAY * _beyond(limits, guards.values(np.vstack([free.start, *idle.y]))))]


def overdraws(policy: Candidate, chart: CollocationChart) -> bool:
    """Whether it takes a state beyond the bounds of a guarded chart, before its tail."""
    x = (guards := _guards(chart)).values(np.concatenate(policy.y[: policy.tail]))
    return bool((_beyond(guards.limits, x) > guards.slack(policy, x)).any())


def in_the_way(policy: Candidate) -> tuple[str, int] | None:
    """A state that the policy holds on a bound somewhere, with 0 for its min and 1 for its max."""
    x = (guards := _guards(policy.chart)).values(policy.ends[1 : policy.tail + 1])
    sides, columns = np.nonzero(_beyond(guards.limits - _OUTWARDS * _ON_BOUND * np.abs(x).max(), x))
    return ([*guards.problem.spec.states][guards.owners[columns[0]]], int(sides[0])) if len(sides) else None


def _beyond(limits: np.ndarray, x: np.ndarray) -> np.ndarray:
    """(Min, max) × columns: the most by which any row passes each limit."""
    return (_OUTWARDS * (np.array([x.min(axis=0), x.max(axis=0)]) - limits)).clip(min=0.0)
