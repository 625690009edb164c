"""The solution curve of a System within a range of its parameter: its metric and its corrector."""

from dataclasses import dataclass

import numpy as np

from contfish.continuation.newton import CONVERGED, by_field, field_sizes, mere_rounding
from contfish.continuation.system import Node, Rejected, Residual, System
from contfish.linear.bordered import bordered
from contfish.linear.matrices import Solve
from contfish.linear.vectors import greatest

_ROUNDING = 1e-8  # a correction this small that no longer shrinks is rounding error
_ITERATIONS = 12
_HEADROOM = 100.0  # how far the scale of a field that has dwindled may stay above its size


@dataclass(frozen=True)
class Range:
    """The parameter's limits. Nothing is ever evaluated beyond them."""

    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    def clip(self, p: float) -> float:
        return min(max(p, self.low), self.high)

    def typical(self, p: float) -> float:
        """The change in p over which F may be expected to change by its own size."""
        return min(self.width, abs(p) if self.low * self.high > 0 else max(abs(p), 1e-3 * self.width))


def sensitivity(residual: Residual, u: np.ndarray, p: float, limits: Range) -> np.ndarray:
    """∂F/∂p by differences of second order, one-sided at the range's ends and at the edge of F's domain."""
    h = min(max(2e-5 * limits.typical(p), 1e-11 * abs(p)), limits.width / 4)
    if limits.low <= p - h and p + h <= limits.high:
        central = (residual(u, p + h) - residual(u, p - h)) / ((p + h) - (p - h))
        if greatest(central) < np.inf:
            return central
    here = residual(u, p)
    for step in (h, -h):
        if limits.low <= p + 2 * step <= limits.high:
            near, far = (residual(u, p + i * step) - here for i in (1, 2))
            if np.isfinite(far).all():
                return (4 * near - far) / (2 * step)
    raise Rejected


def on_seam(system: System, p: float, limits: Range) -> bool:
    """Whether the system's discretization ends close to p."""
    reaches = getattr(system, "reaches", None)
    return reaches is not None and not all(reaches(limits.clip(p + d * limits.width)) for d in (-1e-3, 1e-3))


def slope_in_parameter(system: System, residual: Residual, u: np.ndarray, p: float, limits: Range) -> np.ndarray:
    """As `sensitivity`, but 0 on a seam, where F is known at p alone."""
    try:
        return sensitivity(residual, u, p, limits)
    except Rejected:
        if on_seam(system, p, limits):
            return np.zeros(len(u))
        raise


class Curve:
    """Lengths are in the maximum norm, with each field divided by its size: they do not depend on a mesh."""

    def __init__(self, system: System, limits: Range, sizes: np.ndarray, accuracy: float = CONVERGED) -> None:
        self.system, self.limits, self.accuracy = system, limits, accuracy
        self.scale = np.append(sizes, limits.width / 3)

    @property
    def sizes(self) -> np.ndarray:
        """The scale of each field."""
        return by_field(self.scale[:-1], self.system.fields)

    def length(self, vector: np.ndarray) -> float:
        return greatest(vector / self.scale)

    def unit(self, vector: np.ndarray) -> np.ndarray:
        return vector / self.length(vector)

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return float((a / self.scale) @ (b / self.scale))

    def turn(self, a: np.ndarray, b: np.ndarray) -> float:
        """About the angle between two directions."""
        return self.length(self.unit(a) - self.unit(b))

    def along_parameter(self) -> np.ndarray:
        return np.append(np.zeros(len(self.scale) - 1), self.scale[-1])

    def grow(self, x: np.ndarray) -> None:
        """Measure each field by the greatest size that it has had."""
        if not greatest((x / self.scale)[:-1]) <= 1:
            self.scale = np.maximum(self.scale, np.append(field_sizes(x[:-1], self.system.fields), 0.0))

    def shrink(self, node: Node) -> None:
        """Follow a field that dwindles by orders of magnitude, but none that heads for 0 or is mere rounding."""
        scale = self.scale[:-1]
        if ((own := field_sizes(node.u, self.system.fields)) * _HEADROOM >= scale).all():
            return
        rate = field_sizes(self.unit(node.tangent)[:-1], self.system.fields)
        fitting = np.minimum(np.maximum(_HEADROOM * own, 3 * rate), scale)
        self.scale = np.append(np.where(own > 1e-6 * scale, fitting, scale), self.scale[-1])

    def disregard_rounding(self, x: np.ndarray) -> bool:
        """Stop measuring by its own size any field that has proved to be rounding error. True if there is one."""
        u, sizes = x[:-1], self.scale[:-1]
        probe = np.where(field_sizes(u, self.system.fields) > 1e-3 * sizes, u, sizes)
        faint = mere_rounding(self.system, probe, float(x[-1]))
        self.scale = self.scale * np.append(np.where(faint, 1e15, 1.0), 1.0)
        return bool(faint.any())

    @np.errstate(all="ignore")
    def node(self, x: np.ndarray, direction: np.ndarray) -> Node:
        """Linearize at x. The tangent has length 1, and points to the same side as `direction`."""
        u, p, near = x[:-1], float(x[-1]), getattr(self.system, "residual_near", None)
        jacobian = self.system.jacobian(u, p)
        column = slope_in_parameter(self.system, near(x) if near else self.system.residual, u, p, self.limits)
        solve = bordered(jacobian, column, self.unit(direction) / self.scale**2, self.scale)
        last = np.zeros(len(x))
        last[-1] = 1.0
        if not 0 < (length := self.length(tangent := solve(last))) < np.inf:
            raise Rejected
        return Node(x, tangent / length, jacobian, column, solve)

    def solved(self, guess: np.ndarray, direction: np.ndarray, nearby: Node | None = None) -> Node:
        return self.node(self.correct(guess, direction, nearby), direction)

    def solved_at(self, guess: np.ndarray, p: float, direction: np.ndarray) -> Node:
        """Solve at exactly this value of the parameter."""
        x = self.correct(np.append(guess[:-1], p), self.along_parameter())
        return self.node(np.append(x[:-1], p), direction)

    @np.errstate(all="ignore")
    def correct(self, guess: np.ndarray, normal: np.ndarray, nearby: Node | None = None) -> np.ndarray:
        """Solve on the plane through `guess`, keeping each factorization for as long as it contracts fast.

        The factors of a `nearby` node, whose tangent is `normal`, are tried first.
        """
        x = self._within(guess)
        if nearby and (found := self._with_factors_of(nearby, x)) is not None:
            return found
        solve = self.node(x, normal).solve
        before, fresh = np.inf, True
        for _ in range(_ITERATIONS):
            step = solve(np.append(-self.system.residual(x[:-1], float(x[-1])), 0.0))
            size = self.length(step)
            if size < self.accuracy or before / 2 < size < _ROUNDING:
                return self._cleared(self._within(x + step), solve)
            if not size < min(0.8 * before, 1.0):
                if fresh or not np.isfinite(size):
                    break
                solve, fresh = self.node(x, normal).solve, True
                continue
            x, fresh = self._within(x + step), False
            if size > 0.05 * before:
                solve, fresh = self.node(x, normal).solve, True
            before = size
        raise Rejected

    def _with_factors_of(self, nearby: Node, x: np.ndarray) -> np.ndarray | None:
        """A step of an old Jacobian tells the error only once the steps have been seen to shrink.

        Each misses by about the same factor, which the secant through the last two makes up for.
        """
        before, load, last, factor = 1.0, np.zeros(len(x)), None, 1.0
        while True:
            load[:-1] = self.system.residual(x[:-1], float(x[-1]))
            step = nearby.solve(load)
            if not (size := self.length(step)) < 0.12 * before:
                return None
            relative = step / self.scale
            if last is not None:
                factor /= 1 - min(relative.dot(last) / last.dot(last), 0.2)
            x = self._within(x - factor * step)
            if size < self.accuracy * (0.01 if last is None else 1.0):
                return self._cleared(x, nearby.solve)
            before, last = size, relative

    def _within(self, x: np.ndarray) -> np.ndarray:
        return x if self.limits.low <= x[-1] <= self.limits.high else np.append(x[:-1], self.limits.clip(x[-1]))

    def _cleared(self, x: np.ndarray, solve: Solve) -> np.ndarray:
        """Solve a field that has all but vanished again from 0, so that an exact 0 comes out as one."""
        if np.abs(x / self.scale).min() > 1e-11:
            return x
        sizes = field_sizes(x[:-1], self.system.fields)
        faint = (sizes > 0) & (sizes < 1e-11 * self.scale[:-1])
        if not faint.any():
            return x
        u = np.where(faint, 0.0, x[:-1])
        residual = self.system.residual(u, float(x[-1]))
        step = solve(np.append(-residual, 0.0))[:-1]
        if not self.length(np.append(step, 0.0)) < _ROUNDING:
            return x
        real = field_sizes(residual, self.system.fields) > 0
        return np.append(np.where(faint & real, step, u), x[-1])


@np.errstate(all="ignore")
def natural_sizes(system: System, x: np.ndarray, limits: Range, unknown: float = 1.0) -> np.ndarray:
    """A size for each field: its own or, if greater, how far it moves while it is nearly linear in p.

    A field that is 0 and stays so has no size to tell, and gets `unknown`, or more if its rounding calls for that.
    """
    u, p, fields = x[:-1], float(x[-1]), system.fields
    jacobian = system.jacobian(u, p)
    solved = u - jacobian.solve(system.residual(u, p))
    faint = mere_rounding(system, solved, p)
    noise, sizes = field_sizes(np.where(faint, solved, 0.0), fields), field_sizes(u * ~faint, fields)
    # A field that Newton's step leaves as it is counts, however small it is beside the others.
    real = field_sizes(solved - u, fields) < 1e-6 * sizes
    try:
        drift = -jacobian.solve(sensitivity(system.residual, u, p, limits))
    except Rejected:
        drift = np.zeros_like(u)
    room = limits.high - p if limits.high - p > p - limits.low else limits.low - p
    for change in room / 2 * 4.0 ** -np.arange(16):
        first = drift * change
        second = -jacobian.solve(system.residual(u + first, p + change))
        third = -jacobian.solve(system.residual(u + first + second, p + change))
        reach = np.maximum(sizes, field_sizes(first + second, fields))
        settled = field_sizes(third, fields) <= 0.1 * reach + 1e-15 * reach.max() * ~real + 10 * noise
        if settled.all() and reach.max() < np.inf:
            faint = (noise > 0) & (reach < 1e6 * noise)
            if not sizes.all():
                faint |= mere_rounding(system, u + first + second + third, p + change) & (sizes == 0)
            sizes, noise = reach * ~faint, np.maximum(noise, reach * faint)
            break
    known = sizes > 1e-15 * sizes.max() * ~real
    return np.where(known, sizes, unknown * np.maximum(1.0, 1e15 * np.maximum(sizes, noise)))
