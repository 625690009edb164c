"""What can be reached by the horizon, as a picture."""

from functools import partial

from matplotlib.axes import Axes

from contfish.records import BranchRecord
from contfish.records.reach import outline, ranges
from contfish.views import style
from contfish.views.layout import Picture


def picture(record: BranchRecord, y: str | None = None) -> Picture:
    """The outline of the chosen pair if there is one, and else each state's range."""
    return Picture([partial(_draw_outline if outline(record) else _draw_ranges, record=record)])


def _draw_outline(ax: Axes, record: BranchRecord) -> None:
    (x, xs), (y, ys) = outline(record).items()
    ink, limits = style.colour(0), ranges(record)
    ax.fill(xs, ys, facecolor=(ink, 0.25), edgecolor=ink, linewidth=1.5, label="reachable together")
    (left, right), (bottom, top) = limits[x], limits[y]
    box = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
    ax.plot(*box, color="0.4", linestyle=":", linewidth=1.1, label="the range of each")
    final = record.origin.settings["final"]
    if x in final and y in final:
        ax.plot(final[x], final[y], "*", color="black", markersize=9, label="the final states")
    ax.set(xlabel=f"{style.symbol(x)} at the horizon", ylabel=f"{style.symbol(y)} at the horizon")
    ax.legend(fontsize="small", frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)


def _draw_ranges(ax: Axes, record: BranchRecord) -> None:
    limits, final = ranges(record), record.origin.settings["final"]
    for row, (name, ends) in enumerate(limits.items()):
        ax.plot(ends, [row, row], "|-", color=style.colour(0), linewidth=3, markersize=12)
        if name in final:
            ax.plot(final[name], row, "*", color="black", markersize=9)
    ax.set_yticks(range(len(limits)), [style.symbol(name) for name in limits])
    ax.set(xlabel="at the horizon" + " (a star is the final state)" * bool(final), ylim=(len(limits) - 0.5, -0.5))
