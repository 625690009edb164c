"""The time mesh of a cycle: it closes on itself, and has anchors that follow the switches of its equations."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from contfish.bvp.mesh import TimeMesh

_SLIVER = 1e-11  # of the period: an element as short as this is a season that has closed up


@dataclass(frozen=True, eq=False)
class PeriodMesh(TimeMesh):
    """A mesh over one period, which is its unit of time: the last break is the first plus 1."""

    anchors: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The breaks that follow the switches of a forcing, or crossings of thresholds."""

    @cached_property
    def anchored_breaks(self) -> np.ndarray:
        """The index of each anchor."""
        return np.abs(self.breaks[:-1, None] - self.anchors).argmin(axis=0)

    def wrapped(self, times: np.ndarray) -> np.ndarray:
        return self.breaks[0] + np.mod(times - self.breaks[0], 1.0)

    def stretched(self, start: float, lengths: np.ndarray) -> "PeriodMesh":
        """The mesh with other lengths of its elements. These are kept, as a short one loses digits in a difference."""
        breaks = np.add.accumulate(np.concatenate([[start], lengths]))
        mesh = PeriodMesh(breaks, self.points, breaks[self.anchored_breaks])
        vars(mesh).update(anchored_breaks=self.anchored_breaks, lengths=lengths)
        return mesh

    def moved(self, before: "PeriodMesh", after: "PeriodMesh") -> "PeriodMesh":
        """This mesh, carried along as another one moves."""
        vertices = np.interp(self.breaks, before.breaks, after.breaks)
        return self.stretched(vertices[0], np.diff(vertices))

    def following(self, switches: np.ndarray) -> "PeriodMesh":
        """The mesh stretched so that its anchors lie on the switches, which are in order, from 0 to 1."""
        count = len(self.anchors)
        if not count or not len(switches):
            return self
        if len(switches) == count:
            turns = np.append(switches, switches + 1)[np.arange(count)[:, None] + np.arange(count)]
            turns += np.round((self.anchors - turns).mean(axis=1, keepdims=True))
            targets = turns[np.abs(turns - self.anchors).max(axis=1).argmin()]
        else:  # a season has opened or closed up
            offsets = np.mod(switches - self.anchors[:, None] + 0.5, 1.0) - 0.5
            nearest = offsets[np.arange(count), np.abs(offsets).argmin(axis=1)]
            targets = np.maximum.accumulate(self.anchors + np.where(np.abs(nearest) < 0.3 / count, nearest, 0.0))
        before, after = (np.append(times[-1] - 1, _closed(times)) for times in (self.anchors, targets))
        return PeriodMesh(np.interp(self.breaks, before, np.maximum.accumulate(after)), self.points, targets)

    def anchored(self, switches: np.ndarray) -> "PeriodMesh":
        """The mesh with these anchors in place of its own."""
        if not len(switches):
            return self
        others = switches[0] + np.mod(self.breaks[:-1] - switches[0], 1.0)
        room = np.minimum(self.lengths, np.roll(self.lengths, 1))
        clear = np.abs(others[:, None] - _closed(switches)).min(axis=1) > 0.2 * room + _SLIVER
        return PeriodMesh(np.unique([*_closed(switches), *others[clear]]), self.points, switches)

    def divided(self, parts: np.ndarray | float) -> Self:
        return super().divided(np.where(self.lengths > _SLIVER, parts, 1))


def uniform(elements: int, points: int) -> PeriodMesh:
    return PeriodMesh(np.linspace(0, 1, elements + 1), points)


def following(rows: np.ndarray) -> np.ndarray:
    """Each row's successor, round the cycle. It is several times as fast as `np.roll`."""
    return np.concatenate([rows[1:], rows[:1]])


def preceding(rows: np.ndarray) -> np.ndarray:
    return np.concatenate([rows[-1:], rows[:-1]])


def _closed(times: np.ndarray) -> np.ndarray:
    return np.append(times, times[0] + 1)
