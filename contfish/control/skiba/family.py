"""The paths to one destination from a stretch of the starts, with no fold between them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol, Self, cast

import numpy as np

from contfish.continuation.scales import by_field
from contfish.control.best.task import TargetTask
from contfish.control.infinite.accuracy import smooth
from contfish.control.infinite.coarse import coarse_targets
from contfish.control.infinite.homotopy import StartHomotopy, turned
from contfish.control.paths.remeshing import Lost, near, solved_on
from contfish.control.paths.system import PathSystem
from contfish.control.paths.walk import OUTGROWN, better_meshes
from contfish.control.skiba.line import StartLine
from contfish.control.targets.saddle import Unsteerable
from contfish.control.targets.target import Target, TargetTrajectory
from contfish.model.layout import REGULARIZATION
from contfish.records import End, PathRecord, PointRecord
from contfish.space.discretization import Galerkin
from contfish.space.initial import Initial
from contfish.space.parameters import with_values
from contfish.steady.problem import is_derived

Destination = PointRecord | str
"""A target or, in words, what becomes of the states without one."""

Pair = tuple["PathFamily", "PathFamily"]
LineAt = Callable[[Galerkin], StartLine]
"""Gives the line of starts at a model's parameters, which its ends may follow."""

GRID = np.linspace(0, 1, 17)
"""The positions at which all families are compared."""

_ACCURACY, _SMOOTH = 1e-4, 1e-9  # of a coarse path, and of one whose value is differenced
_LOCAL_ERROR, _DISTANCE = 5e-4, 2e-4  # what the fixed time mesh of the latter aims at, and how near its target it ends
_ASTRAY = 0.05  # a path that ends further from its target has none to go by
_NEAR = 0.02  # a path this close, in position, serves as a guess with the time mesh that it has


class Unreached(Exception):
    """A path that was needed does not exist. `end` tells whether it is the path itself that is lost, or its target."""

    def __init__(self, end: End = End.PATH) -> None:
        super().__init__(end)
        self.end = end


class SmoothValue(Protocol):
    """A coarse path on meshes that stay fixed, so that its value is smooth in its start and in the parameters."""

    @property
    def value(self) -> float: ...

    @property
    def slope(self) -> float:
        """The derivative of the value in the position, if the costates give it exactly. Otherwise NaN."""

    @property
    def outgrown(self) -> bool:
        """Whether it needs new meshes."""

    def moved(self, changed: Mapping[str, float], line_at: LineAt, position: float) -> Self:
        """The path from a nearby position, with these parameters changed a little. Raises Unreached."""

    def family(self, task: TargetTask, line: StartLine, position: float) -> "PathFamily":
        """The family that it belongs to, for a task at about its own parameters. Raises Unreached."""


class PathFamily(ABC):
    """Paths to one destination, by the position of their start. It grows as it is asked for paths beyond its ends."""

    def __init__(self, task: TargetTask, line: StartLine, destination: Destination) -> None:
        self.task, self.line, self.destination = task, line, destination
        self._solved: dict[tuple[float, float], PathRecord | None] = {}

    @property
    @abstractmethod
    def values(self) -> dict[float, float]:
        """The coarse values that are known, by position."""

    @property
    def label(self) -> str:
        return self.destination if isinstance(self.destination, str) else self.destination.label

    @property
    def ends(self) -> tuple[float, float]:
        return min(self.values), max(self.values)

    @property
    def sign(self) -> int:
        """The factor that makes the greater value the better one."""
        return self.task.sign

    def covers(self, position: float, margin: float = 0.0) -> bool:
        low, high = self.ends
        return low - margin <= position <= high + margin

    def solved(self, position: float, tolerance: float | None = None, check: bool = False) -> PathRecord | None:
        """The accurate path from this start, if there is one and it is admissible."""
        key = position, tolerance or self.task.tolerance
        if check or key not in self._solved:
            task = replace(self.task, initial=self.line.at(position), tolerance=key[1], check=check)
            record = self._record(task, position)
            self._solved[key] = record if record and record.reached else None
        return self._solved[key]

    @abstractmethod
    def smooth(self, position: float) -> SmoothValue:
        """The coarse path from this start, on meshes that are to stay as they are. Raises Unreached."""

    @abstractmethod
    def _record(self, task: TargetTask, position: float) -> PathRecord | None: ...


class CanonicalFamily(PathFamily):
    """Canonical paths to a saddle point."""

    def __init__(self, task: TargetTask, line: StartLine, paths: Mapping[float, TargetTrajectory]) -> None:
        super().__init__(task, line, task.point)
        self.paths = dict(paths)

    @property
    def values(self) -> dict[float, float]:
        return {position: path.value for position, path in self.paths.items()}

    def coarse(self, position: float) -> TargetTrajectory | None:
        """The path from this start; None if that lies beyond a fold, or beyond the target's reach."""
        below, above = (
            [known for known in self.paths if known <= position],
            [known for known in self.paths if known > position],
        )
        neighbours = [pick(side) for pick, side in ((max, below), (min, above)) if side]
        for known in sorted(neighbours, key=lambda known: abs(known - position)):
            path = turned(self.paths[known], self.line.at(position))
            close = abs(position - known) < _NEAR and self.covers(position)
            if close and (u := near(replace(path, p=1.0), _ACCURACY)) is not None:
                return path.system.path(u)
            if found := self._walked(path):
                self.paths[position] = found
                return found
        return None

    def _record(self, task: TargetTask, position: float) -> PathRecord | None:
        return task.finished(coarse) if (coarse := self.coarse(position)) else None

    def smooth(self, position: float) -> "_FixedPath":
        if (path := self.coarse(position)) is None:
            raise Unreached
        try:
            path = solved_on(path, _SMOOTH, better_meshes(path, _LOCAL_ERROR)[0])
            path = cast(TargetTrajectory, smooth(path, _LOCAL_ERROR, _DISTANCE, _SMOOTH))
        except Lost:
            raise Unreached from None
        return _FixedPath(path, self.line, by_field(path.sizes, path.system.target.space.fields))

    def _walked(self, path: TargetTrajectory) -> TargetTrajectory | None:
        furthest = 0.0
        for step in StartHomotopy(path, self.task.report):
            if step.p == 1:
                return step
            if step.p < furthest - 1e-3:
                break
            furthest = max(furthest, step.p)
        return None


def uncovered(families: Sequence[PathFamily]) -> list[float]:
    """The middle of each stretch from which none of them has paths."""
    ends = sorted({0.0, 1.0, *(end for family in families for end in family.ends)})
    middles = ((low + high) / 2 for low, high in pairwise(ends))
    return [position for position in middles if not any(family.covers(position) for family in families)]


@dataclass(frozen=True)
class _FixedPath:
    """The SmoothValue of a canonical path."""

    path: TargetTrajectory
    line: StartLine
    sizes: np.ndarray
    """Those of the fields when the meshes were made. A state may since have passed through 0."""

    @property
    def value(self) -> float:
        return self.path.value

    @property
    def slope(self) -> float:
        """The first costates are the gradient of the value, unless they are written by hand or a control is ramped."""
        target = self.path.system.target
        if not is_derived(target.space.spec) or REGULARIZATION in target.space.spec.parameters:
            return np.nan
        way = target.mass @ (self.line.last.unknowns(target.galerkin) - self.line.first.unknowns(target.galerkin))
        return float(self.path.collocation.flows[0, target.costates] @ way[target.states])

    @property
    def outgrown(self) -> bool:
        return self.path.local_errors.max() > OUTGROWN * _LOCAL_ERROR or self.path.distance > OUTGROWN * _DISTANCE

    def moved(self, changed: Mapping[str, float], line_at: LineAt, position: float) -> "_FixedPath":
        try:
            target = self.path.system.target.on(with_values(self.path.system.target.space, changed))
        except Lost:
            raise Unreached(End.TARGET) from None
        line = line_at(target.galerkin) if changed else self.line
        return _FixedPath(self._towards(target, line.at(position), _SMOOTH), line, self.sizes)

    def family(self, task: TargetTask, line: StartLine, position: float) -> CanonicalFamily:
        try:
            target = next(coarse_targets(task.point, task.space, line.ends))
        except (StopIteration, Unsteerable):
            raise Unreached(End.TARGET) from None
        return CanonicalFamily(task, line, {position: self._towards(target, line.at(position), _ACCURACY)})

    def _towards(self, target: Target, start: Initial, accuracy: float) -> TargetTrajectory:
        system = PathSystem(target, start, self.path.system.mesh)
        u = near(system.path(self.path.carried(system)), accuracy, self.sizes[target.space.fields])
        if u is None or (path := system.path(u)).distance > _ASTRAY:
            raise Unreached
        return path
