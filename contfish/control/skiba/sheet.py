"""The paths to one destination from a stretch of the starts, with no fold between them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from contfish.control.best.task import TargetTask
from contfish.control.infinite.homotopy import StartHomotopy, turned
from contfish.control.paths.chord import chord
from contfish.control.paths.system import PathSystem, Trajectory
from contfish.control.skiba.line import StartLine
from contfish.records import PathRecord, PointRecord

Destination = PointRecord | str
"""A target or, in words, what becomes of the states without one."""

GRID = np.linspace(0, 1, 17)
"""The shares at which all sheets are compared."""

_ACCURACY = 1e-4
_NEAR = 0.02  # a path this close, in share, serves as a guess with the time mesh that it has


class PathFamily(ABC):
    """It knows rough values by their share, and grows as it is asked for paths beyond them."""

    def __init__(self, journey: TargetTask, line: StartLine, destination: Destination) -> None:
        self.journey, self.line, self.destination = journey, line, destination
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
        objective = self.journey.space.spec.objective
        return -1 if objective and objective.minimize else 1

    def covers(self, share: float, margin: float = 0.0) -> bool:
        low, high = self.ends
        return low - margin <= share <= high + margin

    def solved(self, share: float, tolerance: float | None = None, check: bool = False) -> PathRecord | None:
        """The accurate path from this start, if there is one and it is admissible."""
        key = share, tolerance or self.journey.tolerance
        if check or key not in self._solved:
            journey = replace(self.journey, initial=self.line.at(share), tolerance=key[1], check=check)
            record = self._record(journey, share)
            self._solved[key] = record if record and record.reached else None
        return self._solved[key]

    @abstractmethod
    def moved(self, journey: TargetTask, line: StartLine, share: float, new_share: float) -> "PathFamily | None":
        """The same sheet at nearby parameters, which `journey` and `line` have, from its path at `share`."""

    @abstractmethod
    def _record(self, journey: TargetTask, share: float) -> PathRecord | None: ...


class TargetSheet(PathFamily):
    """Canonical paths to a saddle point."""

    def __init__(self, journey: TargetTask, line: StartLine, paths: Mapping[float, Trajectory]) -> None:
        super().__init__(journey, line, journey.point)
        self.paths = dict(paths)

    @property
    def values(self) -> dict[float, float]:
        return {share: path.value for share, path in self.paths.items()}

    def rough(self, share: float) -> Trajectory | None:
        """The path from this start; None if that lies beyond a fold, or beyond the target's reach."""
        below, above = (
            [known for known in self.paths if known <= share],
            [known for known in self.paths if known > share],
        )
        neighbours = [pick(side) for pick, side in ((max, below), (min, above)) if side]
        for known in sorted(neighbours, key=lambda known: abs(known - share)):
            path = turned(self.paths[known], self.line.at(share))
            if abs(share - known) < _NEAR and self.covers(share) and (found := _corrected(path)):
                return found
            if found := self._walked(path):
                self.paths[share] = found
                return found
        return None

    def _record(self, journey: TargetTask, share: float) -> PathRecord | None:
        return journey.finished(rough) if (rough := self.rough(share)) else None

    def moved(self, journey: TargetTask, line: StartLine, share: float, new_share: float) -> "TargetSheet | None":
        old, target = self.rough(share), next(journey.targets(), None)
        if old is None or target is None:
            return None
        system = PathSystem(target, line.at(new_share), old.system.mesh)
        path = _corrected(Trajectory(system, old.carried(system)))
        return TargetSheet(journey, line, {new_share: path}) if path else None

    def _walked(self, path: Trajectory) -> Trajectory | None:
        furthest = 0.0
        for step in StartHomotopy(path, self.journey.report):
            if step.p == 1:
                return step
            if step.p < furthest - 1e-3:
                break
            furthest = max(furthest, step.p)
        return None


def uncovered(sheets: Sequence[PathFamily]) -> list[float]:
    """The middle of each stretch from which none of them has paths."""
    ends = sorted({0.0, 1.0, *(end for sheet in sheets for end in sheet.ends)})
    middles = ((low + high) / 2 for low, high in pairwise(ends))
    return [share for share in middles if not any(sheet.covers(share) for sheet in sheets)]


def _corrected(guess: Trajectory) -> Trajectory | None:
    u = chord(guess.system, guess.u, 1.0, guess.scale, _ACCURACY)
    return None if u is None else Trajectory(guess.system, u)
