"""A phase portrait, as a picture."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from contfish.records.portrait import Curves, PortraitRecord
from contfish.views import quantities
from contfish.views.plots import phases, style
from contfish.views.plots.labels import add_label
from contfish.views.plots.layout import Picture
from contfish.views.plots.pens import PLAIN, Pen

_MARGIN = 0.015  # so that what lies on an axis can be seen
_CHANGE: style.Style = {"linestyle": (0, (6, 2, 1, 2)), "linewidth": 1.0}


def picture(record: PortraitRecord, x: str | None = None, pen: Pen = PLAIN) -> Picture:
    """Curves differ in their dashes and widths too, so that one colour serves for all in an overlay."""
    if x is not None:
        quantities.require(x, record.names)
    record = record.turned() if x == record.names[1] else record
    key: style.Style = {"color": "black"} if pen.is_chosen else {}
    legend = [Line2D([], [], label=name, **(look | key)) for name, curves, look, _ in _layers(record) if curves]
    legend += [Line2D([], [], label=kind, **_dot(kind, "black")) for kind in dict.fromkeys(record.kinds)]
    changes = dict.fromkeys(style.event_name(point.kind) for point in record.skiba)
    legend += [Line2D([], [], label=name, color="black", **_CHANGE) for name in changes]
    return Picture([partial(_draw, record=record, pen=pen)], pen.entries([], marker="") + legend, keys=True)


def _layers(record: PortraitRecord) -> Iterator[tuple[str, Curves, style.Style, bool]]:
    """Each kind of curve, from the bottom up, with its name, its look, and whether it is an orbit."""
    for name, ink, dashes in zip(record.names, (style.colour(2), style.colour(3)), ("--", ":"), strict=True):
        yield f"nullcline of {style.symbol(name)}", record.nullclines[name], {"color": ink, "linestyle": dashes}, False
    is_canonical = any(quantities.model_table(record.origin, key) for key in ("objective", "players"))
    is_canonical &= not quantities.model_table(record.origin, "rules")
    yield "unstable manifold", record.unstable_manifolds, {"color": style.colour(1), "linewidth": 0.8}, True
    yield "stable manifold", record.stable_manifolds, {"color": style.colour(0), "linewidth": 1.7}, True
    yield "unstable cycle", record.unstable_cycles, {"color": "black", "linewidth": 2.2, "linestyle": "--"}, True
    yield "stable cycle", record.stable_cycles, {"color": "black", "linewidth": 2.2}, True
    yield "best path", record.best_paths + record.orbits * is_canonical, {"color": "black", "linewidth": 2.8}, True
    yield "orbit", record.orbits * (not is_canonical), {"color": "black", "linewidth": 0.9}, True


def _dot(kind: str, ink: object) -> style.Style:
    """Filled where it attracts, half filled for a saddle, and else open. A focus is a diamond."""
    marker = "D" if kind.endswith("focus") else "s" if kind in ("centre", "degenerate") else "o"
    fill = {"fillstyle": "left", "markerfacecoloralt": "white"} if kind == "saddle" else {}
    face = ink if kind == "saddle" or kind.startswith("stable") else "white"
    return {"linestyle": "none", "marker": marker, "markersize": 7, "color": ink, "markerfacecolor": face, **fill}


def _draw(ax: Axes, record: PortraitRecord, pen: Pen) -> None:
    low, high = record.window
    size, ink = high - low, pen.colour() if pen.is_chosen else "black"
    view = np.array([low - _MARGIN * size, high + _MARGIN * size])
    if ax.has_data():
        held = np.transpose([ax.get_xlim(), ax.get_ylim()])
        view = np.array([np.minimum(view[0], held[0]), np.maximum(view[1], held[1])])
    if pen.is_chosen:
        ax.plot([], [], color=ink)  # it takes the label
    else:
        _draw_streamlines(ax, record)
    for _, curves, look, is_orbit in _layers(record):
        look = look | ({"color": ink} if pen.is_chosen else {})
        for curve in curves:
            ax.plot(*curve.T, **look)
            if is_orbit:
                across, up = _longest_in_view(curve, low, high).T
                phases.add_arrows(ax, across, up, look["color"], size=size)
    for point, kind in zip(record.states, record.kinds, strict=True):
        ax.plot(*(point.values[name] for name in record.names), zorder=4, **_dot(kind, ink))
    for point in record.skiba:
        upright = record.names[0] in point.values
        level, along = point.values[name := record.names[not upright]], np.linspace(0.95, 0.05, 10)
        (ax.axvline if upright else ax.axhline)(level, color=ink, **_CHANGE)
        places = np.where([upright, not upright], level, low + along[:, None] * size)
        add_label(ax, f"{style.symbol(name)} = {level:.5g}", places, color=ink)
    ax.set(xlim=view[:, 0], ylim=view[:, 1], xlabel=style.symbol(record.names[0]), ylabel=style.symbol(record.names[1]))


def _draw_streamlines(ax: Axes, record: PortraitRecord) -> None:
    x, y = np.linspace(record.window[0], record.window[1], len(record.field)).T
    across, up = np.ma.masked_invalid(record.field.T)
    ax.streamplot(x, y, across, up, color="0.78", linewidth=0.6, arrowsize=0.8, density=0.9, zorder=1)


def _longest_in_view(curve: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    seen = np.flatnonzero(((curve >= low - 1e-9 * (high - low)) & (curve <= high)).all(axis=1))
    return curve[max(np.split(seen, np.flatnonzero(np.diff(seen) > 1) + 1), key=len)]
