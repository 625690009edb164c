"""Which panels show a solution on a region."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from contfish.views import quantities
from contfish.views.plots import maps, style
from contfish.views.plots.layout import Panel, add_legend
from contfish.views.region.scenes import Scene, scenes, telling
from contfish.views.solutions import SampledSolution

MESH = "mesh"
"""What to ask for in the place of a quantity, to see the nodes."""
MOST_MAPS = 9


def of_states(states: Sequence[SampledSolution], looks: Sequence[style.Style], name: str) -> list[Panel]:
    """The panels for one state in every scene, or for several with a map each.

    A plane shore's quantity is drawn along it.
    """
    first = states[0]
    along: list[Panel] = [partial(_draw_along, states=states, looks=looks, name=name)] * first.is_along_shore(name)
    if len(states) == 1:
        samples = first.fields[name]
        shown = dict.fromkeys([telling(first.tiling, samples), *scenes(first.tiling, samples)])
        return along + [partial(_draw, first, scene, name, samples) for scene in shown]
    return along or [
        partial(_draw, state, telling(state.tiling, state.fields[name]), name, state.fields[name], title=state.label)
        for state in states[:MOST_MAPS]
    ]


def of_nodes(states: Sequence[SampledSolution]) -> list[Panel]:
    return [partial(_draw_nodes, solution=state, titled=len(states) > 1) for state in states[:MOST_MAPS]]


def of_course(course: SampledSolution, name: str, times: np.ndarray, apply_time: Panel) -> list[Panel]:
    """Maps at some times, in the same colours; what lives on a plane shore is drawn along it."""
    rows, titles = np.array([course.at(time, name) for time in times]), [f"$t$ = {time:.3g}" for time in times]
    draw = partial(_draw, course, telling(course.tiling, rows), name)
    if not course.is_along_shore(name):
        return [partial(draw, row, scale=rows, title=title) for row, title in zip(rows, titles, strict=True)]
    return [
        partial(_draw_shore_over_time, course=course, name=name, apply_time=apply_time),
        partial(_draw_moments, walk=maps.UnrolledShore.of(course.tiling, rows), name=name, rows=rows, titles=titles),
        partial(draw, rows[-1], title=titles[-1]),
    ]


def _draw(
    solution: SampledSolution,
    scene: Scene,
    name: str,
    samples: np.ndarray,
    ax: Axes,
    scale: np.ndarray | None = None,
    title: str = "",
) -> None:
    maps.draw_map(ax, solution.tiling, scene, name, samples, scale)
    if title:
        ax.set_title(", ".join(filter(None, [title, scene.caption])), fontsize="medium")


def _draw_nodes(ax: Axes, solution: SampledSolution, titled: bool) -> None:
    maps.draw_nodes(ax, solution.tiling, solution.arrays["nodes"])
    if titled:
        ax.set_title(f"{solution.label}: {ax.get_title()}", fontsize="medium")


def _draw_along(ax: Axes, states: Sequence[SampledSolution], looks: Sequence[style.Style], name: str) -> None:
    walks = [maps.UnrolledShore.of(state.tiling, state.fields[name]) for state in states]
    for walk, state, look in zip(walks, states, looks, strict=True):
        ax.plot(*walk.line(state.fields[name]), **look)
    walks[0].mark(ax)
    ax.set(ylabel=style.symbol(name), xmargin=0)


def _draw_moments(ax: Axes, walk: maps.UnrolledShore, name: str, rows: np.ndarray, titles: Sequence[str]) -> None:
    for index, (row, title) in enumerate(zip(rows, titles, strict=True)):
        ax.plot(*walk.line(row), label=title, **style.identity(index, len(rows)))
    walk.mark(ax)
    ax.set(ylabel=style.symbol(name), xmargin=0)
    add_legend(ax, ax.get_lines())


def _draw_shore_over_time(ax: Axes, course: SampledSolution, name: str, apply_time: Panel) -> None:
    samples = course.fields[name]
    walk, (low, high) = maps.UnrolledShore.of(course.tiling, samples), quantities.span(samples)
    meshes = [
        ax.pcolormesh(course.t, positions, piece.T, vmin=low, vmax=high, shading="gouraud", rasterized=True)
        for positions, piece in zip(walk.positions, walk.pieces(samples), strict=True)
    ]
    if meshes:
        maps.add_colour_bar(ax, meshes[0], name)
    walk.mark(ax, upright=True)
    apply_time(ax)
