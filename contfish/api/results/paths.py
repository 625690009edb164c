"""Results in time, as users see them."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from contfish.api.inputs.times import read_times
from contfish.api.results.points import Point, Provenance, UnknownName
from contfish.api.results.showing import Labelled, frame, measure, pen
from contfish.errors import ComputationError, InputError
from contfish.records import PathKind, PathRecord
from contfish.records.checks import Check, checks, optimality
from contfish.records.path import jumps, switches
from contfish.views.region.tiling import mesh_of

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.figure import Figure

    from contfish.api.inputs.sources import Source
    from contfish.api.problems.path_reader import PathReader


class TimeSeries(Labelled):
    """A result in time. `result[name]` is a quantity at the times `result.t`."""

    _record: PathRecord

    value = measure("value", "Of the objective. None without one, and for a path that was not reached.", float)
    error = measure(
        "error", "The estimated relative error of its value, and of profiles that meet the tolerance.", float
    )
    horizon = measure("horizon", "The time at which it ends. For an infinite horizon, its last computed time.", float)
    limit_risk = measure("limit_risk", "With a `limit`: the share of paths on which that ever holds.", float)
    limit_risk_standard_error = measure("limit_risk_standard_error", "0 without noise.", float)
    parameter_error = measure("parameter_error", "For a tuned rule: the relative error of its constants.", float)
    best_value = measure("best_value", "For a tuned rule: the value of the best policy of any form.", float)
    loss = measure("loss", "For a tuned rule: by how much it does worse than the best policy.", float)
    relative_loss = measure("relative_loss", "For a tuned rule: its `loss` over the `best_value`.", float)

    def __init__(self, record: PathRecord, source: "Source | None" = None) -> None:
        self._record, self._provenance = record, Provenance(record.origin, source)

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each."""
        return dict(self._record.parameters)

    @property
    def reason(self) -> str:
        """Why it ended as it did."""
        return self._record.reason

    @property
    def players(self) -> dict[str, float]:
        """Each player's value. Empty for a model without players."""
        return self._record.players

    @cached_property
    def model(self) -> Any:
        """What it was computed from, with its parameters set."""
        from contfish.api.inputs.sources import at_parameters

        return at_parameters(self._provenance.source, self._record.parameters)

    @property
    def names(self) -> tuple[str, ...]:
        """What `result[name]` can give."""
        return tuple(self._shown.series)

    @property
    def t(self) -> np.ndarray:
        """The times of its samples."""
        return self["t"]

    @property
    def final(self) -> dict[str, float]:
        """Each quantity at the last time."""
        return {name: float(series[-1]) for name, series in self._record.series.items()}

    def __getitem__(self, name: str) -> np.ndarray:
        if not self._record.series:
            raise ComputationError(f"there is no path to read: {self.reason}")
        if name not in self._shown.series:
            raise UnknownName(name, self._shown.series)
        return self._shown.series[name].copy()

    @overload
    def at(self, t: float) -> dict[str, float]: ...
    @overload
    def at(self, t: Iterable[float]) -> dict[str, np.ndarray]: ...
    def at(self, t: float | Iterable[float]) -> Any:
        """Each quantity at a time or at several, to the path's accuracy. An endless one goes on past its last time."""
        values, _ = self._course.at(np.array(read_times(t, "at")))
        is_one = not isinstance(t, Iterable) or getattr(t, "ndim", 1) == 0
        return {name: float(each[0]) for name, each in values.items()} if is_one else values

    def totals(self, times: Iterable[float]) -> dict[str, np.ndarray]:
        """Each quantity's integral from each of these times to the next, without discounting. In years, its sum."""
        t = np.array(read_times(times, "totals"))
        if len(t) < 2 or (np.diff(t) <= 0).any():
            raise InputError("totals: give two times or more, each later than the one before.")
        return self._course.totals(t)

    def to_pandas(self, table: str | None = None) -> Any:
        """One of the tables that `cf.export` writes, as a pandas DataFrame. By default, the one that says most."""
        return frame([self._shown], table)

    @cached_property
    def _course(self) -> "PathReader":
        from contfish.api.problems.path_reader import PathReader

        return PathReader(self._record, self.model)

    @cached_property
    def _shown(self) -> PathRecord:
        """The record at the times that were asked for.

        The record keeps all its samples, from which a policy is replayed.
        """
        record, times = self._record, self._record.origin.settings.get("times")
        return self._course.table(times) if times and record.series and record.kind != PathKind.ENSEMBLE else record


class Path(TimeSeries):
    """A canonical or optimal path, or a simulation. One that was not reached has no samples and no value."""

    sample_error = measure("sample_error", "The estimated relative error of any state or costate at any time.", float)
    switch_error = measure("switch_error", "On a domain, that of the times of a constraint's switches.", float)
    distance = measure("distance", "From the target at the last time, relative to the size of each state.", float)
    phase = measure("phase", "If the target is a cycle: the time on it, from its own t = 0, at the path's end.", float)
    share = measure(
        "share", "How far the start could be moved from the target to the one asked for, from 0 to 1.", float
    )
    extinction = measure("extinction", "In a simulation, the first time at which a state reached its `min`.", float)
    limit_time = measure("limit_time", "In a simulation, the first time at which its `limit` holds.", float)

    def __init__(self, record: PathRecord, source: "Source | None" = None) -> None:
        super().__init__(record, source)
        self._candidates = [self]

    @classmethod
    def _best_of(cls, records: Sequence[PathRecord], source: "Source") -> "Path":
        paths = [cls(record, source) for record in records]
        paths[0]._candidates = paths
        return paths[0]

    @property
    def candidates(self) -> list["Path"]:
        """The paths that `optimal_path` compared, from this one down; then the targets that it did not reach."""
        return list(self._candidates)

    @property
    def checks(self) -> dict[str, Check]:
        """The checks of the path, by name. Each has `passed`, a `figure` and a `description`."""
        return checks(self._record)

    @property
    def optimality(self) -> str | None:
        """`global` if Arrow's concavity condition held, else `local` or `none`; None if that is not known.

        A policy that the direct search found, and that could not be refined to a canonical path, has `none`.
        """
        return optimality(self._record)

    @property
    def switches(self) -> dict[str, list[tuple[float, str]]]:
        """For each control, the times at which it goes to its `min`, to its `max` or to the `interior`.

        For each constraint, those at which it goes `on` or `off`, or has a `touch`.
        """
        return switches(self._record)

    @property
    def jumps(self) -> dict[str, list[tuple[float, float]]]:
        """For each constraint, what is priced at one instant, at a junction or at the horizon: as (t, amount)."""
        return jumps(self._record)

    @property
    def breaches(self) -> dict[str, float]:
        """In a simulation, for each constraint that is broken: the first time at which it is."""
        return self._record.breaches

    @property
    def target(self) -> Point | None:
        """The steady state or the cycle that it tends to, if any."""
        return Point(self._record.target, self._provenance) if self._record.target else None

    @property
    def reached(self) -> bool:
        """Whether a path was found. If not, `reason` says why."""
        return self._record.reached

    @property
    def nearest(self) -> dict[str, float] | None:
        """The nearest end that was found, if its final states are out of reach. On a domain, it has the means."""
        return self._record.nearest or None

    @property
    def sweeps(self) -> np.ndarray | None:
        """The costates at t = 0 after each sweep of coordinate descent, as sweeps × states."""
        return self._record.arrays["sweeps"].copy() if "sweeps" in self._record.arrays else None

    @property
    def profiles(self) -> dict[str, np.ndarray]:
        """The coordinates and, as times × places, each quantity that varies with them."""
        return {name: profile.copy() for name, profile in self._shown.profiles.items()}

    @property
    def mesh(self) -> dict[str, np.ndarray]:
        """The mesh of a region: `cells`, `facets` and `shore` as indices of the profiles' places, and its `nodes`."""
        return mesh_of(self._record.arrays)

    @overload
    def derivatives(self) -> dict[str, dict[str, float]]: ...
    @overload
    def derivatives(self, parameter: str) -> dict[str, float]: ...
    def derivatives(self, parameter: str | None = None) -> Any:
        """The derivatives with respect to a parameter or, by parameter, to each.

        They are those of `value` and, for each control k, of `k.initial` and the times `k.switch1`, `k.switch2`, ….
        """
        from contfish.api.problems.derivatives import of_path

        return of_path(self._record, self.model, parameter)

    def plot(
        self,
        y: str | None = None,
        ax: Any = None,
        log_time: bool = False,
        *,
        x: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Figure":
        """Draw it over time or, with `x`, in the phase plane. A `color` and a `label` tell it from others on `ax`."""
        from contfish.views.plots.paths import paths

        return paths([self._record], y, ax, log_time, x, pen(ax, color, label))

    def animate(self, y: str | None = None) -> "FuncAnimation":
        """A path on a domain as a matplotlib animation, to `save("a.gif")` or to show by `to_jshtml()`."""
        from contfish.views.plots.animation import Film

        return Film(self._record, self._record.origin, y).animation()

    def __repr__(self) -> str:
        outcome = self.reason if self.value is None else f"value {self.value:.7g}"
        return f"<Path {self.label}: {outcome}>"


class Ensemble(TimeSeries):
    """Many random paths. `ensemble["x"]` is the mean at the times `ensemble.t`.

    Beside each mean are `x.sd`, the quantiles `x.q05`, `x.q25`, `x.q50`, `x.q75` and `x.q95`, and one path, `x.sample`.
    """

    standard_error = measure("standard_error", "Of `value`.", float)
    undiscounted = measure("undiscounted", "The mean of what is earned up to the end, without discounting.", float)
    extinction_risk = measure("extinction_risk", "The share of the paths on which a state has been absorbed.", float)
    difference = measure("difference", "Its value less that of the policy `against`, on the same random paths.", float)
    difference_standard_error = measure("difference_standard_error", "Of `difference`.", float)

    @property
    def breach_risks(self) -> dict[str, float]:
        """For each constraint, the share of the paths on which it is broken."""
        return self._record.breach_risks

    @property
    def outcomes(self) -> dict[str, np.ndarray]:
        """For each path: `value`, `undiscounted` and the final states."""
        return {name: entries.copy() for name, entries in self._record.arrays.items()}

    def __repr__(self) -> str:
        return f"<Ensemble {self.label}: {self.reason}>"

    def plot(
        self,
        y: str | None = None,
        ax: Any = None,
        log_time: bool = False,
        *,
        x: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Figure":
        """Draw the mean, two bands of quantiles and one path over time or, with `x`, in the phase plane."""
        from contfish.views.plots.noise import fans

        return fans([self._record], y, ax, log_time, x, pen(ax, color, label))


def in_time(record: PathRecord, source: "Source | None" = None) -> Path | Ensemble:
    return (Ensemble if record.kind == PathKind.ENSEMBLE else Path)(record, source)
