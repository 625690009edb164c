"""The value of each target along a family of starts."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from contfish.records import BranchKind, BranchRecord, PointRecord
from contfish.views import quantities
from contfish.views.plots import style
from contfish.views.plots.layout import Picture, notice
from contfish.views.plots.pens import PLAIN, Pen


def picture(records: Sequence[BranchRecord], y: str | None = None, x: str | None = None, pen: Pen = PLAIN) -> Picture:
    """The values and, since rivals are often close, what each target loses against the best. Changes are marked."""
    curves = [record for record in records if record.kind == BranchKind.VALUES]
    changes = [point for record in records if record.kind == BranchKind.SKIBA for point in record.points]
    points = [point for record in records for point in record.points]
    if not points:
        return notice("There are no values to draw: no target was reached.")
    label, across = _axis(records[0], points, x)
    targets = {curve.origin.settings["target"]["label"]: curve.origin.settings["target"] for curve in curves}
    looks: dict[str, style.Style] = {
        name: {"color": pen.colour(i), "marker": style.marker(i), "markersize": 4, "markerfacecolor": "white"}
        for i, name in enumerate(targets)
    }
    sign = -1 if quantities.minimizes(records[0].origin) else 1
    best: dict[float, float] = {}
    for point in points:
        best[across(point)] = max(best.get(across(point), -np.inf), sign * point.value)

    def draw(ax: Axes, height: Callable[[PointRecord], float], name: str) -> None:
        for curve in curves:
            look = looks[curve.origin.settings["target"]["label"]]
            ax.plot([*map(across, curve.points)], [*map(height, curve.points)], **look)
        for point in changes:
            ax.plot(across(point), height(point), **style.event_style(point))
        ax.set(xlabel=label, ylabel=name)

    def value(point: PointRecord) -> float:
        return point.value

    def loss(point: PointRecord) -> float:
        return best[across(point)] - sign * value(point)

    panels = [lambda ax: draw(ax, value, "value"), lambda ax: draw(ax, loss, "loss against the best target")]
    legend = [Line2D([], [], **looks[name], label=_legend(t)) for name, t in targets.items()]
    legend = pen.entries(legend, marker="")
    legend += [Line2D([], [], **style.event_style(point)) for point in {p.kind: p for p in changes}.values()]
    return Picture(panels if len(targets) > 1 and y is None else panels[:1], legend)


def _legend(target: Mapping[str, Any]) -> str:
    if target["level"] is None:
        return str(target["label"])
    return f"to {target['label']}, where {style.axis_label(target['name'])} is {target['level']:.4g}"


def _axis(
    record: BranchRecord, points: Sequence[PointRecord], x: str | None
) -> tuple[str, Callable[[PointRecord], float]]:
    """The horizontal axis: by default the start's one state that changes or, if there is no such one, its fraction."""
    if x is not None:
        quantities.require(x, ["share", *points[0].values])
    states = quantities.model_table(record.origin, "states") if x is None else {x} & set(points[0].values)
    levels = {name: [point.values[name] for point in points] for name in states}
    moving = [name for name, level in levels.items() if x or np.ptp(level) > 1e-3 * np.abs(level).max()]
    if len(moving) != 1:
        return "share of the way between the two starts", lambda point: point.share
    fractions = [point.share for point in points]
    line = np.polynomial.Polynomial.fit(fractions, levels[moving[0]], 1)
    return f"{style.axis_label(moving[0], points[0].values)} at the start", lambda point: line(point.share)
