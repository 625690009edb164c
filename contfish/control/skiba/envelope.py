"""The best of all sheets along the family of starts, and the starts at which its target changes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby, pairwise

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

from contfish.control.best import states_of
from contfish.control.skiba.indifference import Change, Unreached, gain, indifference
from contfish.control.skiba.sheet import Sheet, uncovered
from contfish.records import PathRecord, PointRecord

_GRID = np.linspace(0, 1, 17)
_WIDEST = 5e-3  # a wider stretch from which nothing was reached is a gap, and no threshold


class Envelope:
    def __init__(self, sheets: Sequence[Sheet], unstable: Sequence[PointRecord], say: Callable[[str], None]) -> None:
        """`unstable` are the steady states that are no targets."""
        self._sheets, self._unstable, self._say = sheets, unstable, say
        self.paths: dict[float, dict[Sheet, PathRecord]] = {}
        """The accurate paths, by the share of their start."""
        for share in _telling_shares(sheets):
            self._visit(share)
        reached = [share for share in sorted(self.paths) if self.paths[share]]
        self.changes = [change for low, high in pairwise(reached) for change in self._changes(low, high)]

    @property
    def gaps(self) -> Iterator[tuple[float, float]]:
        """The stretches from which nothing was reached, other than the neighbourhoods of thresholds."""
        shares = sorted(self.paths)
        for empty, run in groupby(range(len(shares)), lambda i: not self.paths[shares[i]]):
            members = list(run)
            low, high = shares[max(members[0] - 1, 0)], shares[min(members[-1] + 1, len(shares) - 1)]
            if empty and not any(low <= change.share <= high for change in self.changes):
                yield low, high

    def stretches(self, target: PointRecord) -> Iterator[dict[float, Sheet]]:
        """For each stretch from which this target was reached, its best sheet at each share."""
        best = {share: self._best(share, target) for share in sorted(self.paths)}
        for reached, run in groupby(best.items(), lambda entry: entry[1] is not None):
            if reached:
                yield {share: sheet for share, sheet in run if sheet}

    def _visit(self, share: float, *further: Sheet) -> Sheet | None:
        """Solve on each sheet that has a path from here, try those `further` too, and return the best."""
        self._say(f"comparing the paths from share {share:.6f}")
        tried = [sheet for sheet in self._sheets if sheet in further or sheet.covers(share)]
        self.paths[share] = {sheet: path for sheet in tried if (path := sheet.solved(share))}
        return self._best(share)

    def _best(self, share: float, target: PointRecord | None = None) -> Sheet | None:
        paths = self.paths[share]
        rivals = [sheet for sheet in paths if target is None or sheet.journey.point is target]
        return max(rivals, key=lambda sheet: sheet.sign * paths[sheet].measures["value"], default=None)

    def _changes(self, low: float, high: float) -> Iterator[Change]:
        """Close in from both sides, until the two best sheets overlap or can come no nearer."""
        before, after = self._best(low), self._best(high)
        assert before is not None
        assert after is not None
        if before.journey.point is after.journey.point:
            return
        sheets, aim = (before, after), before.line.resolution(low, before.journey.tolerance)
        if all(sheet in self.paths[share] for sheet in sheets for share in (low, high)):
            with suppress(Unreached):
                guess = brentq(lambda share: gain(sheets, share), low, high, xtol=max(1e-2 * (high - low), aim))
                change = indifference(sheets, guess, (low, high))
                if (best := self._visit(change.share)) in sheets or not best or self._ties(change, best):
                    yield self._at_node(sheets, change.share - change.error, change.share + change.error) or change
                else:
                    yield from (*self._changes(low, change.share), *self._changes(change.share, high))
                return
        while (middle := self._next_share(low, high, aim)) is not None:
            if self._visit(middle, *sheets):
                yield from (*self._changes(low, middle), *self._changes(middle, high))
                return
        if node := self._at_node(sheets, low - aim, high + aim):
            yield node
        elif high - low <= _WIDEST:
            yield self._at_edge(sheets, low, high)

    def _ties(self, change: Change, best: Sheet) -> bool:
        """Whether a third sheet is no better there than its error allows, as one that was found twice is not."""
        value = self.paths[change.share][best].measures["value"]
        return abs(value - change.value) <= 3 * best.journey.tolerance * abs(value)

    def _next_share(self, low: float, high: float, aim: float) -> float | None:
        """Halve the wider side of what was not reached between them, while that narrows it markedly."""
        missed = [share for share in self.paths if low < share < high]
        first, last = min(missed, default=high), max(missed, default=low)
        a, b = (low, first) if first - low >= high - last else (last, high)
        return (a + b) / 2 if b - a > max(aim, last - first) else None

    def _at_node(self, sheets: tuple[Sheet, Sheet], low: float, high: float) -> Change | None:
        """A steady state among these starts is the threshold itself, since from there it is best to stay."""
        journey, line = sheets[0].journey, sheets[0].line
        for state in self._unstable:
            share, distance = line.nearest(states_of(state, journey))
            if low <= share <= high and distance <= journey.tolerance:
                left = [s for s, paths in self.paths.items() if s < share and sheets[0] in paths]
                right = [s for s, paths in self.paths.items() if s > share and sheets[1] in paths]
                if left and right:
                    error, starts = max(distance, state.measures.get("error", 0.0)), (max(left), min(right))
                    return Change("threshold", share, error, state.measures["value"], sheets, starts, journey.tolerance)
        return None

    def _at_edge(self, sheets: tuple[Sheet, Sheet], low: float, high: float) -> Change:
        """It is a jump if the better sheet ends where the other has a path that is worth clearly less."""
        journey = sheets[0].journey
        values = [self.paths[share][sheet].measures["value"] for sheet, share in zip(sheets, (low, high), strict=True)]
        shared = [share for share in (low, high) if all(sheet in self.paths[share] for sheet in sheets)]
        jumps = any(abs(gain(sheets, share)) > 100 * journey.tolerance * abs(values[0]) for share in shared)
        value = max(values, key=lambda value: sheets[0].sign * value) if jumps else sum(values) / 2
        kind = "jump" if jumps else "threshold"
        return Change(kind, (low + high) / 2, (high - low) / 2, value, sheets, (low, high), journey.tolerance)


def _telling_shares(sheets: Sequence[Sheet]) -> list[float]:
    """A grid, the ends of the sheets, the middles between those, and one where each sheet is roughly the best."""
    fine = np.linspace(0, 1, 2001)
    merits = np.full((len(sheets) + 1, len(fine)), -np.inf)
    for row, sheet in zip(merits[1:], sheets, strict=True):
        if len(shares := sorted(sheet.paths)) > 1:
            values = PchipInterpolator(shares, [sheet.paths[share].value for share in shares], extrapolate=False)
            row[:] = np.nan_to_num(sheet.sign * values(fine), nan=-np.inf)
    winners = merits.argmax(axis=0)
    runs = np.split(fine, np.flatnonzero(np.diff(winners)) + 1)
    middles = [run.mean() for run in runs if not ((run[0] <= _GRID) & (run[-1] >= _GRID)).any()]
    return np.unique([*_GRID, *middles, *uncovered(sheets), *(end for sheet in sheets for end in sheet.ends)]).tolist()
