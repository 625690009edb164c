"""A model's constraints, as the direct search imposes them: at two points of each cell, and at the horizon.

A control is a straight line in a cell, and so can meet two conditions there. With more, the multipliers would not be
unique. The points are Radau's, at which collocation is stable for equations of higher index (Hairer and Wanner 1996).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import names
from contfish.model.specification import Constraint, Specification

SLACK_POINTS, SLACK_WEIGHTS = np.array([1 / 3, 1.0]), np.array([0.75, 0.25])

_YIELD = 1e-3  # by this fraction of its size a state's bound gives way to a constraint, so that only one has a price


@dataclass(frozen=True)
class Inequality:
    """A constraint at one quadrature point in space, and for one mode of a policy that pulses."""

    name: str
    on_controls: bool
    at_horizon: bool


@dataclass(frozen=True)
class Activity:
    """Which inequalities bind in a solution of the optimizer."""

    multipliers: np.ndarray
    """Cells × SLACK_POINTS × inequalities: the gain from one more unit of slack at that point, in present value."""
    binding: np.ndarray
    """Likewise: whether the multiplier outweighs the slack. An interior-point method makes neither of them 0."""
    pinned: np.ndarray
    """Cells × their two ends × control variables: −1 on the least value, 1 on the greatest, else 0."""
    definite: bool
    """Whether the program's reduced Hessian is definite, which is the second-order condition for a local optimum."""


def runs(flags: np.ndarray) -> list[np.ndarray]:
    """The indices of each unbroken run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [np.arange(begin, end) for begin, end in edges.reshape(-1, 2)]


def multiplier(constraint: str) -> str:
    """The name of a constraint's multiplier among a result's values."""
    return f"mu_{constraint}"


def is_on_controls(spec: Specification, constraint: Constraint) -> bool:
    """Whether it involves a control, be it through a total."""
    used = names(constraint.slack)
    for name in reversed(spec.totals):
        used = used.union(*(names(term) for term in spec.states[name].sources.values() if name in used))
    return not used.isdisjoint(spec.controls)


def is_on_totals(spec: Specification, constraint: Constraint) -> bool:
    """Whether it is one inequality for the whole domain, since nothing in it varies from place to place."""
    return bool(spec.domain) and names(constraint.slack) <= {*spec.parameters, *spec.totals, "t", "pi"}


def yielding(spec: Specification, parameters: Mapping[str, float], bounds: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(Min, max) × states, with each bound moved outwards that a constraint on that state alone repeats."""
    moved = bounds.copy()
    for i, name in enumerate(spec.states):
        for constraint in spec.constraints.values():
            if names(constraint.slack) - {*parameters, "pi"} != {name} or constraint.at_horizon:
                continue
            for side in np.flatnonzero(np.isfinite(bounds[:, i])):
                outer = bounds[side, i] + (2 * side - 1) * _YIELD * sizes[i]
                there, beyond = evaluate(constraint.slack, {**parameters, name: np.array([bounds[side, i], outer])})  # type: ignore[misc]
                if abs(there) < -beyond / 2:
                    moved[side, i] = outer
    return moved
