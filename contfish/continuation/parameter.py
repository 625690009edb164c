"""The range of the parameter that varies, and the derivative of the equations in it."""

from dataclasses import dataclass

import numpy as np

from contfish.continuation.failures import Failure
from contfish.continuation.system import Rejected, Residual, System
from contfish.linear.vectors import max_norm

_STRAIGHT = 0.01  # slopes to either side that differ by more than this fraction have a kink between them
_NARROWINGS = [8.0**-i for i in range(5)]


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
        central = _central(residual, u, p, h)
        if max_norm(central) < np.inf:
            return central
    here = residual(u, p)
    for step in (h, -h):
        if limits.low <= p + 2 * step <= limits.high:
            near, far = (residual(u, p + i * step) - here for i in (1, 2))
            if np.isfinite(far).all():
                return (4 * near - far) / (2 * step)
    raise Rejected(Failure.LEFT_DOMAIN)


def _central(residual: Residual, u: np.ndarray, p: float, h: float) -> np.ndarray:
    """The central difference over h or, if F has a kink within that, over a step that stops short of it."""
    slopes: list[np.ndarray] = []
    for step in (h * fraction for fraction in _NARROWINGS):
        below, above = residual(u, p - step), residual(u, p + step)
        rise = above - below
        slopes.append(rise / ((p + step) - (p - step)))
        both, allowed = above + below, _STRAIGHT * max_norm(rise)
        if step == h:
            if not 0 < allowed < max_norm(both):  # at a solution F(p) is 0, and is spared
                break
            twice = 2 * residual(u, p)
        if max_norm(both - twice) <= allowed:
            return slopes[-1]
    return slopes[0]


def on_seam(system: System, p: float, limits: Range) -> bool:
    """Whether the system's discretization ends close to p."""
    reaches = getattr(system, "reaches", None)
    return reaches is not None and not all(reaches(limits.clip(p + d * limits.width)) for d in (-1e-3, 1e-3))


def slope_in_parameter(system: System, residual: Residual, u: np.ndarray, p: float, limits: Range) -> np.ndarray:
    """∂F/∂p as by `sensitivity`, but 0 on a seam, where F is known at p alone."""
    try:
        return sensitivity(residual, u, p, limits)
    except Rejected:
        if on_seam(system, p, limits):
            return np.zeros(len(u))
        raise
