"""A Skiba point in continuous time, as its curve follows it: two paths on coarse meshes that stay fixed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from contfish.continuation.parameter import Range
from contfish.control.best.task import TargetTask
from contfish.control.skiba.family import Destination, LineAt, Pair, SmoothValue
from contfish.control.skiba.indifference import Change, indifference
from contfish.control.skiba.line import StartLine
from contfish.control.skiba.report import change_point
from contfish.records import PointRecord

_WITHIN = 0.1  # of the line: an accurate point is sought this near to the coarse one


@dataclass(frozen=True)
class SkibaVariation:
    """How a line of starts and its targets depend on one parameter. Its functions raise Unreached."""

    parameter: str
    limits: Range
    line_at: LineAt
    pose: Callable[[float, Sequence[Destination]], tuple[Sequence[TargetTask], StartLine]]
    """Gives the tasks to the saddle points near these destinations, and the line, at a value of the parameter."""


@dataclass(frozen=True)
class PathIndifference:
    """The `Indifference` of two families of paths."""

    variation: SkibaVariation
    change: Change

    @property
    def place(self) -> np.ndarray:
        parameters = self.change.families[0].task.header.parameters
        return np.array([self.change.position, parameters[self.variation.parameter]])

    @cached_property
    def record(self) -> PointRecord:
        return change_point(self.change)

    def gap(self) -> "_PathGap":
        first, second = (family.smooth(self.change.position) for family in self.change.families)
        return _PathGap(self.variation, self.place[1], self.change.families[0].sign, first, second)


@dataclass(frozen=True)
class _PathGap:
    """Their `ValueGap`."""

    variation: SkibaVariation
    p: float
    sign: int
    first: SmoothValue
    second: SmoothValue

    @property
    def gain(self) -> float:
        return self.sign * (self.second.value - self.first.value)

    @property
    def slope(self) -> float:
        return self.sign * (self.second.slope - self.first.slope)

    @property
    def outgrown(self) -> bool:
        return self.first.outgrown or self.second.outgrown

    def moved(self, x: np.ndarray) -> "_PathGap":
        position, p = x.tolist()
        changed = {self.variation.parameter: p} if p != self.p else {}
        first, second = (each.moved(changed, self.variation.line_at, position) for each in (self.first, self.second))
        return replace(self, p=p, first=first, second=second)

    def closed(self, x: np.ndarray, free: int, slope: float, neighbour: PathIndifference) -> PathIndifference:
        (position, p), limits, known = x.tolist(), self.variation.limits, neighbour.change.families
        tolerance = known[0].task.tolerance

        @cache
        def families(p: float) -> Pair:
            (first, second), line = self.variation.pose(p, [family.destination for family in known])
            return self.first.family(first, line, position), self.second.family(second, line, position)

        if free:
            within, aim = (limits.low, limits.high), tolerance * limits.width
            change = indifference(lambda q: (families(q), position), p, slope, within, aim)
            return replace(neighbour, change=replace(change, error=change.error / limits.width))
        within, aim = (position - _WITHIN, position + _WITHIN), families(p)[0].line.resolution(position, tolerance)
        return replace(neighbour, change=indifference(lambda s: (families(p), s), position, slope, within, aim))
