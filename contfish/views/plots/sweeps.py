"""The table of a sweep, as a picture."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from contfish.records import BranchRecord, PathRecord, Record
from contfish.records.cases import Case, cases
from contfish.views import draws, quantities
from contfish.views.export.formats import cell_text
from contfish.views.plots import style
from contfish.views.plots.layout import Picture, notice
from contfish.views.plots.pens import PLAIN, Pen

_COUNTS = ("states", "branches", "reached", "survives")
_BANDS = {"90% of the cases": ("q05", "q95", 0.15), "50% of the cases": ("q25", "q75", 0.3)}
_SINGLE_CASES = 8


def picture(
    record: BranchRecord, y: str | None = None, x: str | None = None, pen: Pen = PLAIN, results: Iterable[Record] = ()
) -> Picture:
    """A column against an input, with a line for each setting of the other inputs. Failed cases leave gaps.

    Of draws it is a histogram, or a cloud against `x`. What is no column, but runs along the paths or the branches
    among the cases' `results`, is a band.
    """
    listed = cases(record)
    names = list(dict.fromkeys(name for case in listed for name in case.values))
    if not names:
        return notice("There is nothing to draw: no case has a result.")
    is_sample, table = draws.are_draws(record), draws.numbers(record)
    no_column = any(name is not None and name not in (*table, *record.varied) for name in (x, y))
    if (no_column or (is_sample and x is y is None)) and (found := draws.courses(record, results)):
        return _band(found, *draws.axes(found, y, x), pen)
    if y is None:
        y = "value" if "value" in names else next((n for n in names if n not in _COUNTS and "." in n), names[0])
    if is_sample:
        for name in filter(None, (y, x)):
            quantities.require(name, table)
        return _histogram(table[y], y, pen) if x is None else _cloud(table, y, x, pen)
    if x is None:
        x = max(draws.inputs(record), key=lambda name: len({case.inputs.get(name) for case in listed}))
    quantities.require(y, names)
    quantities.require(x, record.varied)
    lines: dict[str, list[Case]] = defaultdict(list)
    for case in listed:
        given = {name: case.inputs[name] for name in draws.inputs(record) if name in case.inputs and name != x}
        others = (f"{style.symbol(n)} = {style.literal(cell_text(v, 5))}" for n, v in given.items())
        lines[", ".join(others)].append(case)
    numeric = all(isinstance(case.inputs.get(x), float | int) for case in listed)
    if not numeric or len(lines) == len(listed) > 1:
        return Picture(
            [partial(_draw_cases, listed=listed, y=y, pen=pen)], pen.entries([], **_look(0, pen), linestyle="none")
        )
    names = [", ".join(filter(None, [pen.label, others])) for others in lines] if 1 < len(lines) <= 16 else []
    legend = [Line2D([], [], label=name, **_look(index, pen)) for index, name in enumerate(names)]
    return Picture(
        [partial(_draw_lines, lines=list(lines.values()), x=x, y=y, pen=pen)],
        legend or pen.entries([], **_look(0, pen)),
    )


def _histogram(column: np.ndarray, y: str, pen: Pen) -> Picture:
    known = column[np.isfinite(column)]
    low, median, high = np.percentile(known, [5, 50, 95]) if len(known) else np.full(3, np.nan)

    def draw(ax: Axes) -> None:
        varies = len(known) and np.ptp(known) > 1e-9 * np.abs(known).max()
        bins = int(np.clip(np.sqrt(len(known)), 5, 50)) if varies else 1
        span = None if varies or not len(known) else median + (abs(median) or 1.0) * np.array([-0.01, 0.01])
        ax.hist(known, bins, range=span, color=pen.colour(), alpha=0.6)
        for place, dashes in ((low, ":"), (median, "-"), (high, ":")):
            ax.axvline(place, color=pen.colour(), linestyle=dashes)
        ax.set(
            xlabel=style.literal(y), ylabel="cases" + f" ({len(known)} of {len(column)})" * (len(known) < len(column))
        )

    marks: dict[str, style.Style] = {
        f"median {median:.4g}": {"color": pen.colour()},
        f"90% from {low:.4g} to {high:.4g}": {"color": pen.colour(), "linestyle": ":"},
    }
    return Picture([draw], pen.entries([Line2D([], [], label=n, **look) for n, look in marks.items()]))


def _cloud(table: Mapping[str, np.ndarray], y: str, x: str, pen: Pen) -> Picture:
    look: style.Style = {"color": pen.colour(), "marker": "o", "markersize": 3, "alpha": 0.5, "linestyle": "none"}

    def draw(ax: Axes) -> None:
        ax.plot(table[x], table[y], **look, markeredgewidth=0)
        ax.set(xlabel=style.symbol(x), ylabel=style.literal(y))

    return Picture([draw], pen.entries([], **look))


def _band(found: Sequence[Sequence[BranchRecord | PathRecord]], y: str, x: str, pen: Pen) -> Picture:
    """The band of many cases' results.

    It is drawn where at least half of the cases have a value. A few of them show how far others reach.
    """
    curves = [draws.curve(each, y, x) for each in found]
    band = draws.band(curves, x)
    shown = np.where(2 * band["count"] >= len(curves), 1.0, np.nan)

    def draw(ax: Axes) -> None:
        for pieces in curves[:: -(-len(curves) // _SINGLE_CASES)]:
            for places, heights in pieces:
                ax.plot(places, heights, color=pen.colour(), linewidth=0.4, alpha=0.5)
        for low, high, alpha in _BANDS.values():
            ax.fill_between(
                band[x], shown * band[low], shown * band[high], color=pen.colour(), alpha=alpha, linewidth=0
            )
        ax.plot(band[x], shown * band["q50"], color=pen.colour(), **style.line_style(None))
        ax.set(xlabel=style.symbol(x), ylabel=style.axis_label(y), xmargin=0)

    keys = [Patch(label=label, color=pen.colour(), alpha=1.5 * a, linewidth=0) for label, (*_, a) in _BANDS.items()]
    lines = [Line2D([], [], label=n, color=pen.colour(), linewidth=w) for n, w in (("median", 1.5), ("one case", 0.4))]
    return Picture([draw], [*pen.entries(lines), *([] if pen.label else keys)])


def _look(index: int, pen: Pen) -> style.Style:
    return {"color": pen.colour(index), "marker": style.marker(index), "markersize": 5, "linewidth": 1.3}


def _draw_lines(ax: Axes, lines: Sequence[Sequence[Case]], x: str, y: str, pen: Pen) -> None:
    for index, line in enumerate(lines):
        ax.plot(*np.transpose(sorted((c.inputs[x], c.values.get(y, np.nan)) for c in line)), **_look(index, pen))
    ax.set(xlabel=style.symbol(x), ylabel=style.literal(y))


def _draw_cases(ax: Axes, listed: Sequence[Case], y: str, pen: Pen) -> None:
    numbers = [case.number for case in listed]
    ax.plot(numbers, [case.values.get(y, np.nan) for case in listed], **_look(0, pen), linestyle="none")
    if len(listed) <= 24:
        fit = len(listed) * (max(len(case.name) for case in listed) + 1) <= 32
        ax.set_xticks(numbers, [style.literal(case.name) for case in listed], rotation=0 if fit else 90)
    ax.set(xlabel="case", ylabel=style.literal(y))
