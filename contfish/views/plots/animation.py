"""A path or a cycle on a domain, as a moving picture."""

import io
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import colormaps
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image

from contfish.errors import InputError
from contfish.records import BranchRecord, Origin, PathRecord, PointRecord, Record
from contfish.views import quantities
from contfish.views.plots import maps, paths, style
from contfish.views.plots.layout import Panel, Picture, compose
from contfish.views.region.scenes import telling
from contfish.views.solutions import SampledSolution

FRAMES = 60
MILLISECONDS = 80
DOTS_PER_INCH = 100


class Film:
    """The states and controls over space, beside a clock: the profit, or the first state, with a moving mark.

    A path's frames are spaced half by time and half by change, so that a quick start is seen too.
    """

    def __init__(self, record: PathRecord | PointRecord, origin: Origin, y: str | None = None) -> None:
        self._course = course = SampledSolution.of(record)
        if not (course.moves and course.fields):
            raise InputError(f"{record.label or 'this'} cannot be animated: that needs a path or a cycle on a domain.")
        names = [n for table in ("states", "controls") for n in quantities.model_table(origin, table)]
        if y is not None:
            quantities.require(y, course.fields)
        shown = [y] if y else [name for name in names if name in course.fields]
        if isinstance(record, PathRecord):
            clocks = [name for name in [*names, "profit"] if name in record.series and name not in course.fields]
            series = {name: record.series[name] for name in clocks or shown[:1]}
            t, change = course.progress(shown, paths.time_axis([record], list(series), shown).end)
            self.times = np.interp(np.linspace(0, 2, FRAMES), change + (t - t[0]) / (np.ptp(t) or 1), t)
        else:
            series = {shown[0]: course.tiling.mean(course.fields[shown[0]])}
            self.times = np.linspace(course.t[0], course.t[-1], FRAMES)
        self._movers: list[Callable[[float], object]] = []
        panels: list[Panel] = [partial(self._draw_field, name=name) for name in shown]
        known = record.series if isinstance(record, PathRecord) else record.values
        panels += [partial(self._draw_clock, style.axis_label(n, known), each) for n, each in series.items()]
        self.figure: Figure = compose([Picture(panels, title="t")])
        self.show(self.times[0])
        self.figure.draw_without_rendering()
        self.figure.set_layout_engine("none")  # or the panels would move with the title

    def show(self, time: float) -> None:
        self.figure.suptitle(f"{style.literal(self._course.label)} at $t$ = {time:.3g}".strip())
        for move in self._movers:
            move(time)

    def animation(self) -> FuncAnimation:
        return FuncAnimation(self.figure, self.show, self.times, interval=MILLISECONDS)

    def gif(self) -> bytes:
        """The figure is released from pyplot."""
        plt.close(self.figure)
        self.figure.set_dpi(DOTS_PER_INCH)
        canvas, frames = FigureCanvasAgg(self.figure), []
        for time in self.times:
            self.show(time)
            canvas.draw()
            frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
        palette = _palette()
        first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
        first.save(image := io.BytesIO(), "gif", save_all=True, append_images=rest, duration=MILLISECONDS, loop=0)
        return image.getvalue()

    def _draw_field(self, ax: Axes, name: str) -> None:
        course, tiling = self._course, self._course.tiling
        rows = np.array([course.at(time, name) for time in self.times])
        if course.is_region and not course.is_along_shore(name):
            repaint = maps.draw_map(ax, tiling, telling(tiling, rows), name, rows[0], rows)
            self._movers.append(lambda time: repaint(course.at(time, name)))
            return
        walk = maps.UnrolledShore.of(tiling, rows) if course.is_region else None
        points = walk.line if walk else lambda samples: (tiling.places[:, 0], samples)
        (line,) = ax.plot(*points(rows[0]), color=style.colour(0), **style.line_style(None))
        self._movers.append(lambda time: line.set_data(*points(course.at(time, name))))
        low, high = quantities.span(rows)
        ax.set(
            xlabel="$x$",
            ylabel=style.symbol(name),
            xmargin=0,
            ylim=(1.05 * low - 0.05 * high, 1.05 * high - 0.05 * low),
        )
        if walk:
            walk.mark(ax)

    def _draw_clock(self, label: str, series: np.ndarray, ax: Axes) -> None:
        t = self._course.t
        ax.plot(t, series, color=style.colour(0), **style.line_style(None))
        (mark,) = ax.plot([], [], "o", color="black", clip_on=False)
        self._movers.append(lambda time: mark.set_data([time], [np.interp(time, t, series)]))
        ax.set(xlabel="$t$", ylabel=label)
        paths.TimeAxis(self.times[0], self.times[-1], False).apply(ax)


def _palette() -> Image.Image:
    """A palette for all frames, so that nothing flickers: the maps' colours, and inks that fade into white."""
    inks = [np.linspace(to_rgb(ink), (1, 1, 1), 13) for ink in ("black", style.colour(0))]
    colours = np.concatenate([colormaps["viridis"](np.linspace(0, 1, 230))[:, :3], *inks])
    image = Image.new("P", (1, 1))
    image.putpalette(np.rint(255 * colours).astype(np.uint8).tobytes())
    return image


def film(records: Iterable[Record], y: str | None = None) -> Film:
    """The film of the first path on a domain among the records, or else of the cycle that is a branch's only point."""
    records = list(records)
    moving: Sequence[tuple[PathRecord | PointRecord, Origin]] = [
        *((r, r.origin) for r in records if isinstance(r, PathRecord)),
        *((r.points[0], r.origin) for r in records if isinstance(r, BranchRecord) and len(r.points) == 1),
    ]
    for record, origin in moving:
        if (course := SampledSolution.of(record)).moves and course.fields:
            return Film(record, origin, y)
    raise InputError("a .gif is an animation, which needs a path on a domain, or one cycle, as in FILE.h5:b1/pt5.")
