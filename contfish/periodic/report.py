"""What is reported of a cycle: means, extremes, samples and its discounted value."""

from functools import cached_property
from itertools import islice

import numpy as np

from contfish.bvp.peaks import inner_grid, peaks
from contfish.periodic.orbit import Orbit
from contfish.periodic.timemesh import PeriodMesh

_STILL = 1e-6  # a series that swings by less than this fraction of its size cannot serve as a clock
_SHARP, _BLUNT = 1e4, 64  # the gains of `peaks`: for t = 0 and for an ODE, and for the dear extremes over a domain


class CycleReport:
    """The values and the samples of one cycle, with t = 0 where the user expects it."""

    def __init__(self, orbit: Orbit, start: float | None = None) -> None:
        """A `start`, in periods, puts t = 0 there."""
        self.orbit, self.flow = orbit, orbit.flow
        if start is not None:
            self.start = start
        self._series = self.flow.series(orbit.u, orbit.t)
        self._stems = [name for name in self._series if "." not in name]

    @cached_property
    def start(self) -> float:
        """The time that counts as t = 0: the forcing's own, or the peak of the first clock that moves."""
        return float(self._peaks[0][-1]) if self._clock else 0.0

    def values(self) -> dict[str, float]:
        """Means over time and, for each quantity, its extremes over time and space."""
        stems, tops = self._stems, self._peaks[1][: 2 * len(self._stems)].reshape(-1, 2)
        values: dict[str, float] = {}
        for stem, (least, greatest) in zip(stems, tops, strict=True):
            means = (name for name in self._series if _stem(name) == stem)
            values |= {name: self.orbit.mesh.weights @ self._series[name] for name in means}
            values |= {f"{stem}.min": 0.0 - least, f"{stem}.max": greatest}
        return {name: float(value) for name, value in values.items()}

    def profiles(self) -> dict[str, np.ndarray]:
        mesh = self._from_start
        count = max(4, (128 if self.flow.mass is None else 48) // mesh.elements)
        times = inner_grid(mesh, count)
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

    @cached_property
    def _clock(self) -> list[str]:
        """The series whose peak is t = 0, if one is."""
        return [] if self.flow.period else [*islice(filter(self._moves, self.flow.clocks()), 1)]

    @cached_property
    def _peaks(self) -> tuple[np.ndarray, np.ndarray]:
        """The times and heights of the peaks: of minus and of plus each quantity, and then of the clock."""

        def signed(times: np.ndarray) -> np.ndarray:
            series = self.flow.series(*self.orbit.at(times), extremes=True)
            sides = (("min", -1), ("max", 1))
            rows = [sign * series.get(f"{n}.{side}", series[n]) for n in self._stems for side, sign in sides]
            return np.array([*rows, *(series[name] for name in self._clock)])

        gains = [_SHARP if self.flow.mass is None else _BLUNT] * (2 * len(self._stems)) + [_SHARP] * len(self._clock)
        return peaks(signed, self.orbit.mesh, np.array(gains), self.flow.mass is None)

    def _moves(self, name: str) -> bool:
        relatives = (samples for other, samples in self._series.items() if _stem(other) == _stem(name))
        return bool(np.ptp(self._series[name]) > _STILL * max(np.abs(samples).max() for samples in relatives))

    @cached_property
    def _from_start(self) -> PeriodMesh:
        """The orbit's mesh, cut open at t = 0."""
        offsets = np.concatenate([[0.0], np.sort(np.mod(self.orbit.mesh.breaks[:-1] - self.start, 1.0))])
        inner = offsets[1:][(offsets[1:] - offsets[:-1] > 1e-12) & (offsets[1:] < 1 - 1e-12)]
        return PeriodMesh(self.start + np.concatenate([[0.0], inner, [1.0]]), self.orbit.mesh.points)


def _stem(name: str) -> str:
    return name.partition(".")[0]
