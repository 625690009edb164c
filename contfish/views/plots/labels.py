"""Labels within a panel that keep clear of each other, of the legend and of the lines; and ticks with room."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation, Text
from matplotlib.ticker import AutoLocator

_DIRECTIONS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1), (1, 0), (-1, 0)])
_GAPS = (2.0, 12.0, 24.0, 40.0)
"""Between a label and its place, in points. From the second on, a thin line joins them."""
_CROSSING = 10.0  # what it costs to cover a line, where each step away from the preferred place costs 1


@dataclass(frozen=True)
class _Label:
    text: Annotation
    places: np.ndarray
    """What it may point at, in the data's coordinates, with the preferred place first."""
    centred: bool


def add_label(ax: Axes, text: str, places: Any, centred: bool = False, **look: Any) -> None:
    """Write beside one of the `places`, which are rows of (x, y). A `centred` label lies on its place if it can."""
    placer = next((each for each in ax.artists if isinstance(each, _Placer)), None)
    if placer is None:
        ax.add_artist(placer := _Placer())
    places, leader = np.atleast_2d(places), {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0}
    look = {"fontsize": "small", "ha": "center", "va": "center", "in_layout": False, **look}
    written = ax.annotate(text, tuple(places[0]), (0, 0), textcoords="offset points", arrowprops=leader, **look)
    placer.labels.append(_Label(written, places, centred))


class _Placer(Artist):
    """Greedy point-feature labelling: each label in turn takes its cheapest free position, or is left out.

    It is drawn before all else and shows nothing, so it works at the final size, after any layout, zoom or overlay.
    """

    zorder = -1e9

    def __init__(self) -> None:
        super().__init__()
        self.labels: list[_Label] = []
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        ax = self.axes
        assert isinstance(ax, Axes)
        for label in self.labels:
            label.text.set_visible(False)
        # A legend at its best place stays there afterwards, since labels only make its other places worse.
        fixed = [each for each in (*ax.texts, ax.get_legend()) if each and each.get_visible()]
        taken, ink = [np.array(each.get_window_extent(renderer).extents) for each in fixed], _inked(ax)
        for label in self.labels:
            if (box := _place(label, ax, renderer, np.reshape(taken, (-1, 4)), ink)) is not None:
                taken.append(box)


def _place(label: _Label, ax: Axes, renderer: RendererBase, taken: np.ndarray, ink: np.ndarray) -> np.ndarray | None:
    """Move a label to its best position. Boxes are rows of (left, bottom, right, top), in pixels."""
    text, point = label.text, float(np.asarray(renderer.points_to_pixels(1.0)))
    bare = Text(text=text.get_text(), fontproperties=text.get_fontproperties(), figure=ax.figure)
    reach = np.array(bare.get_window_extent(renderer).size) / 2 + point
    offsets = np.concatenate([_DIRECTIONS * (reach + gap * point) for gap in _GAPS])
    steps = np.repeat(np.arange(len(_GAPS)), len(_DIRECTIONS))
    if label.centred:
        offsets[steps == 0] = 0
    anchors = ax.transData.transform(label.places)
    centres = anchors[:, None] + offsets
    low, high = centres - reach, centres + reach
    free = ((low >= ax.bbox.min) & (high <= ax.bbox.max)).all(axis=2)
    free &= ((anchors + 1 >= ax.bbox.min) & (anchors - 1 <= ax.bbox.max)).all(axis=1)[:, None]
    free &= ~((low[:, :, None] < taken[:, 2:]) & (high[:, :, None] > taken[:, :2])).all(axis=3).any(axis=2)
    if not free.any():
        return None
    cost = 2 * steps + np.linspace(0, 1, len(anchors))[:, None] + _CROSSING * _covers(ink, low, high, ax)
    place, offset = np.unravel_index(np.where(free, cost, np.inf).argmin(), cost.shape)
    text.xy, text.xyann = tuple(label.places[place]), tuple(offsets[offset] / point)
    text.set_visible(True)
    if text.arrow_patch:
        text.arrow_patch.set_visible(bool(steps[offset]))
    return np.concatenate([low[place, offset], high[place, offset]])


def _inked(ax: Axes) -> np.ndarray:
    """The summed-area table of the pixels of the panel that a line or a marker touches."""
    ink = np.zeros(np.ceil(ax.bbox.size).astype(int) + 2, dtype=int)
    for line in ax.lines:
        corners = line.get_transform().transform(np.asarray(line.get_xydata())) - ax.bbox.min
        corners = np.clip(corners, -1e5, 1e5)
        if line.get_linestyle() == "None":
            radius = line.get_markersize() * ax.figure.dpi / 144
            pixels = (corners[:, None] + radius * _DIRECTIONS).reshape(-1, 2)
        else:
            lengths = np.nan_to_num(np.abs(np.diff(corners, axis=0)).max(axis=1, initial=0))
            counts = np.minimum(lengths / 2, 2000).astype(int) + 1
            chords = np.repeat(np.arange(len(counts)), counts)
            along = (np.arange(len(chords)) - np.repeat(np.cumsum(counts) - counts, counts)) / counts[chords]
            pixels = corners[chords] + along[:, None] * (corners[chords + 1] - corners[chords])
        within = pixels[((pixels >= 0) & (pixels <= ax.bbox.size)).all(axis=1)]
        ink[tuple(within.astype(int).T + 1)] = 1
    return ink.cumsum(axis=0).cumsum(axis=1)


def _covers(ink: np.ndarray, low: np.ndarray, high: np.ndarray, ax: Axes) -> np.ndarray:
    """For each box, 0 if it covers no ink, and else from 1 to 2 as it covers more."""
    (left, bottom), (right, top) = (
        np.moveaxis(np.clip(np.nan_to_num(corner - ax.bbox.min), 0, np.array(ink.shape) - 1).astype(int), -1, 0)
        for corner in (low, high)
    )
    count = ink[right, top] - ink[left, top] - ink[right, bottom] + ink[left, bottom]
    return (count > 0) + count / (count.max() + 1)


class RoomyTicks(AutoLocator):
    """The usual ticks of a horizontal axis, but fewer where their numbers are so long that they would touch."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        axis: Any = self.axis
        room, formatter = 3 * (axis.get_tick_space() + 0.5), axis.get_major_formatter()  # in ems
        for bins in range(int(np.clip(axis.get_tick_space(), 1, 9)), 0, -1):
            self.set_params(nbins=bins)
            ticks = super().tick_values(vmin, vmax)
            longest = max(map(len, formatter.format_ticks(ticks)))
            if room * (ticks[1] - ticks[0]) >= (0.64 * longest + 0.6) * abs(vmax - vmin):
                break
        return ticks
