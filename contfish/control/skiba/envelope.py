"""The best of all families along the line of starts, and the starts at which its target changes."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

from contfish.control.infinite.routes import states_of
from contfish.control.skiba.family import GRID, Destination, Pair, PathFamily, Unreached, uncovered
from contfish.control.skiba.indifference import Change, doubt, gain, indifference
from contfish.control.skiba.line import StartLine
from contfish.progress import Listener
from contfish.records import PathRecord, PointKind, PointRecord

_NARROW = 5e-3  # starts that differ by more, with nothing reached between them, have a gap and no threshold


class Envelope:
    """The upper envelope of the families' values, which is the value function as far as it was found."""

    def __init__(
        self,
        line: StartLine,
        families: Sequence[PathFamily],
        unstable: Sequence[PointRecord],
        say: Listener,
    ) -> None:
        """`unstable` are the steady states that are no targets."""
        self._line, self._families, self._unstable, self._say = line, families, unstable, say
        self.paths: dict[float, dict[PathFamily, PathRecord]] = {}
        """The accurate paths, by the position of their start."""
        decided = [position for position in _telling_positions(families) if self._visit(position)]
        self.changes = [change for low, high in pairwise(decided) for change in self._changes(low, high)]

    @property
    def gaps(self) -> list[tuple[float, float]]:
        """The stretches from which nothing was reached."""
        ends = [0.0, *(position for run in self._runs(None) for position in (run[0], run[-1])), 1.0]
        return [(low, high) for low, high in zip(ends[::2], ends[1::2], strict=True) if low < high]

    def stretches(self, target: Destination) -> Iterator[dict[float, PathFamily]]:
        """For each stretch from which this target was reached, its best family at each position."""
        for run in self._runs(target):
            yield {position: self._ranked(position, target)[0] for position in run}

    def _runs(self, target: Destination | None) -> list[list[float]]:
        """The positions with paths, cut where one has none, unless that leaves only a narrow hole."""
        runs: list[list[float]] = []
        missed = True
        for position in sorted(self.paths):
            if reached := self._ranked(position, target):
                if not runs or (missed and self._line.span(runs[-1][-1], position) > _NARROW):
                    runs.append([])
                runs[-1].append(position)
            missed = not reached
        return runs

    def _ranked(self, position: float, target: Destination | None = None) -> list[PathFamily]:
        paths = self.paths[position]
        rivals = [family for family in paths if target is None or family.destination == target]
        return sorted(rivals, key=lambda family: -family.sign * paths[family].value)

    def _visit(self, position: float, *further: PathFamily) -> PathFamily | None:
        """Solve on each family that has a path from here, and on those `further`. Return one that is clearly best."""
        self._say(f"comparing the paths from share {position:.6f}")
        tried = [family for family in self._families if family in further or family.covers(position)]
        paths = self.paths[position] = {family: path for family in tried if (path := family.solved(position))}
        if not paths:
            return None
        best, *others = self._ranked(position)
        rival = next((family for family in others if family.destination != best.destination), None)
        return None if rival and gain((rival, best), position) <= doubt([paths[best], paths[rival]]) else best

    def _changes(self, low: float, high: float) -> Iterator[Change]:
        """Close in from both sides, until the two best families overlap or can come no nearer."""
        families = self._ranked(low)[0], self._ranked(high)[0]
        targets = [family.destination for family in families]
        if targets[0] == targets[1]:
            return
        if change := self._indifference(families, low, high):
            best = self._visit(change.position)
            if best is None or best.destination in targets:
                yield change
            else:
                yield from (*self._changes(low, change.position), *self._changes(change.position, high))
            return
        tolerance, node = families[0].task.tolerance, self._node(families[0], low, high)
        aim = _NARROW / 10 / self._line.span(0, 1) if node else self._line.resolution(low, tolerance)
        while (middle := self._next_position(low, high, aim)) is not None:
            if self._visit(middle, *families):
                yield from (*self._changes(low, middle), *self._changes(middle, high))
                return
        if self._line.span(low, high) <= _NARROW:
            yield (
                Change(PointKind.THRESHOLD, *node, families, (low, high), tolerance)
                if node
                else self._edge(families, low, high)
            )

    def _indifference(self, families: Pair, low: float, high: float) -> Change | None:
        """The Skiba point between two starts that both families cover, from an interpolant of the known values."""
        common = sorted(position for position, paths in self.paths.items() if set(families) <= set(paths))
        if low in common and high in common:
            with suppress(Unreached):
                gains = PchipInterpolator(common, [gain(families, position) for position in common])
                guess = brentq(gains, low, high)
                aim = self._line.resolution(guess, families[0].task.tolerance)
                return indifference(
                    lambda position: (families, position), guess, float(gains(guess, 1)), (low, high), aim
                )
        return None

    def _next_position(self, low: float, high: float, aim: float) -> float | None:
        """Halve the wider side of what is undecided between them, while that narrows it markedly."""
        undecided = [position for position in self.paths if low < position < high]
        first, last = min(undecided, default=high), max(undecided, default=low)
        a, b = (low, first) if first - low >= high - last else (last, high)
        return (a + b) / 2 if b - a > max(aim, last - first) else None

    def _node(self, family: PathFamily, low: float, high: float) -> tuple[float, float, float] | None:
        """The position, its error and the value of an unstable node among these starts."""
        for state in self._unstable:
            position, distance = self._line.nearest(states_of(state, family.task.space))
            slowest = min((rate for rate in state.arrays["eigenvalues"] if rate.real > 0), key=np.real, default=1j)
            if low <= position <= high and distance <= family.task.tolerance and not slowest.imag:
                error = max(distance, state.error, 1e-12) / self._line.span(0, 1)
                return position, error, state.value
        return None

    def _edge(self, families: Pair, low: float, high: float) -> Change:
        """A change that is known only to lie between two positions. Where both families have paths tells its kind."""
        tolerance, sign = families[0].task.tolerance, families[0].sign
        values = [self.paths[position][family].value for family, position in zip(families, (low, high), strict=True)]
        shared = [
            position
            for position, paths in self.paths.items()
            if low <= position <= high and set(families) <= set(paths)
        ]
        kind, value = PointKind.SKIBA if shared else PointKind.THRESHOLD, sum(values) / 2
        if shared and min(abs(gain(families, position)) for position in shared) > 100 * tolerance * abs(value):
            kind, value = PointKind.JUMP, sign * max(sign * value for value in values)
        return Change(kind, (low + high) / 2, (high - low) / 2, value, families, (low, high), tolerance)


def _telling_positions(families: Sequence[PathFamily]) -> list[float]:
    """A grid, the ends of the families, the middles between those, and one where each family is roughly the best."""
    fine = np.linspace(0, 1, 2001)
    merits = np.full((len(families) + 1, len(fine)), -np.inf)
    for row, family in zip(merits[1:], families, strict=True):
        if len(positions := sorted(coarse := family.values)) > 1:
            values = PchipInterpolator(positions, [coarse[position] for position in positions], extrapolate=False)
            row[:] = np.nan_to_num(family.sign * values(fine), nan=-np.inf)
    winners = merits.argmax(axis=0)
    runs = np.split(fine, np.flatnonzero(np.diff(winners)) + 1)
    middles = [run.mean() for run in runs if not ((run[0] <= GRID) & (run[-1] >= GRID)).any()]
    return np.unique(
        [*GRID, *middles, *uncovered(families), *(end for family in families for end in family.ends)]
    ).tolist()
