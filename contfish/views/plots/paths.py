"""Paths over time."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from contfish.records import PathRecord
from contfish.views import quantities
from contfish.views.plots import constraints, phases, style
from contfish.views.plots import panels as region
from contfish.views.plots.layout import Panel, Picture, colour_map, in_rows, notice, render
from contfish.views.plots.pens import PLAIN, Pen
from contfish.views.solutions import SampledSolution

VISIBLE = 0.01
"""The fraction of a quantity's swing below which a change does not show."""

_FEWEST_PERIODS = 5  # that are drawn, so that a step shows as one
_PATH = "path"
_TARGET: style.Style = {"marker": "o", "linestyle": "none", "markersize": 7}
_PERIODS: style.Style = {"marker": ".", "markevery": None, "linewidth": 0.6}
_LEVEL: style.Style = {"linestyle": ":", "linewidth": 1.1}
_EXTINCTION: style.Style = {"linestyle": "-.", "linewidth": 0.9}


@dataclass(frozen=True)
class TimeAxis:
    """The range of time that a picture shows, and its scale."""

    start: float
    end: float
    logarithmic: bool

    def apply(self, ax: Axes) -> None:
        ax.set(xscale="log" if self.logarithmic else "linear", xlabel="$t$")
        if self.end > self.start:
            ax.set_xlim(self.start, self.end)

    def allows(self, t: np.ndarray) -> np.ndarray:
        return t > (0 if self.logarithmic else -np.inf)


def paths(
    records: Sequence[PathRecord],
    y: str | None = None,
    ax: Axes | None = None,
    log_time: bool = False,
    x: str | None = None,
    pen: Pen | None = None,
) -> Figure:
    """Draw controls, states and profit until they settle, with the levels of the targets.

    A single path of a PDE also shows over space and time. Paths that were not reached are left out.
    On a given `ax`, draw `y` or else the first control (the first state, if there is no control), beside the
    paths that it already shows. With `x`, draw them in the plane of `x` and `y`.
    """
    pen = pen or Pen.on(ax)
    return render(picture(records, y, log_time, x, pen), ax, pen)


def names(records: Sequence[PathRecord]) -> list[str]:
    """What can be drawn of the paths."""
    return list(dict.fromkeys(name for record in records for name in record.series if name != "t"))


def picture(
    records: Sequence[PathRecord],
    y: str | None = None,
    log_time: bool = False,
    x: str | None = None,
    pen: Pen = PLAIN,
    best: Collection[PathRecord] = (),
) -> Picture:
    """The legend tells which are the `best` of their starts."""
    drawn = [record for record in records if record.reached and record.series]
    if not drawn:
        reasons = dict.fromkeys(record.reason for record in records)
        return notice("There is no path to draw: no target was reached.", *list(reasons)[:4])
    known, origin = names(drawn), drawn[0].origin
    if x not in (None, "t"):
        x, y = str(x), y or phases.partner(str(x), origin, known)
        for name in (x, y):
            quantities.require(name, known)
        return Picture([partial(_draw_phases, records=drawn, x=x, y=y, pen=pen)], _phase_legend(drawn, pen, best))
    if y is None:
        shown = quantities.controls(origin, known) + quantities.states(origin, known)
        shown += quantities.earnings(known)
        shown += [name for name in quantities.multipliers(origin, known) if np.any(drawn[0].series.get(name))]
    else:
        quantities.require(y, known)
        shown = [y]
    fields = [name for name in map(quantities.stem, shown) if len(drawn) == 1 and name in drawn[0].profiles]
    axis = time_axis(drawn, shown, fields, log_time)
    panels: list[Panel] = [partial(_draw_series, records=drawn, name=name, axis=axis, pen=pen) for name in shown]
    if fields and (course := SampledSolution.of(drawn[0])).is_region:
        t, change = course.progress(fields, axis.end)
        times = np.interp([0, 0.6, 1], change, t)
        return Picture(
            in_rows(panels, *(region.of_course(course, n, times, axis.apply) for n in fields)),
            _time_legend(drawn, pen, best),
        )
    panels += [partial(_draw_field, record=drawn[0], name=name, axis=axis) for name in fields]
    return Picture(panels, _time_legend(drawn, pen, best))


def time_axis(
    records: Sequence[PathRecord], shown: Sequence[str], fields: Sequence[str] = (), logarithmic: bool = False
) -> TimeAxis:
    """The times in which something that is shown can be seen to move."""
    courses = [(r.series["t"], r.series[name]) for r in records for name in shown if name in r.series]
    courses += [(records[0].series["t"], records[0].profiles[name]) for name in fields]
    times = np.concatenate([t for t, _ in courses])
    spans = [span for t, samples in courses if (span := _moving(t, samples))]
    stirs, settles = zip(*(spans or [(times.min(), times.max())]), strict=True)
    extinctions = [record.extinction for record in records if _dies_out(record)]
    least = _FEWEST_PERIODS * quantities.is_discrete(records[0].origin)
    end = min(max(1.2 * max([*settles, *extinctions]), least), times.max())
    if logarithmic:
        return TimeAxis(max(min(stirs), times[times > 0].min(initial=end)), end, logarithmic)
    return TimeAxis(times.min(), end, logarithmic)


def _moving(t: np.ndarray, samples: np.ndarray) -> tuple[float, float] | None:
    """The times when samples leave their first value and when they settle at their last; None if they stand still."""
    rows = samples.reshape(len(t), -1)
    rows = rows[:, np.isfinite(rows).any(axis=0)]  # where it lives
    finite = np.isfinite(rows).all(axis=1)
    t, rows = t[finite], rows[finite]
    if len(t) < 2 or not rows.size:
        return None
    from_first, from_last = (np.abs(rows - rows[end]).max(axis=1) for end in (0, -1))
    if from_last.max() <= 1e-9 * np.abs(rows).max():
        return None
    stirs = np.flatnonzero(from_first > VISIBLE * from_first.max())[0] - 1
    settles = np.flatnonzero(from_last > VISIBLE * from_last.max())[-1] + 1
    return t[stirs], t[settles]


def _draw_series(ax: Axes, records: Sequence[PathRecord], name: str, axis: TimeAxis, pen: Pen) -> None:
    if any(line.get_gid() == _PATH for line in ax.lines):
        axis = TimeAxis(min(axis.start, ax.get_xlim()[0]), max(axis.end, ax.get_xlim()[1]), axis.logarithmic)
    for index, record in enumerate(records):
        if name not in record.series:
            continue
        ink, look, t = pen.colour(index), pen.identity(index, len(records)), record.series["t"]
        look |= {"drawstyle": "steps-post"} if quantities.is_discrete(record.origin) else {}
        ax.plot(t[axis.allows(t)], record.series[name][axis.allows(t)], gid=_PATH, **look, **style.line_style(None))
        if record.target and name in record.target.values:
            ax.axhline(record.target.values[name], color=ink, **_LEVEL)
        if _dies_out(record):
            ax.axvline(record.extinction, color=ink, **_EXTINCTION)
    if name in records[0].series:
        constraints.over_time(ax, records[0], name)
    ax.set_ylabel(style.axis_label(name, records[0].series))
    axis.apply(ax)


def _draw_phases(ax: Axes, records: Sequence[PathRecord], x: str, y: str, pen: Pen) -> None:
    for index, record in enumerate(records):
        if not {x, y} <= set(record.series):
            continue
        across, up, ink = record.series[x], record.series[y], pen.colour(index)
        look = pen.identity(index, len(records)) | style.line_style(None)
        ax.plot(across, up, **(look | _PERIODS if quantities.is_discrete(record.origin) else look))
        ax.plot(across[0], up[0], color=ink, **phases.START)
        phases.add_arrows(ax, across, up, ink)
        if not (target := record.target) or not {x, y} <= set(target.values):
            continue
        if "t" not in target.profiles:
            ax.plot(target.values[x], target.values[y], color=ink, **_TARGET)
        elif len(cycle := [c for name in (x, y) if (c := SampledSolution.of(target).over_time(name)) is not None]) == 2:
            ax.plot(*cycle, color=ink, **_LEVEL)
    ax.set(xlabel=style.axis_label(x, records[0].series), ylabel=style.axis_label(y, records[0].series))


def _draw_field(ax: Axes, record: PathRecord, name: str, axis: TimeAxis) -> None:
    t = record.series["t"]
    colour_map(ax, name, t[axis.allows(t)], record.profiles["x"], record.profiles[name][axis.allows(t)])
    axis.apply(ax)


def _dies_out(record: PathRecord) -> bool:
    return bool(np.isfinite(record.extinction))


def _time_legend(records: Sequence[PathRecord], pen: Pen, best: Collection[PathRecord]) -> list[Artist]:
    entries = [*_entries(records, pen, best), *constraints.legend(records[0].origin)]
    if any(record.target for record in records):
        entries.append(Line2D([], [], label="level of the target", color="black", **_LEVEL))
    if any(map(_dies_out, records)):
        entries.append(Line2D([], [], label="extinction", color="black", **_EXTINCTION))
    return entries


def _phase_legend(records: Sequence[PathRecord], pen: Pen, best: Collection[PathRecord]) -> list[Line2D]:
    keys = {"start": phases.START}
    for target in filter(None, (record.target for record in records)):
        keys |= {"target cycle": _LEVEL} if "t" in target.profiles else {"target": _TARGET}
    return _entries(records, pen, best) + [
        Line2D([], [], label=name, color="black", **look) for name, look in keys.items()
    ]


def _entries(records: Sequence[PathRecord], pen: Pen, best: Collection[PathRecord]) -> list[Line2D]:
    varied = [name for name in records[0].parameters if len({r.parameters.get(name) for r in records}) > 1]
    entries = []
    for index, record in enumerate(records):
        route = record.label or f"path {pen.first + index + 1}"
        if record.target and record.target.label:
            route += f" to {record.target.label}"
        facts = [f"{style.symbol(n)} = {record.parameters.get(n, np.nan):.5g}" for n in varied[:2]]
        if np.isfinite(value := record.value):
            facts.append(f"value {value:.6g}")
        label = ", ".join([style.literal(route), *facts]) + " (best)" * (record in best)
        entries.append(Line2D([], [], label=label, **pen.identity(index, len(records)), **style.line_style(None)))
    return pen.entries(entries, **style.line_style(None))
