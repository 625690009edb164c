"""Pictures of results under noise: policies, densities, and fans of random paths."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from contfish.errors import InputError
from contfish.records import GridKind, GridRecord, PathRecord
from contfish.views import quantities
from contfish.views.plots import constraints, phases, style
from contfish.views.plots.layout import Panel, Picture, notice, render
from contfish.views.plots.pens import PLAIN, Pen

_BANDS = {"90% of the paths": ("q05", "q95", 0.15), "50% of the paths": ("q25", "q75", 0.3)}
_ONE_PATH: style.Style = {"label": "one path", "color": "grey", "linewidth": 0.5}
_START: style.Style = {"color": "black", "marker": "o", "linestyle": "none", "markersize": 4}


def names(records: Sequence[PathRecord | GridRecord]) -> list[str]:
    """What can be drawn of records of one kind and one model."""
    if isinstance(record := records[0], PathRecord):
        return [name for name in record.series if name != "t"]
    if record.kind == GridKind.HJB:
        return ["value", *quantities.model_table(record.origin, "controls")]
    return [*quantities.model_table(record.origin, "states")]


def picture(records: Sequence[Any], y: str | None = None, x: str | None = None, pen: Pen = PLAIN) -> Picture:
    """The picture of records of one kind and one model."""
    pictures: dict[str, Callable[..., Picture]] = {GridKind.HJB: _policies, GridKind.DENSITY: _densities}
    return pictures.get(records[0].kind, _fans)(records, y, x, pen)


def over_states(
    records: Sequence[GridRecord], y: str | None = None, ax: Any = None, x: str | None = None, pen: Pen = PLAIN
) -> Figure:
    """Draw policies or densities. On a given `ax`, draw `y` or else the value."""
    if y is not None:
        quantities.require(y, names(records))
    return render(picture(records, y, x, pen), ax, pen)


def fans(
    records: Sequence[PathRecord],
    y: str | None = None,
    ax: Any = None,
    log_time: bool = False,
    x: str | None = None,
    pen: Pen = PLAIN,
) -> Figure:
    """Draw states, controls and profit over time: the mean, two bands of quantiles, and one path."""
    if y is not None:
        quantities.require(y, names(records))
    return render(_fans(records, y, x, pen, log_time), ax, pen)


def _fans(records: Sequence[PathRecord], y: str | None, x: str | None, pen: Pen, log_time: bool = False) -> Picture:
    origin, known = records[0].origin, records[0].series
    if x is not None and x != "t":
        quantities.require(x, known)
        return _mean_phases(records, x, y or phases.partner(x, origin, known), pen)
    shown = quantities.states(origin, known) + quantities.controls(origin, known) + quantities.earnings(known)
    shown += ["extinction.risk"] if any(record.extinction_risk for record in records) else []
    shown += ["limit.risk"] if any("limit.risk" in record.series for record in records) else []

    def draw(ax: Axes, name: str) -> None:
        for index, record in enumerate(records):
            series, ink = record.series, pen.colour(index)
            ax.plot(
                series["t"],
                series.get(name, np.nan * series["t"]),
                **pen.identity(index, len(records)),
                **style.line_style(None),
            )
            if f"{name}.sample" in series:
                ax.plot(series["t"], series[f"{name}.sample"], color=ink, linewidth=0.5)
                for low, high, alpha in _BANDS.values():
                    band = series[f"{name}.{low}"], series[f"{name}.{high}"]
                    ax.fill_between(series["t"], *band, color=ink, alpha=alpha, linewidth=0)
        constraints.over_time(ax, records[0], name)
        ax.set(xlabel="$t$", ylabel=style.axis_label(name), xscale="log" if log_time else "linear", xmargin=0)

    keys = [Patch(label=label, color="grey", alpha=1.5 * alpha, linewidth=0) for label, (*_, alpha) in _BANDS.items()]
    spread = [Line2D([], [], **_ONE_PATH), *keys] if y is None or f"{y}.sample" in known else []
    legend = [*_legend(records, "mean", pen), *spread, *constraints.legend(origin)]
    return Picture([partial(draw, name=name) for name in ([y] if y else shown)], legend)


def _mean_phases(records: Sequence[PathRecord], x: str, y: str, pen: Pen) -> Picture:
    """The mean and one path, in the plane of two quantities."""

    def draw(ax: Axes) -> None:
        for index, series in enumerate(record.series for record in records):
            ax.plot(series[x], series[y], **pen.identity(index, len(records)), **style.line_style(None))
            phases.add_arrows(ax, series[x], series[y], pen.colour(index))
            if {f"{x}.sample", f"{y}.sample"} <= set(series):
                ax.plot(series[f"{x}.sample"], series[f"{y}.sample"], color=pen.colour(index), linewidth=0.5)
        ax.set(xlabel=style.axis_label(x), ylabel=style.axis_label(y))

    return Picture([draw], [*_legend(records, "mean", pen), Line2D([], [], **_ONE_PATH)])


def _states(record: GridRecord, x: str | None) -> list[str]:
    """The model's states, with `x` first."""
    states = [*quantities.model_table(record.origin, "states")]
    if x is not None and x not in states:
        raise InputError(f"cannot plot against '{x}': this is a function of {' and '.join(states)}.")
    return sorted(states, key=lambda state: state != x)


def _policies(records: Sequence[GridRecord], y: str | None, x: str | None, pen: Pen) -> Picture:
    """The value and the controls at time 0 and, for a policy of one state that changes in time, over both."""
    states, shown = _states(records[0], x), [y] if y else names(records)
    panels: list[Panel]
    if len(states) == 2:
        panels = [partial(_draw_plane, record=r, name=name, states=states, pen=pen) for r in records for name in shown]
    else:
        panels = [partial(_draw_rows, records=records, name=name, state=states[0], pen=pen) for name in shown]
        changing = [(r, name) for r in records for name in shown if name != "value" and _changes(r.arrays[name])]
        panels += [partial(_draw_course, record=r, name=name, state=states[0]) for r, name in changing]
    start = Line2D([], [], label="start", **_START)
    return Picture(panels, [*(_legend(records, "policy", pen) if len(states) == 1 or pen.label else ()), start])


def _changes(policy: np.ndarray) -> bool:
    return bool((policy != policy[0]).any())


def _in_view(record: GridRecord, state: str) -> np.ndarray:
    """The nodes around those at which the process spends its time."""
    (low, high), nodes = record.arrays[f"{state}.range"], record.arrays[state]
    return (max(low - (high - low) / 3, low / 5 if low > 0 else -np.inf) <= nodes) & (nodes <= high)


def _at_first(record: GridRecord, name: str) -> np.ndarray:
    return record.arrays[name] if name == "value" else record.arrays[name][0]


def _label(record: GridRecord, name: str) -> str:
    return style.symbol(name) + (" at $t = 0$" if record.horizon < np.inf else "")


def _draw_rows(ax: Axes, records: Sequence[GridRecord], name: str, state: str, pen: Pen) -> None:
    for index, record in enumerate(records):
        x, heights, start = record.arrays[state], _at_first(record, name), record.arrays[f"{state}.start"]
        seen = _in_view(record, state)
        ax.plot(x[seen], heights[seen], **pen.identity(index, len(records)), **style.line_style(None))
        ax.plot(start, np.interp(start, x, heights), **_START)
    ax.set(xlabel=style.symbol(state), ylabel=_label(records[0], name))


def _draw_course(ax: Axes, record: GridRecord, name: str, state: str) -> None:
    seen, times = _in_view(record, state), np.append(record.arrays["t"], record.horizon)
    policy = record.arrays[name][:, seen]
    mesh = ax.pcolormesh(times, record.arrays[state][seen], policy[:, :-1].T, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=f"{style.symbol(name)} in {record.label}")
    ax.set(xlabel="$t$", ylabel=style.symbol(state))


def _draw_plane(ax: Axes, record: GridRecord, name: str, states: Sequence[str], pen: Pen) -> None:
    """A map or, with a colour or a label, contours that others can be laid over."""
    seen = [_in_view(record, state) for state in states]
    rows = [record.arrays[state][within] for state, within in zip(states, seen, strict=True)]
    heights = _at_first(record, name) if states == _states(record, None) else _at_first(record, name).T
    if pen.is_chosen:
        ax.plot([], [], color=pen.colour())
        ax.clabel(ax.contour(*rows, heights[np.ix_(*seen)].T, colors=[pen.colour()]), fontsize="small")
        ax.set_title(_label(record, name), fontsize="medium")
    else:
        mesh = ax.pcolormesh(*rows, heights[np.ix_(*seen)].T, shading="gouraud", rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=_label(record, name))
    ax.plot(*(record.arrays[f"{state}.start"] for state in states), **_START, markeredgecolor="white")
    ax.set(xlabel=style.symbol(states[0]), ylabel=style.symbol(states[1]))


def _densities(records: Sequence[GridRecord], y: str | None, x: str | None, pen: Pen) -> Picture:
    (state,), drawn = _states(records[0], x), [r for r in records if r.arrays]
    if not drawn:
        return notice(f"There is no density to draw: {records[0].reason}")

    def draw(ax: Axes) -> None:
        for index, record in enumerate(drawn):
            x, density, fraction = (record.arrays[state + part] for part in ("", ".density", ".cumulative"))
            seen = (fraction > 1e-4) & (fraction < 1 - 1e-4)
            ax.plot(x[seen], density[seen], **pen.identity(index, len(drawn)), **style.line_style(None))
            ax.axvline(record.measures[state], color=pen.colour(index), linestyle=":")
        ax.set(xlabel=style.symbol(state), ylabel="stationary density", ylim=(0, None))

    return Picture(
        [draw], [*_legend(drawn, "density", pen), Line2D([], [], label="mean", color="black", linestyle=":")]
    )


def _legend(records: Sequence[PathRecord | GridRecord], what: str, pen: Pen) -> list[Line2D]:
    entries = []
    for index, record in enumerate(records):
        value = f", value {record.value:.6g}" if record.has_value else ""
        entries.append(Line2D([], [], label=f"{record.label}: {what}{value}", **pen.identity(index, len(records))))
    return pen.entries(entries)
