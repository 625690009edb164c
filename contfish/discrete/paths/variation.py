"""A Skiba point in discrete time, as its curve follows it. Its plans need no mesh, so none of them is coarse."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from contfish.continuation.parameter import Range
from contfish.control.skiba.family import Unreached
from contfish.discrete.paths.direct import assured
from contfish.discrete.paths.indifference import Line, PlanChange, PlanPair
from contfish.discrete.paths.skiba_report import change_point
from contfish.records import PointKind, PointRecord

_STEPS = 12


@dataclass(frozen=True, eq=False)
class PlanGap:
    """Two plans from one start: their `ValueGap` and, once that is closed, their `Indifference`."""

    pose: Callable[[float, PlanPair], tuple[Line, PlanPair]]
    """Gives the line at a value of the parameter, and plans with their targets moved there. Raises Unreached."""
    limits: Range
    line: Line
    plans: PlanPair
    place: np.ndarray
    """The position and the parameter."""
    error: float
    """Of the position; or of the parameter, relative to its range, if that was solved for."""

    outgrown = False

    @property
    def gain(self) -> float:
        return assured(self.plans[1]) - assured(self.plans[0])

    @property
    def slope(self) -> float:
        return self.line.slope(self.plans[1]) - self.line.slope(self.plans[0])

    @property
    def record(self) -> PointRecord:
        value = (self.plans[0].gain + self.plans[1].gain) / 2
        return change_point(self.line, PlanChange(PointKind.SKIBA, float(self.place[0]), self.error, value, self.plans))

    def gap(self) -> "PlanGap":
        return self

    def moved(self, x: np.ndarray) -> "PlanGap":
        position, p = x.tolist()
        line, hints = (self.line, self.plans) if p == self.place[1] else self.pose(p, self.plans)
        plans = (line.search.followed(plan, line.at(position)) for plan in hints)
        if (first := next(plans)) is None or (second := next(plans)) is None:
            raise Unreached
        return replace(self, line=line, plans=(first, second), place=x, error=np.inf)

    def closed(self, x: np.ndarray, free: int, slope: float, neighbour: "PlanGap") -> "PlanGap":
        """By the chord method."""
        unit = self.limits.width if free else 1.0
        aim = self.line.search.tolerance if free else self.line.resolution(x[0])
        gap = self if (x == self.place).all() else self.moved(x)
        for _ in range(_STEPS if slope else 0):
            step, noise = -gap.gain / slope / unit, gap.line.doubt(gap.plans) / abs(slope) / unit
            if abs(step) <= max(noise, aim / 100):
                return replace(gap, error=abs(step) + noise)
            gap = gap.moved(gap.place + step * unit * np.eye(2)[free])
        raise Unreached
