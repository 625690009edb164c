"""The range of the parameter that varies, and the derivative of the equations in it."""

from dataclasses import dataclass

import numpy as np

from contfish.continuation.failures import Failure
from contfish.continuation.system import Rejected, Residual, System
from contfish.linear.vectors import max_norm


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
        if max_norm(central) < np.inf:
            return central
    here = residual(u, p)
    for step in (h, -h):
        if limits.low <= p + 2 * step <= limits.high:
            near, far = (residual(u, p + i * step) - here for i in (1, 2))
            if np.isfinite(far).all():
                return (4 * near - far) / (2 * step)
    raise Rejected(Failure.LEFT_DOMAIN)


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
