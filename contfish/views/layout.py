"""Panels, arranged into figures."""

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from contfish.views.style import literal, symbol

Panel = Callable[[Axes], object]
"""It draws on the axes that it is given."""

LEGEND_ROW = 0.21
"""In inches, as are all sizes here."""


@dataclass(frozen=True)
class Picture:
    """Panels that belong together, and the legend that they share."""

    panels: Sequence[Panel]
    legend: Sequence[Artist] = ()
    title: str = ""

    @property
    def shape(self) -> tuple[int, int]:
        """Its rows and columns."""
        count = len(self.panels)
        columns = 2 if count == 4 else min(count, 3)
        return math.ceil(count / columns), columns

    @property
    def legend_columns(self) -> int:
        return 1 if self.shape[1] == 1 else 2

    @property
    def size(self) -> tuple[float, float]:
        rows, columns = self.shape
        width, height = {1: (6.4, 4.4), 2: (8.6, 3.0), 3: (10.5, 2.9)}[columns]
        return width, rows * height + LEGEND_ROW * math.ceil(len(self.legend) / self.legend_columns)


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


def render(picture: Picture, ax: Axes | None) -> Figure:
    """Draw a picture in a new figure, or its first panel on `ax`."""
    if ax is None:
        return compose([picture])
    picture.panels[0](ax)
    add_legend(ax, picture.legend)
    return ax.figure.figure


def add_legend(ax: Axes, entries: Sequence[Artist]) -> None:
    """A legend inside the axes, or beside them if it is so long that it would hide lines."""
    if len(entries) > 6:
        ax.legend(handles=entries, fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    elif entries:
        ax.legend(handles=entries, fontsize="small", edgecolor="none", loc="best")


def show_level(ax: Axes) -> None:
    """Let what is constant but for rounding look constant, where autoscaling would magnify the noise."""
    low, high = ax.dataLim.intervaly
    if ax.get_autoscaley_on() and np.isfinite([low, high]).all() and 0 < high - low < 1e-7 * abs(high):
        ax.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))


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
        show_level(ax)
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
