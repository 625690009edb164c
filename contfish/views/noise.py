"""Pictures of results under noise: policies, densities, and fans of random paths."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from contfish.records import PathRecord
from contfish.views import quantities, style
from contfish.views.layout import Panel, Picture, notice, render

_BANDS = {"90% of the paths": ("q05", "q95", 0.15), "50% of the paths": ("q25", "q75", 0.3)}
_START: style.Style = {"color": "black", "marker": "o", "linestyle": "none", "markersize": 4}


def names(records: Sequence[PathRecord]) -> list[str]:
    """What can be drawn of records of one kind and one model."""
    record = records[0]
    if record.kind == "hjb":
        return ["value", *quantities.model_table(record.origin, "controls")]
    return [name for name in record.series if name != "t"] or [*quantities.model_table(record.origin, "states")]


def picture(records: Sequence[PathRecord], y: str | None = None) -> Picture:
    """For records of one kind and one model."""
    return {"hjb": _policies, "density": _densities, "ensemble": _fans}[records[0].kind](records, y)


def over_states(records: Sequence[PathRecord], y: str | None = None, ax: Any = None) -> Figure:
    """Draw policies or densities. On a given `ax`, draw `y` or else the value."""
    if y is not None:
        quantities.require(y, names(records))
    return render(picture(records, y), ax)


def fans(records: Sequence[PathRecord], y: str | None = None, ax: Any = None, log_time: bool = False) -> Figure:
    """Draw states, controls and profit over time: the mean, two bands of quantiles, and one path."""
    if y is not None:
        quantities.require(y, names(records))
    return render(_fans(records, y, log_time), ax)


def _fans(records: Sequence[PathRecord], y: str | None, log_time: bool = False) -> Picture:
    origin, known = records[0].origin, records[0].series
    shown = quantities.states(origin, known) + quantities.controls(origin, known) + quantities.earnings(known)
    shown += ["extinction.risk"] if any(record.measures["extinction_risk"] for record in records) else []

    def draw(ax: Axes, name: str) -> None:
        for index, record in enumerate(records):
            series, ink = record.series, style.colour(index)
            ax.plot(
                series["t"],
                series.get(name, np.nan * series["t"]),
                **style.identity(index, len(records)),
                **style.line_style(None),
            )
            if f"{name}.sample" in series:
                ax.plot(series["t"], series[f"{name}.sample"], color=ink, linewidth=0.5)
                for low, high, alpha in _BANDS.values():
                    band = series[f"{name}.{low}"], series[f"{name}.{high}"]
                    ax.fill_between(series["t"], *band, color=ink, alpha=alpha, linewidth=0)
        ax.set(xlabel="$t$", ylabel=style.axis_label(name), xscale="log" if log_time else "linear", xmargin=0)

    keys = [Patch(label=label, color="grey", alpha=1.5 * alpha, linewidth=0) for label, (*_, alpha) in _BANDS.items()]
    legend = [*_legend(records, "mean"), Line2D([], [], label="one path", color="grey", linewidth=0.5), *keys]
    return Picture([partial(draw, name=name) for name in ([y] if y else shown)], legend)


def _policies(records: Sequence[PathRecord], y: str | None) -> Picture:
    """The value and the controls at time 0 and, for a policy of one state that changes in time, over both."""
    states, shown = [*quantities.model_table(records[0].origin, "states")], [y] if y else names(records)
    panels: list[Panel]
    if len(states) == 2:
        panels = [partial(_draw_plane, record=r, name=name, states=states) for r in records for name in shown]
    else:
        panels = [partial(_draw_rows, records=records, name=name, state=states[0]) for name in shown]
        changing = [(r, name) for r in records for name in shown if name != "value" and _changes(r.arrays[name])]
        panels += [partial(_draw_course, record=r, name=name, state=states[0]) for r, name in changing]
    start = Line2D([], [], label="start", **_START)
    return Picture(panels, [*(_legend(records, "policy") if len(states) == 1 else ()), start])


def _changes(policy: np.ndarray) -> bool:
    return bool((policy != policy[0]).any())


def _in_view(record: PathRecord, state: str) -> np.ndarray:
    """The nodes around those at which the process spends its time."""
    (low, high), nodes = record.arrays[f"{state}.range"], record.arrays[state]
    return (max(low - (high - low) / 3, low / 5 if low > 0 else -np.inf) <= nodes) & (nodes <= high)


def _at_first(record: PathRecord, name: str) -> np.ndarray:
    return record.arrays[name] if name == "value" else record.arrays[name][0]


def _label(record: PathRecord, name: str) -> str:
    return style.symbol(name) + (" at $t = 0$" if "horizon" in record.measures else "")


def _draw_rows(ax: Axes, records: Sequence[PathRecord], name: str, state: str) -> None:
    for index, record in enumerate(records):
        x, heights, start = record.arrays[state], _at_first(record, name), record.arrays[f"{state}.start"]
        seen = _in_view(record, state)
        ax.plot(x[seen], heights[seen], **style.identity(index, len(records)), **style.line_style(None))
        ax.plot(start, np.interp(start, x, heights), **_START)
    ax.set(xlabel=style.symbol(state), ylabel=_label(records[0], name))


def _draw_course(ax: Axes, record: PathRecord, name: str, state: str) -> None:
    seen, times = _in_view(record, state), np.append(record.arrays["t"], record.measures["horizon"])
    policy = record.arrays[name][:, seen]
    mesh = ax.pcolormesh(times, record.arrays[state][seen], policy[:, :-1].T, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=f"{style.symbol(name)} in {record.label}")
    ax.set(xlabel="$t$", ylabel=style.symbol(state))


def _draw_plane(ax: Axes, record: PathRecord, name: str, states: Sequence[str]) -> None:
    seen = [_in_view(record, state) for state in states]
    rows = (record.arrays[state][within] for state, within in zip(states, seen, strict=True))
    mesh = ax.pcolormesh(*rows, _at_first(record, name)[np.ix_(*seen)].T, shading="gouraud", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=_label(record, name))
    ax.plot(*(record.arrays[f"{state}.start"] for state in states), **_START, markeredgecolor="white")
    ax.set(xlabel=style.symbol(states[0]), ylabel=style.symbol(states[1]))


def _densities(records: Sequence[PathRecord], y: str | None) -> Picture:
    (state,), drawn = quantities.model_table(records[0].origin, "states"), [r for r in records if r.arrays]
    if not drawn:
        return notice(f"There is no density to draw: {records[0].reason}")

    def draw(ax: Axes) -> None:
        for index, record in enumerate(drawn):
            x, density, share = (record.arrays[state + part] for part in ("", ".density", ".cumulative"))
            seen = (share > 1e-4) & (share < 1 - 1e-4)
            ax.plot(x[seen], density[seen], **style.identity(index, len(drawn)), **style.line_style(None))
            ax.axvline(record.measures[state], color=style.colour(index), linestyle=":")
        ax.set(xlabel=style.symbol(state), ylabel="stationary density", ylim=(0, None))

    return Picture([draw], [*_legend(drawn, "density"), Line2D([], [], label="mean", color="black", linestyle=":")])


def _legend(records: Sequence[PathRecord], what: str) -> list[Artist]:
    entries: list[Artist] = []
    for index, record in enumerate(records):
        value = f", value {record.measures['value']:.6g}" if "value" in record.measures else ""
        entries.append(Line2D([], [], label=f"{record.label}: {what}{value}", **style.identity(index, len(records))))
    return entries
