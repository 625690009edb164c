"""Curves in the plane of two quantities, with the direction of time."""

from collections.abc import Collection
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from contfish.records import Origin
from contfish.views import quantities
from contfish.views.plots import style

START: style.Style = {"marker": "s", "linestyle": "none", "markersize": 5}


def partner(x: str, origin: Origin, known: Collection[str]) -> str:
    """What to draw against `x` by default: another state, or else a control."""
    quantities.require(x, known)
    choices = [*quantities.states(origin, known), *quantities.controls(origin, known), *known]
    return next((name for name in choices if quantities.stem(name) != quantities.stem(x)), x)


def add_arrows(ax: Axes, x: np.ndarray, y: np.ndarray, color: Any, size: Any = None) -> None:
    """Put an arrowhead halfway along a curve. The axes count by their `size`, or else by its own."""
    places = np.column_stack([x, y])
    places = places[np.isfinite(places).all(axis=1)]
    if len(places) < 2:
        return
    extent = np.ptp(places, axis=0)
    if not (moving := extent > 1e-7 * np.abs(places).max(axis=0)).any():
        return
    steps = np.diff(places, axis=0, prepend=places[:1]) / (np.where(moving, extent, np.inf) if size is None else size)
    along = np.cumsum(np.hypot(*steps.T))
    look = {"arrowstyle": "-|>", "color": color, "linewidth": 0, "mutation_scale": 17, "shrinkA": 0, "shrinkB": 0}
    tail, head = ([np.interp(fraction * along[-1], along, row) for row in places.T] for fraction in (0.495, 0.5))
    ax.annotate("", (head[0], head[1]), (tail[0], tail[1]), arrowprops=look, in_layout=False)
