"""What can be reached by the horizon, as a picture."""

from functools import partial

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from contfish.records import BranchRecord
from contfish.records.reach import outline, ranges
from contfish.views import quantities
from contfish.views.plots import style
from contfish.views.plots.layout import Picture
from contfish.views.plots.pens import PLAIN, Pen

_BOX: style.Style = {"linestyle": ":", "linewidth": 1.1}
_FINAL: style.Style = {"marker": "*", "linestyle": "none", "color": "black", "markersize": 9}


def picture(record: BranchRecord, y: str | None = None, x: str | None = None, pen: Pen = PLAIN) -> Picture:
    """The outline of the chosen pair if there is one, and else each state's range, or that of `x` alone."""
    final = [Line2D([], [], label="the final states", **_FINAL)] if record.origin.settings["final"] else []
    if x is not None:
        quantities.require(x, outline(record) or ranges(record))
    if not outline(record):
        names = [x] if x else list(ranges(record))
        return Picture([partial(_draw_ranges, record=record, names=names, pen=pen)], pen.entries([]) + final)
    across, up = sorted(outline(record), key=lambda name: name != x)
    own = pen.entries([Line2D([], [], label="reachable together", color=pen.colour())], marker="")
    legend = [*own, Line2D([], [], label="the range of each", color="0.4", **_BOX), *final]
    return Picture([partial(_draw_outline, record=record, x=across, y=up, pen=pen)], legend)


def _draw_outline(ax: Axes, record: BranchRecord, x: str, y: str, pen: Pen) -> None:
    xs, ys = ([*corners, corners[0]] for corners in map(outline(record).__getitem__, (x, y)))
    ax.plot(xs, ys, color=pen.colour(), linewidth=1.5)
    ax.fill(xs, ys, color=pen.colour(), alpha=0.25, linewidth=0)
    (left, right), (bottom, top) = ranges(record)[x], ranges(record)[y]
    box = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
    ax.plot(*box, color=pen.colour() if pen.is_chosen else "0.4", **_BOX)
    final = record.origin.settings["final"]
    if x in final and y in final:
        ax.plot(final[x], final[y], **_FINAL)
    ax.set(xlabel=f"{style.symbol(x)} at the horizon", ylabel=f"{style.symbol(y)} at the horizon")


def _draw_ranges(ax: Axes, record: BranchRecord, names: list[str], pen: Pen) -> None:
    limits, final = ranges(record), record.origin.settings["final"]
    shift = 0.1 * min(len({line.get_color() for line in ax.lines} - {"black"}), 4)  # beneath those of other results
    for row, name in enumerate(names):
        ax.plot(limits[name], [row + shift] * 2, "|-", color=pen.colour(), linewidth=3, markersize=12)
        if name in final:
            ax.plot(final[name], row + shift, **_FINAL)
    ax.set_yticks(range(len(names)), [style.symbol(name) for name in names])
    ax.set(xlabel="at the horizon", ylim=(len(names) - 0.5, -0.5))
