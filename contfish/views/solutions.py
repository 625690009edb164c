"""A point or a path as samples in space and perhaps in time, which is all that maps and exports need of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from contfish.records import PathRecord, PointRecord, Record
from contfish.records.grid import as_stored
from contfish.views import quantities
from contfish.views.region.tiling import Tiling, is_region


@dataclass(frozen=True, eq=False)
class SampledSolution:
    """The samples of one point or path."""

    label: str
    profiles: Mapping[str, np.ndarray]
    arrays: Mapping[str, np.ndarray]
    t: np.ndarray
    """Empty for a steady state."""

    @staticmethod
    def of(record: PointRecord | PathRecord) -> "SampledSolution":
        timed = record.series if isinstance(record, PathRecord) else record.profiles
        return SampledSolution(record.label, record.profiles, record.arrays, timed.get("t", np.empty(0)))

    @property
    def moves(self) -> bool:
        return len(self.t) > 0

    @property
    def is_region(self) -> bool:
        return is_region(self.arrays)

    @cached_property
    def tiling(self) -> Tiling:
        """The cells that tile the domain. An interval has no shore."""
        if self.is_region:
            return Tiling.of(self.profiles, self.arrays)
        x, none = self.profiles["x"], np.empty(0, int)
        return Tiling(x[:, None], np.arange(len(x) - 1)[:, None] + [0, 1], none[:, None], none)

    @cached_property
    def fields(self) -> dict[str, np.ndarray]:
        """The quantities that vary in space, with a row for each time if it moves."""
        if "x" not in self.profiles:
            return {}
        axes = self.tiling.axes
        return {n: each for n, each in self.profiles.items() if n not in axes and each.ndim == 1 + self.moves}

    def is_along_shore(self, name: str) -> bool:
        return self.tiling.dimension == 2 and self.tiling.is_on_shore(self.fields[name])

    def at(self, time: float, name: str) -> np.ndarray:
        """Linear between the samples' times."""
        position = np.interp(time, self.t, np.arange(len(self.t)))
        before, after = self.fields[name][[int(position), int(np.ceil(position))]]
        return before + position % 1 * (after - before)

    def over_time(self, name: str) -> np.ndarray | None:
        """The value `name` at each time, or None if the samples do not tell it."""
        quantity, part = quantities.stem(name), name.partition(".")[2]
        samples = self.profiles.get(name, self.profiles.get(quantity))
        if samples is None or samples.ndim == 1:
            return samples
        if part in ("min", "max"):
            return (np.fmin if part == "min" else np.fmax).reduce(samples, axis=1)
        if not part:
            return self.tiling.mean(samples)
        return None if self.is_region else samples[:, 0 if part == "left" else -1]

    def progress(self, names: list[str], end: float) -> tuple[np.ndarray, np.ndarray]:
        """Times up to `end`, and how much of these fields' whole change lies before each, from 0 to 1."""
        t = np.append(self.t[self.t < end], end)
        change = 1e-9 * (t - t[0]) / (np.ptp(t) or 1)
        for name in names:
            rows = np.nan_to_num([self.at(time, name) for time in t])
            steps = np.linalg.norm(np.diff(rows, axis=0, prepend=rows[:1]), axis=1)
            if steps.sum() > 1e-7 * np.linalg.norm(rows[0]):
                change += np.cumsum(steps) / steps.sum()
        return t, change / (change[-1] or 1)


def solutions(record: Record) -> Iterator[SampledSolution]:
    """The solutions of a result that vary in space."""
    record = as_stored(record)
    parts = [record] if isinstance(record, PathRecord) else record.points
    return (each for each in map(SampledSolution.of, parts) if each.fields)
