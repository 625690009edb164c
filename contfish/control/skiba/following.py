"""Continue a Skiba point in a parameter, in steps of that parameter."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from contfish.control.best.task import TargetTask
from contfish.control.skiba.family import Destination
from contfish.control.skiba.indifference import Change, Unreached, indifference
from contfish.control.skiba.line import StartLine
from contfish.control.targets.saddle import Unsteerable
from contfish.records import End

Pose = Callable[[float, Sequence[Destination]], tuple[Sequence[TargetTask], StartLine] | End]
"""At a value of the parameter: the tasks to the saddle points near the given ones and the starts, or why not."""

_LONGEST, _SHORTEST = 1 / 16, 1e-4  # of the range
_BEND = 4e-3  # by how much a position should differ from its extrapolation


class SkibaContinuation:
    """Iterating yields the Skiba points from the one after `p` towards `goal`."""

    def __init__(self, pose: Pose, change: Change, p: float, goal: float, width: float) -> None:
        self._pose, self._start, self._goal, self._width = pose, (p, change), goal, width
        self.end = End.RANGE

    def __iter__(self) -> Iterator[Change]:
        (p, change), slope, length, failure = self._start, 0.0, _LONGEST / 8, None
        while p != self._goal:
            step = np.copysign(length * self._width, self._goal - p)
            ahead = self._goal if 1.2 * abs(step) >= abs(self._goal - p) else float(p + step)
            guess = change.position + slope * (ahead - p)
            found = self._step(change, ahead, guess)
            if isinstance(found, End):
                failure, length = found, abs(ahead - p) / self._width / 3
            else:
                bend = abs(found.position - guess) + 1e-12
                growth = 1.0 if failure else float(np.clip(np.sqrt(_BEND / bend), 0.5, 2.0))
                slope, length = (found.position - change.position) / (ahead - p), min(growth * length, _LONGEST)
                p, change, failure = ahead, found, None
                length = max(length, _SHORTEST)
                yield change
            if failure and length < _SHORTEST / 3:
                self.end = failure
                return

    def _step(self, change: Change, p: float, guess: float) -> Change | End:
        if not 0 <= guess <= 1:
            return End.STARTS
        posed = self._pose(p, [family.destination for family in change.families])
        if isinstance(posed, End):
            return posed
        tasks, line = posed
        with suppress(Unreached, Unsteerable):
            first, second = (
                s.moved(j, line, change.position, guess) for s, j in zip(change.families, tasks, strict=True)
            )
            if first and second:
                return indifference((first, second), guess, (max(guess - 0.1, 0.0), min(guess + 0.1, 1.0)))
        return End.STARTS if min(guess, 1 - guess) < 1e-3 else End.PATH
