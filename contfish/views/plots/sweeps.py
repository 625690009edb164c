"""The table of a sweep, as a picture."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from contfish.records import BranchRecord
from contfish.records.cases import Case, cases
from contfish.views import quantities
from contfish.views.export.formats import cell_text
from contfish.views.plots import style
from contfish.views.plots.layout import Picture, notice
from contfish.views.plots.pens import PLAIN, Pen

_COUNTS = ("states", "branches", "reached", "survives")


def picture(record: BranchRecord, y: str | None = None, x: str | None = None, pen: Pen = PLAIN) -> Picture:
    """A column against an input, with a line for each setting of the other inputs. Failed cases leave gaps."""
    listed = cases(record)
    names = list(dict.fromkeys(name for case in listed for name in case.values))
    if not names:
        return notice("There is nothing to draw: no case has a result.")
    if y is None:
        y = "value" if "value" in names else next((n for n in names if n not in _COUNTS and "." in n), names[0])
    if x is None:
        x = max(record.varied, key=lambda name: len({case.inputs.get(name) for case in listed}))
    quantities.require(y, names)
    quantities.require(x, record.varied)
    lines: dict[str, list[Case]] = defaultdict(list)
    for case in listed:
        others = (f"{style.symbol(n)} = {style.literal(cell_text(v, 5))}" for n, v in case.inputs.items() if n != x)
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
