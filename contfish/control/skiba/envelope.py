"""The best of all sheets along the family of starts, and the starts at which its target changes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

from contfish.control.infinite.routes import states_of
from contfish.control.skiba.indifference import Change, Unreached, doubt, gain, indifference
from contfish.control.skiba.line import StartLine
from contfish.control.skiba.sheet import GRID, Destination, PathFamily, uncovered
from contfish.records import PathRecord, PointRecord

_NARROW = 5e-3  # starts that differ by more, with nothing reached between them, have a gap and no threshold


class Envelope:
    def __init__(
        self, line: StartLine, sheets: Sequence[PathFamily], unstable: Sequence[PointRecord], say: Callable[[str], None]
    ) -> None:
        """`unstable` are the steady states that are no targets."""
        self._line, self._sheets, self._unstable, self._say = line, sheets, unstable, say
        self.paths: dict[float, dict[PathFamily, PathRecord]] = {}
        """The accurate paths, by the share of their start."""
        decided = [share for share in _telling_shares(sheets) if self._visit(share)]
        self.changes = [change for low, high in pairwise(decided) for change in self._changes(low, high)]

    @property
    def gaps(self) -> list[tuple[float, float]]:
        """The stretches from which nothing was reached."""
        ends = [0.0, *(share for run in self._runs(None) for share in (run[0], run[-1])), 1.0]
        return [(low, high) for low, high in zip(ends[::2], ends[1::2], strict=True) if low < high]

    def stretches(self, target: Destination) -> Iterator[dict[float, PathFamily]]:
        """For each stretch from which this target was reached, its best sheet at each share."""
        for run in self._runs(target):
            yield {share: self._ranked(share, target)[0] for share in run}

    def _runs(self, target: Destination | None) -> list[list[float]]:
        """The shares with paths, cut where one has none, unless that leaves only a narrow hole."""
        runs: list[list[float]] = []
        missed = True
        for share in sorted(self.paths):
            if reached := self._ranked(share, target):
                if not runs or (missed and self._line.span(runs[-1][-1], share) > _NARROW):
                    runs.append([])
                runs[-1].append(share)
            missed = not reached
        return runs

    def _ranked(self, share: float, target: Destination | None = None) -> list[PathFamily]:
        paths = self.paths[share]
        rivals = [sheet for sheet in paths if target is None or sheet.destination == target]
        return sorted(rivals, key=lambda sheet: -sheet.sign * paths[sheet].measures["value"])

    def _visit(self, share: float, *further: PathFamily) -> PathFamily | None:
        """Solve on each sheet that has a path from here, and on those `further`. Return one that is clearly best."""
        self._say(f"comparing the paths from share {share:.6f}")
        tried = [sheet for sheet in self._sheets if sheet in further or sheet.covers(share)]
        paths = self.paths[share] = {sheet: path for sheet in tried if (path := sheet.solved(share))}
        if not paths:
            return None
        best, *others = self._ranked(share)
        rival = next((sheet for sheet in others if sheet.destination != best.destination), None)
        return None if rival and gain((rival, best), share) <= doubt([paths[best], paths[rival]]) else best

    def _changes(self, low: float, high: float) -> Iterator[Change]:
        """Close in from both sides, until the two best sheets overlap or can come no nearer."""
        sheets = self._ranked(low)[0], self._ranked(high)[0]
        targets = [sheet.destination for sheet in sheets]
        if targets[0] == targets[1]:
            return
        if change := self._indifference(sheets, low, high):
            best = self._visit(change.share)
            if best is None or best.destination in targets:
                yield change
            else:
                yield from (*self._changes(low, change.share), *self._changes(change.share, high))
            return
        tolerance, node = sheets[0].journey.tolerance, self._node(sheets[0], low, high)
        aim = _NARROW / 10 / self._line.span(0, 1) if node else self._line.resolution(low, tolerance)
        while (middle := self._next_share(low, high, aim)) is not None:
            if self._visit(middle, *sheets):
                yield from (*self._changes(low, middle), *self._changes(middle, high))
                return
        if self._line.span(low, high) <= _NARROW:
            yield Change("threshold", *node, sheets, (low, high), tolerance) if node else self._edge(sheets, low, high)

    def _indifference(self, sheets: tuple[PathFamily, PathFamily], low: float, high: float) -> Change | None:
        if all(sheet in self.paths[share] for sheet in sheets for share in (low, high)):
            with suppress(Unreached):
                guess = brentq(lambda share: gain(sheets, share), low, high, xtol=1e-2 * (high - low))
                return indifference(sheets, guess, (low, high))
        return None

    def _next_share(self, low: float, high: float, aim: float) -> float | None:
        """Halve the wider side of what is undecided between them, while that narrows it markedly."""
        undecided = [share for share in self.paths if low < share < high]
        first, last = min(undecided, default=high), max(undecided, default=low)
        a, b = (low, first) if first - low >= high - last else (last, high)
        return (a + b) / 2 if b - a > max(aim, last - first) else None

    def _node(self, sheet: PathFamily, low: float, high: float) -> tuple[float, float, float] | None:
        """The share, its error and the value of a steady state among these starts that paths leave with no spiral."""
        for state in self._unstable:
            share, distance = self._line.nearest(states_of(state, sheet.journey.space))
            slowest = min((rate for rate in state.arrays["eigenvalues"] if rate.real > 0), key=np.real, default=1j)
            if low <= share <= high and distance <= sheet.journey.tolerance and not slowest.imag:
                error = max(distance, state.measures.get("error", 0.0), 1e-12) / self._line.span(0, 1)
                return share, error, state.measures["value"]
        return None

    def _edge(self, sheets: tuple[PathFamily, PathFamily], low: float, high: float) -> Change:
        """A change that is known only to lie between two shares. Where both sheets have paths tells its kind."""
        tolerance, sign = sheets[0].journey.tolerance, sheets[0].sign
        values = [self.paths[share][sheet].measures["value"] for sheet, share in zip(sheets, (low, high), strict=True)]
        shared = [share for share, paths in self.paths.items() if low <= share <= high and set(sheets) <= set(paths)]
        kind, value = "skiba" if shared else "threshold", sum(values) / 2
        if shared and min(abs(gain(sheets, share)) for share in shared) > 100 * tolerance * abs(value):
            kind, value = "jump", sign * max(sign * value for value in values)
        return Change(kind, (low + high) / 2, (high - low) / 2, value, sheets, (low, high), tolerance)


def _telling_shares(sheets: Sequence[PathFamily]) -> list[float]:
    """A grid, the ends of the sheets, the middles between those, and one where each sheet is roughly the best."""
    fine = np.linspace(0, 1, 2001)
    merits = np.full((len(sheets) + 1, len(fine)), -np.inf)
    for row, sheet in zip(merits[1:], sheets, strict=True):
        if len(shares := sorted(rough := sheet.values)) > 1:
            values = PchipInterpolator(shares, [rough[share] for share in shares], extrapolate=False)
            row[:] = np.nan_to_num(sheet.sign * values(fine), nan=-np.inf)
    winners = merits.argmax(axis=0)
    runs = np.split(fine, np.flatnonzero(np.diff(winners)) + 1)
    middles = [run.mean() for run in runs if not ((run[0] <= GRID) & (run[-1] >= GRID)).any()]
    return np.unique([*GRID, *middles, *uncovered(sheets), *(end for sheet in sheets for end in sheet.ends)]).tolist()
