"""What is asked of a branch."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from contfish.continuation.newton import CONVERGED
from contfish.continuation.parameter import Range
from contfish.continuation.stepping import SMOOTH, StepControl
from contfish.continuation.system import Place
from contfish.records import PointRecord

Stop = Callable[[PointRecord], float]
"""Positive where a branch is to end. It is solved for fastest if it passes smoothly through 0."""


@dataclass(frozen=True)
class BranchPlan:
    """The range and the limits of a branch, and the points that are wanted on the way."""

    limits: Range
    at: tuple[float, ...] = ()
    """Values of the parameter at which to solve as well."""
    stop: Stop | None = None
    max_points: int = 2000
    fences: tuple[Place, ...] = ()
    """Places from which on another trace has covered the branch."""
    stride: Callable[[PointRecord, PointRecord], float] | None = None
    """How far apart two points are, in units of the most that neighbours may be."""
    steps: StepControl = field(default_factory=lambda: replace(SMOOTH))
    """How long the steps are. Each leg starts with a copy."""
    accuracy: float = CONVERGED
    """The corrector's, relative to each field. Equations that are noisy need a looser one."""

    def stops_at(self, point: PointRecord) -> bool:
        return self.stop is not None and self.stop(point) > 0
