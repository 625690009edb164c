"""The solution curve of a System within a range of its parameter: its metric and its corrector.

The corrector is that of pseudo-arclength continuation (Keller 1977): Newton's method on a plane across the tangent.
"""

from typing import NamedTuple

import numpy as np

from contfish.continuation.failures import Failure
from contfish.continuation.newton import CONVERGED, chord
from contfish.continuation.parameter import Range, slope_in_parameter
from contfish.continuation.scales import by_field, field_sizes, mere_rounding
from contfish.continuation.system import Node, Rejected, System
from contfish.linear.bordered import bordered
from contfish.linear.matrices import Solvable, Solve
from contfish.linear.vectors import max_norm

_ROUNDING = 1e-8  # a correction this small that no longer shrinks is rounding error
_VANISHED = 1e-11  # a field this far below its scale is within the corrector's error of 0
_HEADROOM = 100.0  # how far the scale of a field that has dwindled may stay above its size
_SPANS = 3  # the length of the parameter's whole range
_WIDEST = 300.0  # how far the scale of the parameter may lie above its size
_FAIR = 0.01  # a step this long is not one of those that creep up to an event


class _Linearization(NamedTuple):
    """∂F/∂u and ∂F/∂p at x, and the solver for both with a row that measures progress along some direction."""

    x: np.ndarray
    jacobian: Solvable
    sensitivity: np.ndarray
    solve: Solve


class Curve:
    """Lengths are in the maximum norm, with each field divided by its size: they do not depend on a mesh."""

    def __init__(self, system: System, limits: Range, sizes: np.ndarray, accuracy: float = CONVERGED) -> None:
        self.system, self.limits, self.accuracy = system, limits, accuracy
        self.scale = np.append(sizes, limits.width / _SPANS)

    def on(self, system: System) -> "Curve":
        """A copy with the same metric, for the same system or for another discretization of it."""
        other = Curve.__new__(Curve)
        other.system, other.limits, other.accuracy = system, self.limits, self.accuracy
        other.scale = self.scale if system is self.system else np.append(self.sizes[system.fields], self.scale[-1])
        return other

    @property
    def sizes(self) -> np.ndarray:
        """The scale of each field."""
        return by_field(self.scale[:-1], self.system.fields)

    def length(self, vector: np.ndarray) -> float:
        return max_norm(vector / self.scale)

    def unit(self, vector: np.ndarray) -> np.ndarray:
        return vector / self.length(vector)

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return float((a / self.scale) @ (b / self.scale))

    def turn(self, a: np.ndarray, b: np.ndarray) -> float:
        """About the angle between two directions."""
        a, b = a / self.scale, b / self.scale
        return max_norm(a / max_norm(a) - b / max_norm(b))

    def along_parameter(self) -> np.ndarray:
        return np.append(np.zeros(len(self.scale) - 1), self.scale[-1])

    def grow(self, x: np.ndarray) -> None:
        """Measure each field by the greatest size that it has had."""
        if not max_norm((x / self.scale)[:-1]) <= 1:
            self.scale = self.scale.copy()
            np.maximum(self.scale[:-1], field_sizes(x[:-1], self.system.fields), out=self.scale[:-1])

    def shrink(self, node: Node) -> None:
        """Follow a field that dwindles by orders of magnitude, but none that heads for 0 or is mere rounding."""
        scale = self.scale[:-1]
        fill = (own := field_sizes(node.u, self.system.fields)) / scale
        if fill[fill.argmin()] * _HEADROOM >= 1:
            return
        rate = field_sizes(self.unit(node.tangent)[:-1], self.system.fields)
        fitting = np.minimum(np.maximum(_HEADROOM * own, 3 * rate), scale)
        self.scale = np.append(np.where(own > 1e-6 * scale, fitting, scale), self.scale[-1])

    def focus(self, x: np.ndarray, before: np.ndarray | None = None) -> None:
        """Follow a parameter that is orders of magnitude below its range, where every bend would be a hairpin.

        Its size is real at a start. Later it must have moved by a part of that, on a fair way from the point `before`.
        """
        size, whole = max(abs(x[-1]), 0.0 if before is None else abs(before[-1])), self.limits.width / _SPANS
        if (fitting := min(_WIDEST * size, whole)) == self.scale[-1]:
            return
        real = before is None or (abs(x[-1] - before[-1]) > 0.01 * size and self.length(x - before) > _FAIR)
        if (real and size > _ROUNDING * whole) or fitting > self.scale[-1]:
            self.scale = np.append(self.scale[:-1], fitting)

    def disregard_rounding(self, x: np.ndarray) -> bool:
        """Stop measuring by its own size any field that has proved to be rounding error. True if there is one."""
        u, sizes = x[:-1], self.scale[:-1]
        probe = np.where(field_sizes(u, self.system.fields) > 1e-3 * sizes, u, sizes)
        faint = mere_rounding(self.system, probe, float(x[-1]))
        self.scale = self.scale * np.append(np.where(faint, 1e15, 1.0), 1.0)
        return bool(faint.any())

    def node(self, x: np.ndarray, direction: np.ndarray) -> Node:
        """Linearize at x. The tangent has length 1, and points to the same side as `direction`."""
        return self._node(x, self._linearized(x, direction))

    def solved(self, guess: np.ndarray, direction: np.ndarray, nearby: Node | None = None) -> Node:
        """The node that `correct` leads to. Factors that it made as close to that as its own accuracy are kept."""
        x, last = self._corrected(guess, direction, nearby)
        return self._node(x, last) if last and self.length(x - last.x) < self.accuracy else self.node(x, direction)

    def solved_at(self, guess: np.ndarray, p: float, direction: np.ndarray) -> Node:
        """Solve at exactly this value of the parameter."""
        x = self.correct(np.append(guess[:-1], p), self.along_parameter())
        return self.node(np.append(x[:-1], p), direction)

    def correct(self, guess: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """Solve on the plane through `guess`."""
        return self._corrected(guess, normal, None)[0]

    def _corrected(
        self, guess: np.ndarray, normal: np.ndarray, nearby: Node | None
    ) -> tuple[np.ndarray, _Linearization | None]:
        """The solution, and the last linearization that it took, if any. The factors of a `nearby` node come first."""
        load, last = np.zeros(len(guess)), None

        def residual(x: np.ndarray) -> np.ndarray:
            load[:-1] = self.system.residual(x[:-1], float(x[-1]))
            return load

        def factor(x: np.ndarray) -> Solve:
            nonlocal last
            return (last := self._linearized(x, normal)).solve

        borrowed = nearby.solve if nearby else None
        x, solve = chord(residual, factor, guess, self.scale, self.accuracy, borrowed, self._within)
        return self._cleared(x, solve), last

    @np.errstate(all="ignore")
    def _linearized(self, x: np.ndarray, direction: np.ndarray) -> _Linearization:
        u, p, near = x[:-1], float(x[-1]), getattr(self.system, "residual_near", None)
        jacobian = self.system.jacobian(u, p)
        column = slope_in_parameter(self.system, near(x) if near else self.system.residual, u, p, self.limits)
        relative = direction / self.scale
        row = relative / self.scale / max_norm(relative)
        return _Linearization(x, jacobian, column, bordered(jacobian, column, row, self.scale))

    @np.errstate(all="ignore")
    def _node(self, x: np.ndarray, linear: _Linearization) -> Node:
        last = np.zeros(len(x))
        last[-1] = 1.0
        if not 0 < (length := self.length(tangent := linear.solve(last))) < np.inf:
            raise Rejected(Failure.SINGULAR)
        return Node(x, tangent / length, linear.jacobian, linear.sensitivity, linear.solve)

    def _within(self, x: np.ndarray) -> np.ndarray:
        return x if self.limits.low <= x[-1] <= self.limits.high else np.append(x[:-1], self.limits.clip(x[-1]))

    def _cleared(self, x: np.ndarray, solve: Solve) -> np.ndarray:
        """Solve a field that has all but vanished again from 0, so that an exact 0 comes out as one.

        At a multiple root the corrector stops early. There a field has vanished if it is hardly larger than its error.
        """
        if (fill := np.abs(x / self.scale))[fill.argmin()] > _ROUNDING:
            return x
        sizes = field_sizes(x[:-1], self.system.fields) / self.scale[:-1]
        faint = (sizes > 0) & (sizes < _ROUNDING)
        if (sizes[faint] > _VANISHED).any():
            errors = solve(np.append(self.system.residual(x[:-1], float(x[-1])), 0.0)) / self.scale
            faint &= sizes < np.maximum(_VANISHED, 30 * field_sizes(errors[:-1], self.system.fields))
        if not faint.any():
            return x
        u = np.where(faint, 0.0, x[:-1])
        residual = self.system.residual(u, float(x[-1]))
        step = solve(np.append(-residual, 0.0))[:-1]
        if not self.length(np.append(step, 0.0)) < _ROUNDING:
            return x
        real = field_sizes(residual, self.system.fields) > 0
        return np.append(np.where(faint & real, step, u), x[-1])
