"""A path as a function of time: at any times, and as totals over intervals."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from contfish.api.dependence import lack_of_solution, solution_of
from contfish.bvp.mesh import TimeMesh
from contfish.control.paths.spans import reported
from contfish.control.paths.system import Trajectory
from contfish.errors import ComputationError, InputError
from contfish.model.model import Model
from contfish.records import PathRecord
from contfish.simulation.schedule import Schedule
from contfish.views import quantities

Columns = dict[str, np.ndarray]

_SLACK = 1e-9  # a time this little beyond the last one is the last, but for rounding
_MOST_KNOTS = 100_000  # of the quadrature past a path's last time


class PathCourse:
    """From the discrete solution of a canonical path. Any other is interpolated, at high order."""

    def __init__(self, record: PathRecord, model: Model) -> None:
        if not record.series:
            raise ComputationError(f"there is no path to read: {record.reason}")
        self._record, self._model = record, model

    def at(self, times: np.ndarray) -> tuple[Columns, Columns]:
        """The values, led by `t`, and the profiles."""
        self._reach(times)
        record = self._record
        names = [name for name in record.series if name != "t"]
        columns = self._interpolated(np.column_stack([record.series[name] for name in names]), times)
        values = dict(zip(names, columns.T.copy(), strict=True))
        if record.target and not self._period:
            late = times > self._last
            values = {n: np.where(late, record.target.values.get(n, each), each) for n, each in values.items()}
        if self._solution:
            within = times if record.target else np.minimum(times, self._last)
            with np.errstate(all="ignore"):
                exact, profiles = reported(self._solution.system.target.galerkin, self._solution.at(within), within)
            values |= {name: exact[name] for name in values if name in exact}
        else:
            profiles = {n: self._interpolated(p, times) if p.ndim > 1 else p for n, p in record.profiles.items()}
        return {"t": times, **values}, profiles

    def totals(self, times: np.ndarray) -> Columns:
        """The integral of each quantity from each of these rising times to the next. In years, its sum."""
        self._reach(times)
        if self._model.spec.discrete:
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

    def table(self, times: Sequence[float]) -> PathRecord:
        """The path at these rising times. Each flow also has `NAME.total`, from each time to the next."""
        record, t = self._record, np.array(times, float)
        series, profiles = self.at(t)
        if len(t) > 1:
            totals = self.totals(t)
            flows = quantities.flows(record.origin, totals)
            series |= {f"{name}.total": np.append(totals[name], np.nan) for name in flows}
        origin = replace(record.origin, settings={**record.origin.settings, "times": t.tolist()})
        return replace(record, origin=origin, series=series, profiles=profiles)

    @property
    def _last(self) -> float:
        return float(self._record.series["t"][-1])

    @property
    def _period(self) -> float | None:
        return self._record.target.measures.get("period") if self._record.target else None

    @cached_property
    def _solution(self) -> Trajectory | None:
        return None if lack_of_solution(self._record, self._model) else solution_of(self._record, self._model)[0]

    def _reach(self, times: np.ndarray) -> None:
        """Refuse the times at which the path has no value. A simulation is run again, for longer."""
        record, end = self._record, float(times.max())
        if self._model.spec.discrete and (odd := times[times % 1 != 0]).size:
            raise InputError(f"times: the model counts whole periods, so there is nothing at {odd[0]:g}.")
        if end <= self._last * (1 + _SLACK) or record.target:
            return
        if record.kind == "simulation" and not record.origin.settings.get("policy"):
            self._record = record = _simulated_until(record, self._model, end)
        if end > self._last * (1 + _SLACK):
            advice = " Simulate it with a longer time." * (
                record.kind == "ensemble" or "policy" in record.origin.settings
            )
            raise InputError(
                f"times: {record.label or 'the path'} has no value at t = {end:g}, since it ends at "
                f"{self._last:.7g}: {record.reason.rstrip('.')}.{advice}"
            )

    def _interpolated(self, samples: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Times × columns. What is not finite at a sample is not so near it."""
        t, period = self._record.series["t"], self._period
        within = np.where(times > t[-1], t[-1] - (t[-1] - times) % period, times) if period else times
        nearest = np.rint(np.interp(within, t, np.arange(len(t)))).astype(int)
        if self._model.spec.discrete:
            return samples[nearest]
        finite = np.isfinite(samples)
        known = np.where(finite, samples, 0.0)
        sizes = np.abs(known).max(axis=0) + 1e-300
        course = Schedule(t, known / sizes, lambda now, places: now)
        found = sizes * np.array([course.at(time, t) for time in within])
        exact = (t[nearest] == within)[:, None] | ~finite[nearest]
        return np.where(exact, samples[nearest], found)

    def _knots(self, end: float) -> np.ndarray:
        """Times between which the path is smooth, and close to a polynomial."""
        t, period = self._record.series["t"], self._period
        if end <= t[-1]:
            return t
        if not period:
            return np.append(t, t[-1] + np.geomspace(t[-1] - t[-2], end, 60))
        lap, count = t[t > t[-1] - period], np.ceil((end - t[-1]) / period)
        if count * len(lap) > _MOST_KNOTS:
            raise InputError(f"times: {end:g} lies {count:g} periods past the path's end, which is too far for totals.")
        return np.append(t, lap + period * np.arange(1, count + 1)[:, None])


def _simulated_until(record: PathRecord, model: Model, end: float) -> PathRecord:
    from contfish.api.varying import start_of
    from contfish.api.verbs.simulate import simulate

    settings = record.origin.settings
    options = {"control": settings.get("control") or None, "tolerance": settings["tolerance"]}
    return replace(simulate(model, start_of(record, model), time=end, **options)._record, label=record.label)
