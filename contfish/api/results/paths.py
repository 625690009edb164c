"""A solution in time, as users see it."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from contfish.api.inputs.times import read_times
from contfish.api.results.points import Point, Provenance, UnknownName
from contfish.api.results.showing import Labelled, frame, pen
from contfish.errors import ComputationError, InputError
from contfish.records import PathRecord
from contfish.records.checks import Check, checks, optimality
from contfish.records.path import jumps, switches
from contfish.records.players import players
from contfish.views.region.tiling import mesh_of

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.figure import Figure

    from contfish.api.courses import PathCourse
    from contfish.api.inputs.sources import Source


class Path(Labelled):
    """`path[name]` is a quantity at the times `path.t`. A path that was not reached has none, and no value."""

    _record: PathRecord

    def __init__(self, record: PathRecord, source: "Source | None" = None) -> None:
        self._record, self._provenance = record, Provenance(record.origin, source)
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
        """Each has `passed`, a `figure` and a `description`."""
        return checks(self._record)

    @property
    def optimality(self) -> str | None:
        """`global` if Arrow's concavity condition held, else `local` or `none`; None if that is not known.

        A policy that the rival found, and that could not be refined to a canonical path, has `none`.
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
    def players(self) -> dict[str, float]:
        """Each player's value. Empty for a model without players."""
        return players(self._record.measures)

    @property
    def horizon(self) -> float | None:
        """The time at which it ends, which may have been chosen. For an infinite horizon, its last computed time."""
        return self._measure("horizon")

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._record.parameters)

    @property
    def target(self) -> Point | None:
        return Point(self._record.target, self._provenance) if self._record.target else None

    @property
    def reached(self) -> bool:
        return self._record.reached

    @property
    def reason(self) -> str:
        """Why it ended as it did."""
        return self._record.reason

    @property
    def value(self) -> float | None:
        return self._measure("value")

    @property
    def error(self) -> float | None:
        """The estimated relative error of its value, and of its profiles where these meet the tolerance too."""
        return self._measure("error")

    @property
    def sample_error(self) -> float | None:
        """The estimated error of any state or costate at any of its times, relative to that quantity's size."""
        return self._measure("sample_error")

    @property
    def distance(self) -> float | None:
        """From the target at the last time, relative to the size of each state."""
        return self._measure("distance")

    @property
    def phase(self) -> float | None:
        """If the target is a cycle: the time on it, from its own t = 0, at which the path ends."""
        return self._measure("phase")

    @property
    def share(self) -> float | None:
        """How far the start could be moved from the target's own state to the one asked for, from 0 to 1."""
        return self._measure("share")

    @property
    def nearest(self) -> dict[str, float] | None:
        """If its final states are out of reach: the nearest end that was found. On a domain, the means."""
        ends = {name.partition(".")[2]: v for name, v in self._record.measures.items() if name.startswith("nearest.")}
        return ends or None

    @property
    def sweeps(self) -> np.ndarray | None:
        """For coordinate descent: the costates at t = 0 after each sweep, as sweeps × states."""
        return self._record.arrays["sweeps"].copy() if "sweeps" in self._record.arrays else None

    @property
    def extinction(self) -> float | None:
        """In a simulation, the first time at which a state reached its `min`."""
        return self._measure("extinction")

    @property
    def limit_risk(self) -> float | None:
        """In a simulation with a `limit`: the share of paths on which that ever holds. Without noise, 0 or 1."""
        return self._measure("limit_risk")

    @property
    def limit_risk_standard_error(self) -> float | None:
        return self._measure("limit_risk_standard_error")

    @property
    def limit_time(self) -> float | None:
        """In a simulation without noise, the first time at which its `limit` holds."""
        return self._measure("limit_time")

    @property
    def best_value(self) -> float | None:
        """For a tuned rule: the value of the best policy of any form."""
        return self._measure("best_value")

    @property
    def loss(self) -> float | None:
        """For a tuned rule: by how much it does worse than the best policy."""
        return self._measure("loss")

    @property
    def relative_loss(self) -> float | None:
        return self._measure("relative_loss")

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._shown.series)

    @property
    def t(self) -> np.ndarray:
        return self["t"]

    @property
    def final(self) -> dict[str, float]:
        """Each quantity at the last time."""
        return {name: float(series[-1]) for name, series in self._record.series.items()}

    @property
    def profiles(self) -> dict[str, np.ndarray]:
        """The coordinates and, as times × places, each quantity that varies with them."""
        return {name: profile.copy() for name, profile in self._shown.profiles.items()}

    @property
    def mesh(self) -> dict[str, np.ndarray]:
        """On a region: `cells`, `facets` and `shore` as indices of the profiles' places, and the mesh's `nodes`."""
        return mesh_of(self._record.arrays)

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

    @overload
    def derivatives(self) -> dict[str, dict[str, float]]: ...
    @overload
    def derivatives(self, parameter: str) -> dict[str, float]: ...
    def derivatives(self, parameter: str | None = None) -> Any:
        """With respect to a parameter or, by parameter, to each.

        They are those of `value` and, for each control k, of `k.initial` and the times `k.switch1`, `k.switch2`, ….
        """
        from contfish.api.derivatives import of_path

        return of_path(self._record, self._model, parameter)

    def to_pandas(self, table: str | None = None) -> Any:
        """One of the tables that `cf.export` writes, as a pandas DataFrame. By default, the one that says most."""
        return frame([self._shown], table)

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

    @cached_property
    def _model(self) -> Any:
        from contfish.api.inputs.sources import at_parameters

        return at_parameters(self._provenance.source, self._record.parameters)

    @cached_property
    def _course(self) -> "PathCourse":
        from contfish.api.courses import PathCourse

        return PathCourse(self._record, self._model)

    @cached_property
    def _shown(self) -> PathRecord:
        """At the times that were asked for. The record keeps all its samples, from which a policy is replayed."""
        record, times = self._record, self._record.origin.settings.get("times")
        return self._course.table(times) if times and record.series and record.kind != "ensemble" else record

    def _measure(self, name: str) -> float | None:
        value = self._record.measures.get(name)
        return None if value is None or np.isnan(value) else float(value)
