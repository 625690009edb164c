"""What is reported of a cycle: means, extremes, samples and its discounted value."""

from collections.abc import Callable
from functools import cached_property
from itertools import islice

import numpy as np

from contfish.kernels.calling import compiled
from contfish.periodic.orbit import Orbit
from contfish.periodic.timemesh import PeriodMesh

_INSIDE = 1e-9  # samples stay this fraction of an element off its ends, where a forcing may jump
_STILL = 1e-6  # a series that swings by less than this fraction of its size cannot serve as a clock
_SHARP, _BLUNT = 1e4, 64  # the gains of `peaks`: for t = 0 and for an ODE, and for the dear extremes over a domain
_CANDIDATES, _CLOSE = 3, 0.01  # so many summits of a row are looked into, within this fraction of its spread of the top
_SMOOTH = 0.2  # a summit is a parabola if its second differences agree to this fraction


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

    @cached_property
    def _stems(self) -> list[str]:
        return [name for name in self._series if "." not in name]

    @cached_property
    def _clock(self) -> list[str]:
        """The series whose peak is t = 0, if one is."""
        return [] if self.flow.period else [*islice(filter(self._moves, self.flow.clocks()), 1)]

    @cached_property
    def _peaks(self) -> tuple[np.ndarray, np.ndarray]:
        """Of minus the least and of the greatest value of each quantity, and then of the clock."""

        def signed(times: np.ndarray) -> np.ndarray:
            series = self.flow.series(*self.orbit.at(times), extremes=True)
            sides = (("min", -1), ("max", 1))
            rows = [sign * series.get(f"{n}.{side}", series[n]) for n in self._stems for side, sign in sides]
            return np.array([*rows, *(series[name] for name in self._clock)])

        gains = [_SHARP if self.flow.mass is None else _BLUNT] * (2 * len(self._stems)) + [_SHARP] * len(self._clock)
        return peaks(signed, self.orbit, np.array(gains))

    def _moves(self, name: str) -> bool:
        relatives = (samples for other, samples in self._series.items() if _stem(other) == _stem(name))
        return bool(np.ptp(self._series[name]) > _STILL * max(np.abs(samples).max() for samples in relatives))

    @cached_property
    def _from_start(self) -> PeriodMesh:
        offsets = np.unique(np.mod(self.orbit.mesh.breaks[:-1] - self.start, 1.0))
        inner = offsets[(np.diff(offsets, prepend=0.0) > 1e-12) & (offsets < 1 - 1e-12)]
        return PeriodMesh(self.start + np.array([0.0, *inner, 1.0]), self.orbit.mesh.points)


@np.errstate(all="ignore")
def peaks(
    function: Callable[[np.ndarray], np.ndarray], orbit: Orbit, gain: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """The time and the height of the greatest value in each row of a periodic function.

    Every sample that may hide it is zoomed in on, until its time is known `gain` times as well as on the first grid.
    A parabola gives a smooth peak at once, while a kink takes several zooms.
    """
    mesh, is_cheap = orbit.mesh, orbit.flow.mass is None  # an ODE's samples cost less than a call
    times, factor = _grid(mesh, 2 * mesh.points), 32 if is_cheap else 4
    samples = np.ascontiguousarray(function(times))
    best, when = samples.max(axis=1), times[samples.argmax(axis=1)]
    _find_summits(summits := np.full((len(samples), _CANDIDATES), -1), samples, best, samples.min(axis=1))
    rows, places = (summits >= 0).nonzero()[0], summits[summits >= 0]
    beside = mesh.lengths.take(places // (2 * mesh.points + 1) + np.array([[-1], [0], [1]]), mode="wrap")
    centres, spacing = times[places], beside.max(axis=0) / (2 * mesh.points)
    allowed = spacing / (gain + 0 * best)[rows]
    while len(rows):
        spacing = spacing / factor
        grid = centres[:, None] + spacing[:, None] * np.arange(-factor - 2, factor + 3)
        distinct, index = (grid.ravel(), np.arange(grid.size)) if is_cheap else np.unique(grid, return_inverse=True)
        closer, unsure = function(distinct)[rows[:, None], index.reshape(grid.shape)], np.empty(len(rows), bool)
        _fit_summits(when, best, centres, unsure, closer, rows, spacing, allowed)
        rows, centres, spacing, allowed = rows[unsure], centres[unsure], spacing[unsure], allowed[unsure]
    return when, best


@compiled
def _find_summits(summits: np.ndarray, samples: np.ndarray, tops: np.ndarray, bottoms: np.ndarray) -> None:
    """Write the places of each row's highest local maxima, from the highest down. A constant row has none."""
    for row in range(len(samples)):
        own, places, spread = samples[row], summits[row], tops[row] - bottoms[row]
        for i in range(len(own) if spread > 1e-12 * abs(tops[row]) else 0):
            if own[i - 1] < own[i] >= max(own[(i + 1) % len(own)], tops[row] - _CLOSE * spread):
                place = i
                for rank in range(len(places)):
                    if place >= 0 and (places[rank] < 0 or own[place] > own[places[rank]]):
                        places[rank], place = place, places[rank]


@compiled
def _fit_summits(
    when: np.ndarray, best: np.ndarray, centres: np.ndarray, unsure: np.ndarray, samples: np.ndarray,
    rows: np.ndarray, spacing: np.ndarray, allowed: np.ndarray,
) -> None:  # fmt: skip
    """Move each centre to the peak of its evenly spaced samples: a parabola's if it is smooth, else the highest one.

    If the error of that time is `allowed`, the peak competes for its row's `best`. If not, it is marked `unsure`.
    """
    for k in range(len(rows)):
        own, i = samples[k], 2
        for j in range(3, len(own) - 2):
            i = j if own[j] > own[i] else i
        a, b, c, d, e = own[i - 2], own[i - 1], own[i], own[i + 1], own[i + 2]
        bend = b - 2 * c + d
        error = max(abs(a - 2 * b + c - bend), abs(c - 2 * d + e - bend)) / -bend
        smooth = bend < 0 and error < _SMOOTH and c >= max(b, d)
        shift, error = ((b - d) / (2 * bend), error) if smooth else (0.0, 1.0)
        centres[k] += spacing[k] * (i - len(own) // 2 + shift)
        unsure[k], height = spacing[k] * error > allowed[k], c + (d - b) * shift / 4
        if not unsure[k] and height > best[rows[k]]:
            best[rows[k]], when[rows[k]] = height, centres[k]


def _grid(mesh: PeriodMesh, count: int) -> np.ndarray:
    return mesh.spread(_INSIDE + (1 - 2 * _INSIDE) / count * np.arange(count + 1))


def _stem(name: str) -> str:
    return name.partition(".")[0]
