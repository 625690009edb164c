"""The two parameters of a curve: p, which the engine varies and bounds, and q, which is an unknown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from contfish.continuation.parameter import Range
from contfish.continuation.system import Dynamics, Operator
from contfish.linear.matrices import Dense, Matrix, as_matrix

_ORIGIN = 0.382  # no round part of the range, so that no constant q has the position 0, and so no size
_SNAP = 1e-9
_WEIGHTS = (3, -3, 1)


@dataclass(frozen=True)
class ParameterPlane:
    """The ranges of a curve's two parameters, and the name of the one that is its p."""

    p: str
    ranges: Mapping[str, Range]
    at: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """The values of either parameter at which to solve as well."""

    @cached_property
    def q(self) -> str:
        return next(name for name in self.ranges if name != self.p)

    @property
    def limits(self) -> Range:
        return self.ranges[self.p]

    @property
    def bounds(self) -> Range:
        return self.ranges[self.q]

    @property
    def wanted(self) -> tuple[float, ...]:
        return self.at.get(self.q, ())

    def position(self, q: float) -> float:
        """The unknown that stands for q. Its unit is the width of the range."""
        return (q - self.bounds.low) / self.bounds.width - _ORIGIN

    def value(self, position: float) -> float:
        return float(self.bounds.low + (position + _ORIGIN) * self.bounds.width)

    def margin(self, q: float) -> float:
        """How far q lies within its range, relative; negative beyond it."""
        bounds = self.bounds
        return min(q - bounds.low, bounds.high - q) / bounds.typical(bounds.clip(q))

    def is_on_bound(self, parameters: Mapping[str, float]) -> bool:
        """Whether a point has been solved for an end of the range of q."""
        return parameters[self.q] in (self.bounds.low, self.bounds.high)

    def snapped(self, q: float) -> float:
        """The bound or the wanted value that q has been solved for, if any."""
        marks = (*self.wanted, self.bounds.low, self.bounds.high)
        near = _SNAP * self.bounds.typical(q) + 1e-13 * self.bounds.width
        return next((mark for mark in marks if abs(q - mark) < near), self.bounds.clip(q))

    def stencil(self, q: float) -> list[tuple[float, float]]:
        """Weights, and values within the range, at which to evaluate the model in place of q.

        A step may pass a bound b of q before it is cut back, but the model is never evaluated there. Instead
        F(b + d) = 3F(b) − 3F(b − d) + F(b − 2d), which joins F at the bound with two derivatives.
        """
        bound = self.bounds.clip(q)
        if bound == q:
            return [(1.0, q)]
        return [(weight, self.bounds.clip(bound - i * (q - bound))) for i, weight in enumerate(_WEIGHTS)]

    def dynamics(self, steady: Dynamics, p: float, q: float) -> Operator:
        inside = [steady.operator({self.p: p, self.q: value}) for _, value in self.stencil(q)]
        return inside[0] if len(inside) == 1 else _Extrapolated(inside)


class _Extrapolated:
    """The dynamics beyond a bound of q, from those at the three values of its stencil."""

    def __init__(self, inside: Sequence[Operator]) -> None:
        self._inside, self.parameters = inside, inside[0].parameters
        masses = [operator.mass for operator in inside if operator.mass is not None]
        self.mass = _combined(masses) if masses else None

    def residual(self, u: np.ndarray) -> np.ndarray:
        return np.dot(_WEIGHTS, [operator.residual(u) for operator in self._inside])

    def jacobian(self, u: np.ndarray) -> Matrix:
        return _combined([operator.jacobian(u) for operator in self._inside])


def _combined(matrices: Sequence[Matrix]) -> Matrix:
    terms = [m.dense() if isinstance(matrices[0], Dense) else m.sparse() for m in matrices]
    return as_matrix(sum(weight * term for weight, term in zip(_WEIGHTS, terms, strict=True)))
