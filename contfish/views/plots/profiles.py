"""Single solutions: profiles over space, cycles over time, and the levels of an ODE's steady states."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from contfish.records import Origin, PointRecord
from contfish.views import quantities
from contfish.views.plots import constraints, phases, style
from contfish.views.plots import panels as region
from contfish.views.plots.layout import Panel, Picture, colour_map, in_rows, notice, render
from contfish.views.plots.pens import PLAIN, Pen
from contfish.views.solutions import SampledSolution
from contfish.views.stability import stability

LONGEST_LEGEND = 16

Looks = Sequence[style.Style]
"""The line of each point."""


def profiles(
    points: Sequence[PointRecord],
    origin: Origin,
    y: str | None = None,
    ax: Axes | None = None,
    x: str | None = None,
    pen: Pen = PLAIN,
) -> Figure:
    """Draw the points, one panel per quantity. On a given `ax`, draw `y` or else the first state.

    With `x`, draw them in the plane of `x` and `y`.
    """
    return render(picture(points, origin, y, x, pen), ax, pen)


def names(points: Sequence[PointRecord]) -> list[str]:
    """What can be drawn of the points."""
    solutions = list(map(SampledSolution.of, points))
    sampled = [name for each in solutions for name in each.fields] + [region.MESH] * any(s.is_region for s in solutions)
    return list(dict.fromkeys([*(name for p in points for name in (*p.values, *p.measures)), *sampled]))


def picture(
    points: Sequence[PointRecord], origin: Origin, y: str | None = None, x: str | None = None, pen: Pen = PLAIN
) -> Picture:
    if not points:
        return notice("No steady state was found.")
    if y is not None:
        quantities.require(y, names(points))
    looks = [_look(index, points, pen) for index in range(len(points))]
    lines = [bool(p.profiles) and (x is None or x in p.profiles or "t" in p.profiles) for p in points]
    legend = pen.entries([], **({} if any(lines) else style.dot_style(None, pen.colour())))
    is_listed = len(points) <= LONGEST_LEGEND and not pen.label
    legend += _legend(points, looks, lines) if is_listed else _stability_key(points, any(lines))
    if x is not None and x != next((axis for axis in ("t", "x") if axis in points[0].profiles), None):
        quantities.require(x, [*names(points), *points[0].parameters])
        y = y or phases.partner(x, origin, [*points[0].values, x])
        return Picture([partial(_draw_phases, points=points, looks=looks, x=x, y=y)], legend)
    if all(SampledSolution.of(point).is_region for point in points):
        return Picture(_on_region(points, looks, origin, y), legend)
    steps = {"drawstyle": "steps-post"} if quantities.is_discrete(origin) and "t" in points[0].profiles else {}
    looks = [look | steps for look in looks]
    panels = [_panel(points, looks, origin, name) for name in ([y] if y else _shown(points, origin))]
    if y is None and len(points) == 1:
        cycle = points[0].profiles
        fields = [name for name in quantities.model_table(origin, "states") if np.ndim(cycle.get(name, 0)) == 2]
        panels += [partial(colour_map, name=n, t=cycle["t"], x=cycle["x"], samples=cycle[n]) for n in fields]
    if y is None and _is_long_vector(points[0], origin):
        panels = [partial(_draw_components, points=points, looks=looks)]
    return Picture(panels, legend)


def _on_region(points: Sequence[PointRecord], looks: Looks, origin: Origin, y: str | None) -> list[Panel]:
    solutions = list(map(SampledSolution.of, points))
    first = solutions[0]
    states, controls = (list(quantities.model_table(origin, table)) for table in ("states", "controls"))
    costates = quantities.costates(origin, first.fields) * (len(points) == 1)
    shown = [quantities.stem(y)] if y else [n for n in [*states, *costates, *controls] if n in first.fields]
    if y == region.MESH and y not in first.fields and y not in points[0].values:
        return region.of_nodes(solutions)
    if y and shown[0] not in first.fields:
        return [_panel(points, looks, origin, y)]
    if not any(each.moves for each in solutions):
        return [panel for name in shown for panel in region.of_states(solutions, looks, name)]
    shown = [name for name in shown if y or name not in costates]
    courses: list[Panel] = [partial(_draw_over_time, points=points, looks=looks, name=y or name) for name in shown]
    if len(points) > 1:
        return courses
    times = first.t[0] + np.ptp(first.t) * np.arange(3) / 3
    return in_rows(courses, *(region.of_course(first, name, times, lambda ax: ax.set_xlabel("$t$")) for name in shown))


def _is_long_vector(point: PointRecord, origin: Origin) -> bool:
    """Whether it solves equations that were given as functions, in too many unknowns to name each."""
    unnamed = origin.model is None and not point.profiles and "u1" not in point.values
    return unnamed and np.size(point.arrays.get("solution", 0)) > 1


def _shown(points: Sequence[PointRecord], origin: Origin) -> list[str]:
    first = next((point for point in points if "t" in point.profiles), points[0])
    states = quantities.states(origin, first.values)
    if "x" in first.profiles and "t" not in first.profiles:
        return [name for name in first.profiles if name != "x"] or states
    if origin.model is None:
        return states
    shown = states + quantities.costates(origin, first.values) + quantities.controls(origin, first.values)
    return shown + quantities.earnings(first.values) + quantities.multipliers(origin, first.values)


def _panel(points: Sequence[PointRecord], looks: Looks, origin: Origin, name: str) -> Panel:
    quantity = quantities.stem(name)
    sampled = [point.profiles for point in points if quantity in point.profiles]
    if cycles := [samples for samples in sampled if "t" in samples]:
        return partial(
            _draw_over_time, points=points, looks=looks, name=name if quantities.is_spatial(cycles[0]) else quantity
        )
    if sampled:
        return partial(_draw_over_space, points=points, looks=looks, origin=origin, name=quantity)
    return partial(_draw_levels, points=points, looks=looks, name=name)


def _look(index: int, points: Sequence[PointRecord], pen: Pen) -> style.Style:
    count = len(points) if len(points) <= LONGEST_LEGEND else 1
    return pen.identity(index, count) | style.line_style(stability(points[index]))


def _dot(point: PointRecord, look: style.Style) -> style.Style:
    return style.dot_style(stability(point), look["color"])


def _draw_phases(ax: Axes, points: Sequence[PointRecord], looks: Looks, x: str, y: str) -> None:
    """A cycle is its orbit, and a state on an interval the curve of two profiles. All else is a dot."""
    among = points[0].values
    for point, look in zip(points, looks, strict=True):
        solution, known = SampledSolution.of(point), {**point.measures, **point.values, **point.parameters}
        across, up = (solution.over_time(n) if "t" in point.profiles else point.profiles.get(n) for n in (x, y))
        if across is None or up is None or np.ndim(across) != 1 or (solution.is_region and not solution.moves):
            ax.plot(known.get(x, np.nan), known.get(y, np.nan), **_dot(point, look))
            continue
        ax.plot(across, up, **look)
        if "t" in point.profiles:
            phases.add_arrows(ax, across, up, look["color"])
        else:
            among = {}
    ax.set(xlabel=style.axis_label(x, among), ylabel=style.axis_label(y, among))


def _draw_over_space(ax: Axes, points: Sequence[PointRecord], looks: Looks, origin: Origin, name: str) -> None:
    for index, point in enumerate(points):
        if name in point.profiles:
            ax.plot(point.profiles["x"], point.profiles[name], **looks[index])
    if name in points[0].profiles:
        constraints.over_space(ax, points[0], origin, name)
    ax.set(xlabel="$x$", ylabel=style.symbol(name), xmargin=0)


def _draw_over_time(ax: Axes, points: Sequence[PointRecord], looks: Looks, name: str) -> None:
    for index, point in enumerate(points):
        if "t" not in point.profiles:
            ax.axhline(point.values.get(name, np.nan), **looks[index])
        elif (course := SampledSolution.of(point).over_time(name)) is not None:
            ax.plot(point.profiles["t"], course, **looks[index])
    ax.set(xlabel="$t$", ylabel=style.axis_label(name, points[0].values), xmargin=0)


def _draw_levels(ax: Axes, points: Sequence[PointRecord], looks: Looks, name: str) -> None:
    for index, point in enumerate(points):
        level = point.values.get(name, point.measures.get(name, np.nan))
        ax.plot(index + 1, level, **_dot(point, looks[index]))
    if len(points) <= LONGEST_LEGEND:
        ticks = [style.literal(_name(index, point)) for index, point in enumerate(points)]
        ax.set_xticks(range(1, len(points) + 1), ticks, rotation=90 if len(points) > 4 else 0)
    ax.set(xlim=(0.5, len(points) + 0.5), ylabel=style.axis_label(name, points[0].values))
    ax.grid(axis="y", alpha=0.3)


def _draw_components(ax: Axes, points: Sequence[PointRecord], looks: Looks) -> None:
    for index, point in enumerate(points):
        solution = np.ravel(point.arrays["solution"])
        ax.plot(np.arange(1, solution.size + 1), solution, **looks[index])
    ax.set(xlabel="$i$", ylabel="$u_i$", xmargin=0)


def _name(index: int, point: PointRecord) -> str:
    return point.label or f"pt{index + 1}"


def _stability_key(points: Sequence[PointRecord], as_lines: bool) -> list[Line2D]:
    """The key to stability, for points that cannot be told apart by colour."""
    found = sorted({each for point in points if (each := stability(point))})
    if not as_lines:
        return [Line2D([], [], label=str(each), **style.dot_style(each, "black")) for each in found]
    return [Line2D([], [], color="black", label=str(each), **style.line_style(each)) for each in found]


def _legend(points: Sequence[PointRecord], looks: Looks, lines: Sequence[bool]) -> list[Line2D]:
    """Each point, as a line or a dot, with the parameters in which they differ, its stability and its value."""
    varied = [name for name in points[0].parameters if len({p.parameters.get(name) for p in points}) > 1]
    entries = []
    for index, point in enumerate(points):
        facts = [f"{style.symbol(n)} = {point.parameters.get(n, np.nan):.5g}" for n in varied[:2]]
        facts.append(style.event_style(point)["label"] if point.is_critical else str(stability(point) or ""))
        if np.isfinite(value := point.value):
            facts.append(f"value {value:.6g}")
        label = ", ".join(filter(None, [style.literal(_name(index, point)), *facts]))
        look = looks[index] if lines[index] else _dot(point, looks[index])
        entries.append(Line2D([], [], label=label, **look))
    return entries
