"""A stored path as a function of time: from its discrete solution if it has one, or interpolated at high order."""

from dataclasses import dataclass

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.control.paths.system import Trajectory
from contfish.errors import InputError
from contfish.records import PathRecord
from contfish.simulation.schedule import Schedule
from contfish.space.outputs.quantities import Quantities

Columns = dict[str, np.ndarray]

_MOST_KNOTS = 100_000  # of the quadrature past a path's last time


@dataclass(frozen=True)
class PathFunction:
    """A path at any time. Past the last, it stays at its target, or goes round its target cycle."""

    record: PathRecord
    solution: Trajectory | None
    discrete: bool
    """Whether its model counts whole periods."""

    def at(self, times: np.ndarray) -> tuple[Columns, Columns]:
        """The values, led by `t`, and the profiles."""
        record = self.record
        names = [name for name in record.series if name != "t"]
        columns = self._interpolated(np.column_stack([record.series[name] for name in names]), times)
        values = dict(zip(names, columns.T.copy(), strict=True))
        if record.target and not self._period:
            late = times > self._last
            values = {n: np.where(late, record.target.values.get(n, each), each) for n, each in values.items()}
        if self.solution:
            within = times if record.target else np.minimum(times, self._last)
            with np.errstate(all="ignore"):
                samples = Quantities(self.solution.system.target.galerkin, self.solution.at(within), within)
                exact, profiles = samples.values(), samples.profiles()
            values |= {name: exact[name] for name in values if name in exact}
        else:
            profiles = {n: self._interpolated(p, times) if p.ndim > 1 else p for n, p in record.profiles.items()}
        return {"t": times, **values}, profiles

    def totals(self, times: np.ndarray) -> Columns:
        """The integral of each quantity from each of these rising times to the next. In years, its sum."""
        if self.discrete:
            nodes = np.arange(times[0], times[-1])
            weights = np.ones(len(nodes))
        else:
            knots = self._knots(float(times[-1]))
            mesh = TimeMesh(np.union1d(times, knots[(times[0] < knots) & (knots < times[-1])]))
            nodes, weights = mesh.times, mesh.weights
        intervals = times.searchsorted(nodes, side="right").clip(1, len(times) - 1) - 1
        return {
            name: np.bincount(intervals, weights * samples, len(times) - 1)
            for name, samples in self.at(nodes)[0].items()
            if name != "t" and not name.endswith((".min", ".max"))
        }

    @property
    def _last(self) -> float:
        return float(self.record.series["t"][-1])

    @property
    def _period(self) -> float | None:
        return self.record.target.period if self.record.target and self.record.target.is_cycle else None

    def _interpolated(self, samples: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Times × columns. What is not finite at a sample is not so near it."""
        t, period = self.record.series["t"], self._period
        within = np.where(times > t[-1], t[-1] - (t[-1] - times) % period, times) if period else times
        nearest = np.rint(np.interp(within, t, np.arange(len(t)))).astype(int)
        if self.discrete:
            return samples[nearest]
        finite = np.isfinite(samples)
        known = np.where(finite, samples, 0.0)
        sizes = np.abs(known).max(axis=0) + 1e-300
        spline = Schedule(t, known / sizes, lambda now, places: now)
        found = sizes * np.array([spline.at(time, t) for time in within])
        exact = (t[nearest] == within)[:, None] | ~finite[nearest]
        return np.where(exact, samples[nearest], found)

    def _knots(self, end: float) -> np.ndarray:
        """Times between which the path is smooth, and close to a polynomial."""
        t, period = self.record.series["t"], self._period
        if end <= t[-1]:
            return t
        if not period:
            return np.append(t, t[-1] + np.geomspace(t[-1] - t[-2], end, 60))
        lap, count = t[t > t[-1] - period], np.ceil((end - t[-1]) / period)
        if count * len(lap) > _MOST_KNOTS:
            raise InputError(f"times: {end:g} lies {count:g} periods past the path's end, which is too far for totals.")
        return np.append(t, lap + period * np.arange(1, count + 1)[:, None])
