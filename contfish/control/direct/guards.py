"""The bounds of the states on a domain, for a search whose policies would overdraw them.

They are imposed only where they are needed, since their barrier pushes the states away wherever little is at stake. On
an interval they bound the nodes. A region's unknowns are no values of the states, so there they are constraints.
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
_ROOM = 2.0  # times what the mesh overshoots a bound by while all controls are idle
_ON_BOUND = 1e-5  # of the greatest state: an interior-point method comes about this near
_OVERDRAWN = 1e-3, 2e-2  # of a state's size, on an interval and in a region's few basis functions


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
        return [replace(free, problem=problem.guarded(limits + _ROOM * _OUTWARDS * beyond))]
    return [replace(free, limits=limits + _ROOM * _OUTWARDS * [field_sizes(each, problem.fields) for each in beyond])]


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
