"""What is reported of a cycle: means, extremes, samples and its discounted value."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from contfish.periodic.orbit import Orbit
from contfish.periodic.timemesh import PeriodMesh

_INSIDE = 1e-9  # samples stay this share of an element off its ends, where a forcing may jump
_STILL = 1e-6


class CycleReport:
    def __init__(self, orbit: Orbit, start: float | None = None) -> None:
        """A `start`, in periods, puts t = 0 there."""
        self.orbit, self.flow = orbit, orbit.flow
        if start is not None:
            self.start = start
        self._series = self.flow.series(orbit.u, orbit.t)

    @cached_property
    def start(self) -> float:
        """Where t = 0 is: the forcing's own, or the peak of the first of the flow's clocks that moves."""
        clock = next(filter(self._moves, self.flow.clocks()), None)
        if self.flow.period or clock is None:
            return 0.0
        return peaks(lambda times: self.flow.series(*self.orbit.at(times))[clock][None], self.orbit, 1e6)[0][0]

    def values(self) -> dict[str, float]:
        """Means over time and, for each quantity, its extremes over time and space."""
        stems = [name for name in self._series if "." not in name]

        def signed(times: np.ndarray) -> np.ndarray:
            series = self.flow.series(*self.orbit.at(times), extremes=True)
            sides = (("min", -1), ("max", 1))
            return np.array([sign * series.get(f"{n}.{side}", series[n]) for n in stems for side, sign in sides])

        tops = peaks(signed, self.orbit, 1e3 if self.flow.mass is None else 64)[1].reshape(-1, 2)
        values: dict[str, float] = {}
        for stem, (least, greatest) in zip(stems, tops, strict=True):
            means = (name for name in self._series if _stem(name) == stem)
            values |= {name: self.orbit.mesh.weights @ self._series[name] for name in means}
            values |= {f"{stem}.min": 0.0 - least, f"{stem}.max": greatest}
        return {name: float(value) for name, value in values.items()}

    def profiles(self) -> dict[str, np.ndarray]:
        mesh = self._from_start
        count = max(4, (128 if self.flow.mass is None else 48) // mesh.elements)
        times = _grid(mesh, count)
        # Both sides of a vertex are wanted only where a forcing switches.
        after = np.abs(np.mod(mesh.breaks[1:, None] - self.orbit.mesh.anchors + 0.5, 1.0) - 0.5) < 1e-12
        wanted = np.ones((mesh.elements, count + 1), bool)
        wanted[:-1, -1] = after.any(axis=1)[:-1]
        times = times[wanted.ravel()]
        t = np.concatenate([[0.0], times[1:-1] - self.start, [1.0]]) * self.orbit.period
        profiles = self.flow.profiles(*self.orbit.at(times))
        return {"t": t, **{name: np.array(samples) for name, samples in profiles.items()}}

    def value(self) -> float:
        """∫ e^(−ρt) J dt over one period, divided by 1 − e^(−ρT); NaN without discounting."""
        mesh, period, discount = self._from_start, self.orbit.period, self.flow.discount
        if not discount or discount < 0:
            return np.nan
        discounted = np.exp(-discount * period * (mesh.times - self.start))
        objective = self.flow.objective(*self.orbit.at(mesh.times))
        return float(period * mesh.weights @ (discounted * objective) / -np.expm1(-discount * period))

    def _moves(self, name: str) -> bool:
        relatives = (samples for other, samples in self._series.items() if _stem(other) == _stem(name))
        return bool(np.ptp(self._series[name]) > _STILL * max(np.abs(samples).max() for samples in relatives))

    @cached_property
    def _from_start(self) -> PeriodMesh:
        offsets = np.unique(np.mod(self.orbit.mesh.breaks[:-1] - self.start, 1.0))
        inner = offsets[(np.diff(offsets, prepend=0.0) > 1e-12) & (offsets < 1 - 1e-12)]
        return PeriodMesh(self.start + np.array([0.0, *inner, 1.0]), self.orbit.mesh.points)


@np.errstate(all="ignore")
def peaks(function: Callable[[np.ndarray], np.ndarray], orbit: Orbit, gain: float) -> tuple[np.ndarray, np.ndarray]:
    """The time and the height of the greatest value in each row of a periodic function.

    Every sample that may hide it is zoomed in on, by a factor of `gain` in time and its square in height.
    """
    mesh, factor = orbit.mesh, 32 if orbit.flow.mass is None else 4  # an ODE's samples cost less than a call
    times = _grid(mesh, 2 * mesh.points)
    samples = function(times)
    top, spread = samples.max(axis=1, keepdims=True), np.ptp(samples, axis=1, keepdims=True)
    best, when = top[:, 0].copy(), times[samples.argmax(axis=1)]
    summits = (samples > np.roll(samples, 1, axis=1)) & (samples >= np.roll(samples, -1, axis=1))
    heights = np.where(summits & (samples >= top - 0.01 * spread) & (spread > 1e-12 * np.abs(top)), samples, -np.inf)
    highest = np.argsort(-heights, axis=1, kind="stable")[:, :3]
    rows, ranks = np.nonzero(np.take_along_axis(heights, highest, axis=1) > -np.inf)
    spacing = np.maximum.reduce([np.roll(mesh.lengths, shift) for shift in (-1, 0, 1)]) / (2 * mesh.points)
    centres, reach = times[highest[rows, ranks]], spacing[highest[rows, ranks] // (2 * mesh.points + 1)]
    for _ in range(round(np.log(gain) / np.log(factor)) if len(rows) else 0):
        grid = centres[:, None] + reach[:, None] * np.linspace(-1, 1, 2 * factor + 1)
        distinct, index = np.unique(grid, return_inverse=True)
        closer = function(distinct)[rows[:, None], index.reshape(grid.shape)]
        centres, reach = grid[np.arange(len(rows)), closer.argmax(axis=1)], reach / factor
        for row, centre, height in zip(rows, centres, closer.max(axis=1), strict=True):
            if height > best[row]:
                best[row], when[row] = height, centre
    return when, best


def _grid(mesh: PeriodMesh, count: int) -> np.ndarray:
    return mesh.spread(np.linspace(_INSIDE, 1 - _INSIDE, count + 1))


def _stem(name: str) -> str:
    return name.partition(".")[0]
