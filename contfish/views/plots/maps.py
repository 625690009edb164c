"""One quantity of a region on one pair of axes: as a map, or along the shore."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, TriMesh
from matplotlib.colors import Normalize
from matplotlib.patheffects import withStroke
from matplotlib.tri import Triangulation

from contfish.views import quantities
from contfish.views.plots import style
from contfish.views.region import shore
from contfish.views.region.scenes import Scene, plane
from contfish.views.region.tiling import AXES, Tiling

Repaint = Callable[[np.ndarray], object]
"""It shows other samples of the same quantity."""

_GROUND = "#e9e9e9"
_GAP = 0.04
"""Between stretches that are laid end to end, as a fraction of their length."""
_MOST_NAMED = 8


def draw_map(
    ax: Axes, tiling: Tiling, scene: Scene, name: str, samples: np.ndarray, scale: np.ndarray | None = None
) -> Repaint:
    """The colours span the values of `scale`, by default those of the samples."""
    colours = ScalarMappable(Normalize(*quantities.span(samples if scale is None else scale)), "viridis")
    lives = np.isfinite(tiling.spread(samples))
    if not lives.all():
        _ground(ax, scene)
    if tiling.is_on_shore(samples) and tiling.dimension == 2:
        repaint = _paint_shore(ax, tiling, lives, colours)
    else:
        repaint = _paint_area(ax, tiling, scene, colours)
    repaint(samples)
    _frame(ax, scene)
    add_colour_bar(ax, colours, name)
    if scene.caption:
        ax.set_title(scene.caption, fontsize="medium")
    return repaint


def add_colour_bar(ax: Axes, colours: ScalarMappable, name: str) -> None:
    ax.figure.colorbar(colours, cax=ax.inset_axes((1.04, 0, 0.04, 1)), label=style.symbol(name))


def draw_nodes(ax: Axes, tiling: Tiling, nodes: np.ndarray) -> None:
    """Draw the places where the mesh has its unknowns. Those of a solid are seen from above."""
    size = float(np.clip(2e4 / len(nodes), 0.3, 9))
    ax.scatter(nodes[:, 0], nodes[:, 1], size, style.colour(0), linewidths=0, rasterized=len(nodes) > 5000)
    if tiling.dimension == 2:
        _frame(ax, plane(tiling))
    ax.set(xlabel="$x$", ylabel="$y$", title=f"{len(nodes):,} nodes")


@dataclass(frozen=True)
class UnrolledShore:
    """The stretches of the shore on which a quantity lives, laid end to end."""

    tiling: Tiling
    stretches: Sequence[shore.ShoreSegment]

    @staticmethod
    def of(tiling: Tiling, samples: np.ndarray) -> "UnrolledShore":
        lives = np.isfinite(tiling.spread(samples)).reshape(-1, len(tiling.places)).any(axis=0)
        return UnrolledShore(tiling, shore.stretches(tiling, lives))

    @property
    def axis(self) -> int | None:
        return self.stretches[0].axis if len(self.stretches) == 1 else None

    @property
    def positions(self) -> list[np.ndarray]:
        if self.axis is not None:
            return [self.stretches[0].places[:, self.axis]]
        lengths = np.array([stretch.distances[-1] for stretch in self.stretches])
        starts = np.cumsum(lengths + _GAP * lengths.sum()) - lengths - _GAP * lengths.sum()
        return [start + stretch.distances for start, stretch in zip(starts, self.stretches, strict=True)]

    def pieces(self, samples: np.ndarray) -> list[np.ndarray]:
        return [self.tiling.spread(samples)[..., stretch.samples] for stretch in self.stretches]

    def line(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The samples as one line, with NaN between the stretches."""
        across, up = (
            np.array([number for part in parts for number in (*part, np.nan)])
            for parts in (self.positions, self.pieces(samples))
        )
        return across, up

    @property
    def label(self) -> str:
        if self.axis is not None:
            return f"{AXES[self.axis]}, on the shore {AXES[1 - self.axis]} = {self._start(0)[1 - self.axis]}"
        if len(self.stretches) == 1:
            return f"distance from ({', '.join(self._start(0))})"
        return "distance along each stretch"

    def mark(self, ax: Axes, upright: bool = False) -> None:
        """Label the axis that it runs along. Each of several stretches has its own distances, from its letter."""
        axis = ax.yaxis if upright else ax.xaxis
        axis.set_label_text(self.label)
        if 1 < len(self.stretches) <= _MOST_NAMED:
            ends = [(p[0], p[-1]) for p in self.positions]
            axis.set_ticks([start for start, _ in ends], [_letter(i) for i in range(len(ends))])
            turned: style.Style = {"rotation": 90, "va": "center"} if upright else {}
            axis.set_ticks([(a + b) / 2 for a, b in ends], [f"{b - a:.3g} long" for a, b in ends], minor=True, **turned)
            axis.set_tick_params(which="minor", length=0, labelsize="small")

    def _start(self, index: int) -> list[str]:
        size = np.ptp(self.tiling.places, axis=0).max()
        return [f"{round(each / size, 9) * size + 0.0:.4g}" for each in self.stretches[index].places[0]]


def _letter(index: int) -> str:
    return chr(ord("A") + index)


def _paint_area(ax: Axes, tiling: Tiling, scene: Scene, colours: ScalarMappable) -> Repaint:
    """Paint a scene.

    One collection holds all triangles, so that those in front hide those behind even where they have no value.
    """
    corners = scene.points[scene.triangles].reshape(-1, 2)
    separate = Triangulation(corners[:, 0], corners[:, 1], np.arange(len(corners)).reshape(-1, 3))
    palette = colours.get_cmap().with_extremes(bad=_GROUND)
    ax.add_collection(mesh := TriMesh(separate, cmap=palette, norm=colours.norm, rasterized=True), autolim=False)

    def repaint(samples: np.ndarray) -> None:
        values = scene.values(tiling.spread(samples))[scene.triangles]
        values[~np.isfinite(values).all(axis=1)] = np.nan
        mesh.set_array(values.ravel())

    return repaint


def _paint_shore(ax: Axes, tiling: Tiling, lives: np.ndarray, colours: ScalarMappable) -> Repaint:
    edges = tiling.facets[lives[tiling.facets].all(axis=1)]
    look: style.Style = {"linewidths": 5, "capstyle": "round", "zorder": 3, "clip_on": False}
    lines = LineCollection(list(tiling.places[edges]), cmap=colours.get_cmap(), norm=colours.norm, **look)
    ax.add_collection(lines, autolim=False)
    if 1 < len(found := shore.stretches(tiling, lives)) <= _MOST_NAMED:
        for index, stretch in enumerate(found):
            halo = [withStroke(linewidth=3, foreground="white")]
            ax.annotate(
                _letter(index), stretch.places[0], (4, 4), textcoords="offset points", path_effects=halo, zorder=4
            )
    return lambda samples: lines.set_array(tiling.spread(samples)[edges].mean(axis=1))


def _ground(ax: Axes, scene: Scene) -> None:
    grey = TriMesh(
        Triangulation(scene.points[:, 0], scene.points[:, 1], scene.triangles), facecolors=[_GROUND] * len(scene.points)
    )
    grey.set_rasterized(True)
    ax.add_collection(grey, autolim=False)


def _frame(ax: Axes, scene: Scene) -> None:
    ax.add_collection(LineCollection(list(scene.lines), colors="black", linewidths=0.6, zorder=2), autolim=False)
    low, high = scene.points.min(axis=0), scene.points.max(axis=0)
    margin = 0.03 * (high - low)
    ax.set(xlim=(low[0] - margin[0], high[0] + margin[0]), ylim=(low[1] - margin[1], high[1] + margin[1]))
    ax.set_aspect("equal" if scene.is_to_scale else "auto")
    if scene.frame is None:
        ax.set(xlabel=f"${scene.axes[0]}$", ylabel=f"${scene.axes[1]}$")
        return
    ax.set_axis_off()
    for name, direction in zip(AXES, scene.frame, strict=True):
        arrow = {"arrowstyle": "<-", "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
        look: style.Style = {"textcoords": "offset points", "arrowprops": arrow, "ha": "center", "va": "center"}
        ax.annotate(f"${name}$", (0, 0), 28 * direction, "axes fraction", fontsize="small", **look)
