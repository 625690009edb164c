"""The paths to one destination from a stretch of the starts, with no fold between them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from contfish.control.best.task import TargetTask
from contfish.control.infinite.homotopy import StartHomotopy, turned
from contfish.control.paths.remeshing import near
from contfish.control.paths.system import PathSystem
from contfish.control.skiba.line import StartLine
from contfish.control.targets.target import TargetTrajectory
from contfish.records import PathRecord, PointRecord

Destination = PointRecord | str
"""A target or, in words, what becomes of the states without one."""

GRID = np.linspace(0, 1, 17)
"""The positions at which all families are compared."""

_ACCURACY = 1e-4
_NEAR = 0.02  # a path this close, in position, serves as a guess with the time mesh that it has


class PathFamily(ABC):
    """Paths to one destination, by the position of their start. It grows as it is asked for paths beyond its ends."""

    def __init__(self, task: TargetTask, line: StartLine, destination: Destination) -> None:
        self.task, self.line, self.destination = task, line, destination
        self._solved: dict[tuple[float, float], PathRecord | None] = {}

    @property
    @abstractmethod
    def values(self) -> dict[float, float]: ...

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
    def moved(self, task: TargetTask, line: StartLine, position: float, new_position: float) -> "PathFamily | None":
        """The same family at nearby parameters, which `task` and `line` have, from its path at `position`."""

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
            if abs(position - known) < _NEAR and self.covers(position) and (found := _corrected(replace(path, p=1.0))):
                return found
            if found := self._walked(path):
                self.paths[position] = found
                return found
        return None

    def _record(self, task: TargetTask, position: float) -> PathRecord | None:
        return task.finished(coarse) if (coarse := self.coarse(position)) else None

    def moved(
        self, task: TargetTask, line: StartLine, position: float, new_position: float
    ) -> "CanonicalFamily | None":
        old, target = self.coarse(position), next(task.targets(), None)
        if old is None or target is None:
            return None
        system = PathSystem(target, line.at(new_position), old.system.mesh)
        path = _corrected(system.path(old.carried(system)))
        return CanonicalFamily(task, line, {new_position: path}) if path else None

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


def _corrected(guess: TargetTrajectory) -> TargetTrajectory | None:
    u = near(guess, _ACCURACY)
    return None if u is None else guess.system.path(u)
