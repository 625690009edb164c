"""Panels, arranged into figures."""

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import AutoLocator
from matplotlib.transforms import offset_copy

from contfish.views.plots.labels import RoomyTicks
from contfish.views.plots.pens import PLAIN, Pen
from contfish.views.plots.style import literal, symbol

Panel = Callable[[Axes], object]
"""It draws on the axes that it is given."""

EVENT = "event"
"""The id of an event's marker, whose entry in a legend is a key and no result."""

LEGEND_ROW = 0.21
"""In inches, as are all sizes here."""


@dataclass(frozen=True)
class Picture:
    """Panels that belong together, and the legend that they share."""

    panels: Sequence[Panel]
    legend: Sequence[Artist] = ()
    title: str = ""
    footer: float = 0.0
    """The height of what its panels put beneath themselves."""
    keys: bool = False
    """Whether its legend has short entries only."""
    narrow: bool = False
    """Whether it is laid out for a phone, in one column."""

    @property
    def shape(self) -> tuple[int, int]:
        """Its rows and columns."""
        count = len(self.panels)
        columns = 1 if self.narrow else 2 if count == 4 else min(count, 3)
        return math.ceil(count / columns), columns

    @property
    def legend_columns(self) -> int:
        if self.keys:
            return 2 if self.narrow else 3
        return 1 if self.shape[1] == 1 else 2

    @property
    def size(self) -> tuple[float, float]:
        rows, columns = self.shape
        width, height = (3.9, 2.5) if self.narrow else {1: (6.4, 4.4), 2: (8.6, 3.0), 3: (10.5, 2.9)}[columns]
        return width, rows * height + self.footer + LEGEND_ROW * math.ceil(len(self.legend) / self.legend_columns)

    def narrowed(self) -> Self:
        """The picture in one column, without the empty panels that fill its rows."""
        return replace(self, panels=[panel for panel in self.panels if panel is not Axes.set_axis_off], narrow=True)


def in_rows(first: Sequence[Panel], *others: Sequence[Panel]) -> list[Panel]:
    """The panels of all groups, so arranged that among many a group of three has a row to itself."""
    loose = [*first, *(panel for group in others if len(group) != 3 for panel in group)]
    rows = [panel for group in others if len(group) == 3 for panel in group]
    padding = -len(loose) % 3 if rows and len(loose) + len(rows) > 4 else 0
    return [*loose, *[Axes.set_axis_off] * padding, *rows]


def new_figure(width: float = 6.4, height: float = 4.4) -> Figure:
    """A figure that `plt.show()` and notebooks know of, unless pyplot's backend cannot start."""
    try:
        return plt.figure(figsize=(width, height), layout="constrained")
    except ImportError:
        return Figure(figsize=(width, height), layout="constrained")


def compose(pictures: Sequence[Picture]) -> Figure:
    """Stack pictures in a new figure."""
    widths, heights = zip(*(picture.size for picture in pictures), strict=True)
    figure = new_figure(max(widths), sum(heights))
    if len(pictures) == 1:
        _fill(figure, pictures[0])
        return figure
    rows = figure.add_gridspec(len(pictures), 1, height_ratios=heights)
    for row, picture in enumerate(pictures):
        _fill(figure.add_subfigure(rows[row]), picture)
    return figure


def render(picture: Picture, ax: Axes | None, pen: Pen = PLAIN) -> Figure:
    """Draw a picture in a new figure, or its first panel on `ax`."""
    picture = signed(picture, pen)
    if ax is None:
        return compose([picture])
    picture.panels[0](ax)
    space_ticks(ax)
    add_legend(ax, picture.legend)
    return ax.figure.figure


def signed(picture: Picture, pen: Pen) -> Picture:
    """The picture with the pen's label on the first line of each panel, where a later `ax.legend()` finds it."""

    def draw(panel: Panel, ax: Axes) -> None:
        earlier = len(ax.lines)
        panel(ax)
        for line in ax.lines[earlier : earlier + 1]:
            line.set_label(pen.label)

    return replace(picture, panels=[partial(draw, panel) for panel in picture.panels]) if pen.label else picture


def add_legend(ax: Axes, entries: Sequence[Artist], title: str = "") -> None:
    """Add to the panel's legend, in which labelled lines come first.

    It lies inside the axes; beside them if it is so long that it would hide lines; and beneath them with a `title`.
    """
    lines = zip(*ax.get_legend_handles_labels(), strict=True)
    known = {label: line for line, label in lines if line.get_gid() != EVENT}
    if legend := ax.get_legend():
        known |= {text.get_text(): old for text, old in zip(legend.texts, legend.legend_handles, strict=False) if old}
    known |= {str(entry.get_label()): entry for entry in entries}
    draw = partial(ax.legend, list(known.values()), list(known), fontsize="small", title_fontsize="small")
    if title:
        beneath = offset_copy(ax.transAxes, ax.figure.figure, y=-3.2 * plt.rcParams["font.size"], units="points")
        columns = 2 if ax.figure.figure.get_figwidth() > 6 else 1
        draw(
            title=title,
            frameon=False,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=beneath,
            ncols=columns,
        )
    elif len(known) > 6:
        draw(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    elif known:
        draw(edgecolor="none", loc="best")


def tidy(ax: Axes) -> None:
    """Space the ticks, and let what is constant but for rounding look constant, where autoscaling shows the noise."""
    space_ticks(ax)
    low, high = ax.dataLim.intervaly
    if ax.get_autoscaley_on() and np.isfinite([low, high]).all() and 0 < high - low < 1e-7 * abs(high):
        ax.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high), auto=None)


def space_ticks(ax: Axes) -> None:
    """Ticks that the user or the panel has chosen are kept."""
    if type(ax.xaxis.get_major_locator()) is AutoLocator:
        ax.xaxis.set_major_locator(RoomyTicks())


def notice(*paragraphs: str) -> Picture:
    """Words in place of a picture."""
    text = literal("\n\n".join(textwrap.fill(paragraph, 70) for paragraph in paragraphs))

    def panel(ax: Axes) -> None:
        ax.set_axis_off()
        ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)

    return Picture([panel])


def colour_map(ax: Axes, name: str, t: np.ndarray, x: np.ndarray, samples: np.ndarray) -> None:
    """Show `samples` (times × places) with time running to the right, as in the panels beside it."""
    mesh = ax.pcolormesh(t, x, samples.T, shading="gouraud", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=symbol(name))
    ax.set(xlabel="$t$", ylabel="$x$")


def _fill(figure: Figure | SubFigure, picture: Picture) -> None:
    cells = figure.add_gridspec(*picture.shape)
    for index, panel in enumerate(picture.panels):
        panel(ax := figure.add_subplot(cells[index]))
        tidy(ax)
    if picture.title:
        figure.suptitle(literal(picture.title))
    if picture.legend:
        figure.legend(
            handles=picture.legend,
            loc="outside lower center",
            ncols=picture.legend_columns,
            fontsize="small",
            frameon=False,
        )
