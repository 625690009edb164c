"""Bifurcation diagrams, in one parameter or in two."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from contfish.errors import InputError
from contfish.records import BranchKind, BranchRecord, End, PointKind, PointRecord
from contfish.views import quantities
from contfish.views.plots import style
from contfish.views.plots.labels import add_label
from contfish.views.plots.layout import EVENT, add_legend, new_figure, tidy
from contfish.views.plots.pens import PLAIN, Pen
from contfish.views.plots.shading import Census, shade
from contfish.views.solutions import SampledSolution
from contfish.views.stability import stability, stretches

_CURVES = ("fold", "hopf", "cycle-fold", "period-doubling", "torus", "homoclinic", "heteroclinic")
"""In the order of their colours."""
_MAY_DIVERGE = ("value", "period", "error")


def diagram(
    branches: Sequence[BranchRecord],
    y: str | None = None,
    x: str | None = None,
    ax: Axes | None = None,
    pen: Pen = PLAIN,
) -> Axes:
    """Draw `y` against `x`, solid where the defect or the number of unstable eigenvalues is 0.

    By default `x` is the varied parameter, and `y` is the first state or, for curves, the second
    parameter. Cycles show as their extremes over time, and a record of steady states as dots.
    """
    branches = [branch for branch in branches if branch.points]
    x, y = _axis_names(branches, x, y)
    branches = [branch for branch in branches if {x, y} <= set(branch.names)]
    if not branches:
        raise InputError(f"cannot plot '{y}' against '{x}': no branch has both.")
    ax = ax or new_figure().add_subplot()
    inks, earlier = [_ink(branch, index, pen) for index, branch in enumerate(branches)], len(ax.lines)
    held = ax.dataLim.intervaly.tolist() if ax.has_data() else []
    for branch, ink in zip(branches, inks, strict=True):
        if branch.kind == BranchKind.STATES:
            _draw_states(ax, branch, x, y, ink)
        else:
            _draw_branch(ax, branch, x, y, ink, ink if pen.is_chosen else "black")
    names = branches[0].names
    ax.set(xlabel=style.axis_label(x, names), ylabel=style.axis_label(y, names))
    if y in _MAY_DIVERGE and _has_a_spike(np.concatenate([branch.column(y) for branch in branches])):
        ax.set_yscale("log")
    elif any(End.UNBOUNDED in branch.ends for branch in branches):
        _leave_out_asymptotes(ax, branches, x, y, held)
    tidy(ax)
    if pen.label:
        ax.lines[earlier].set_label(pen.label)
    elif 1 < sum(branch.kind != BranchKind.STATES for branch in branches) <= len(style.COLOURS):
        for branch, ink in zip(branches, inks, strict=True):
            if branch.kind != BranchKind.STATES:
                _name_line(ax, branch, x, y, ink)
    alone = len(branches) == 1 and not earlier and not pen.label
    own = pen.entries(_branch_key(branches, inks, pen), marker="", **style.line_style(None))
    add_legend(ax, [*_stability_key(branches, inks[0] if alone else "black"), *own, *_event_key(branches)])
    return ax


def regions(
    curves: Sequence[BranchRecord], ax: Axes | None = None, census: Census | None = None, pen: Pen = PLAIN
) -> Axes:
    """Draw curves in the plane of their two parameters, and shade the regions between them, with a key."""
    curves = [curve for curve in curves if curve.points]
    planes = {frozenset(curve.varied) for curve in curves}
    if [len(plane) for plane in planes] != [2]:
        raise InputError("cannot plot regions: that takes curves, all in the same two parameters.")
    x, y = curves[0].varied
    ax = diagram(curves, y, x, ax, pen)
    shade(ax, curves, census)
    return ax


def _axis_names(branches: Sequence[BranchRecord], x: str | None, y: str | None) -> tuple[str, str]:
    if not branches:
        raise InputError("cannot plot a diagram: there are no points.")
    leading = min(branches, key=lambda branch: (branch.kind == BranchKind.STATES, branch.kind == BranchKind.CURVE))
    if x is None:
        free = [name for name in leading.varied if name != y] or leading.varied
        if not free:
            raise InputError("cannot plot a diagram: no parameter varies. Name the quantity for the x axis.")
        x = free[0]
    if y is None and leading.kind == BranchKind.CURVE:
        y = next(name for name in reversed(leading.varied) if name != x)
    elif y is None and leading.kind == BranchKind.PATHS:
        y = "value"
    elif y is None:
        y = quantities.states(leading.origin, leading.points[0].values)[0]
    for name in (x, y):
        quantities.require(name, (known for branch in branches for known in branch.names))
    return x, y


def _has_a_spike(heights: np.ndarray) -> bool:
    """Whether a linear axis would flatten most of them, as it does the value where the discount rate nears 0."""
    heights = heights[np.isfinite(heights)]
    return bool(heights.size and heights.min() > 0 and heights.max() > 30 * np.median(heights))


def _leave_out_asymptotes(ax: Axes, branches: Sequence[BranchRecord], x: str, y: str, held: list[float]) -> None:
    """Let a branch that grows without bound run out of the picture, and not flatten the others or what it `held`."""
    heights = [*held]
    for branch in branches:
        shown = off_asymptotes(branch, x, ax.dataLim.width)
        heights += [up for line in envelope(branch, y) for up in line[shown] if np.isfinite(up)]
    if heights and np.ptp(heights):
        ax.dataLim.intervaly = min(heights), max(heights)
        ax.autoscale_view()


def off_asymptotes(branch: BranchRecord, x: str, width: float) -> np.ndarray:
    """For each point, whether a picture that is so wide in `x` must show it: all but those of an unbounded end."""
    across, shown = branch.column(x), np.ones(len(branch.points), bool)
    for end, order in zip(branch.ends, (1, -1), strict=False):
        if end is End.UNBOUNDED:
            inwards = across[::order]
            shown &= np.logical_or.accumulate(np.abs(inwards - inwards[0]) > 0.02 * width)[::order]
    return shown | [_is_marked(point, branch) for point in branch.points]


def _curve_look(curve: BranchRecord) -> tuple[str, str]:
    """The name and the colour of a curve."""
    follow = curve.origin.settings.get("follow", "")
    ink = style.colour(_CURVES.index(follow) if follow in _CURVES else len(_CURVES))
    return f"{style.event_name(follow)} curve".strip(), ink


def _ink(branch: BranchRecord, index: int, pen: Pen) -> Any:
    return _curve_look(branch)[1] if branch.kind == BranchKind.CURVE and not pen.is_chosen else pen.colour(index)


def _draw_states(ax: Axes, states: BranchRecord, x: str, y: str, ink: Any) -> None:
    for point, across, up in zip(states.points, states.column(x), states.column(y), strict=True):
        ax.plot(across, up, **style.dot_style(stability(point), ink))


def _draw_branch(ax: Axes, branch: BranchRecord, x: str, y: str, ink: Any, event_ink: Any) -> None:
    across, heights = branch.column(x), envelope(branch, y)
    for stretch in stretches(branch):
        part = stretch.indices
        look = style.line_style(stretch.stability)
        for up in heights:
            ax.plot(across[part], up[part], color=ink, marker="." if len(across) == 1 else "", **look)
        if len(heights) == 2:
            ax.fill_between(across[part], heights[0][part], heights[1][part], color=ink, alpha=0.08, lw=0)
    for index, point in enumerate(branch.points):
        if _is_marked(point, branch):
            look = style.event_style(point, event_ink)
            ax.plot([across[index]] * len(heights), [up[index] for up in heights], gid=EVENT, **look)


def _name_line(ax: Axes, branch: BranchRecord, x: str, y: str, ink: Any) -> None:
    """Write what it is near its middle, since colours are lost in grey and dashes are taken by stability."""
    places = np.column_stack([branch.column(x), envelope(branch, y)[-1]])
    low, high = np.transpose([sorted(ax.get_xlim()), sorted(ax.get_ylim())])
    places = places[((low <= places) & (places <= high)).all(axis=1)]
    if len(places):
        along = np.cumsum(np.hypot(*(np.diff(places, axis=0, prepend=places[:1]) / (high - low)).T))
        name = _curve_look(branch)[0].removesuffix(" curve") if branch.kind == BranchKind.CURVE else branch.label
        outwards = np.array(sorted(np.linspace(0.05, 0.95, 19), key=lambda fraction: abs(fraction - 0.5)))
        beside = np.transpose([np.interp(along[-1] * outwards, along, column) for column in places.T])
        add_label(ax, style.literal(name), beside, color=ink)


def envelope(branch: BranchRecord, y: str) -> list[np.ndarray]:
    """The one line of `y` along a branch or, for cycles, the two of its extremes over time."""
    if branch.kind != BranchKind.CYCLES or y not in branch.points[0].values or y.endswith((".min", ".max", ".norm")):
        return [branch.column(y)]
    # In a PDE the stored extremes run over space too, and would not close in on `y` at a Hopf point.
    if not quantities.is_spatial(branch.points[0].profiles) and {f"{y}.min", f"{y}.max"} <= set(branch.names):
        return [branch.column(f"{y}.min"), branch.column(f"{y}.max")]
    courses = [SampledSolution.of(point).over_time(y) for point in branch.points]
    extremes = [(course.min(), course.max()) for course in courses if course is not None]
    return list(np.transpose(extremes)) if len(extremes) == len(courses) else [branch.column(y)]


def _is_marked(point: PointRecord, branch: BranchRecord) -> bool:
    """Whether it is an event, other than the one that the whole of a curve consists of."""
    followed = branch.origin.settings.get("follow") if branch.kind == BranchKind.CURVE else None
    return branch.kind != BranchKind.STATES and point.kind not in (PointKind.REGULAR, followed)


def _stability_key(branches: Sequence[BranchRecord], ink: Any) -> list[Line2D]:
    lines = [branch for branch in branches if branch.kind != BranchKind.STATES]
    found = {stretch.stability for branch in lines for stretch in stretches(branch) if stretch.stability}
    return [Line2D([], [], color=ink, label=str(each), **style.line_style(each)) for each in sorted(found)]


def _branch_key(branches: Sequence[BranchRecord], inks: Sequence[Any], pen: Pen) -> list[Line2D]:
    """The kinds of curve, and each other branch as long as its colour tells it apart."""
    entries = {}
    for index, (branch, ink) in enumerate(zip(branches, inks, strict=True), 1):
        if branch.kind == BranchKind.CURVE:
            entries[_curve_look(branch)[0]] = {"color": ink, **style.line_style(None)}
        elif branch.kind == BranchKind.STATES:
            for point in branch.points:
                name = ", ".join(str(part) for part in ("steady state", stability(point)) if part)
                entries[name] = style.dot_style(stability(point), ink)
        elif 1 < len(branches) <= len(style.COLOURS) and not pen.is_chosen:
            name = f"{branch.kind} {branch.label or index}"
            entries[style.literal(name)] = {"color": ink, "linewidth": 5, "solid_capstyle": "butt"}
    return [Line2D([], [], label=name, **look) for name, look in entries.items()]


def _event_key(branches: Sequence[BranchRecord]) -> list[Line2D]:
    looks = [style.event_style(p) for branch in branches for p in branch.points if _is_marked(p, branch)]
    return [Line2D([], [], **look) for look in {look["label"]: look for look in looks}.values()]
