"""Bifurcation diagrams, in one parameter or in two."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D

from contfish.errors import InputError
from contfish.records import BranchRecord, End, PointRecord
from contfish.views import quantities, style
from contfish.views.layout import add_legend, new_figure, show_level
from contfish.views.shading import region_numbers
from contfish.views.solutions import Solution
from contfish.views.stability import stability, stretches

_CURVES = {"fold": ("fold curve", style.colour(0)), "hopf": ("Hopf curve", style.colour(1))}
_MAY_DIVERGE = ("value", "period", "error")
_TINTS = ("#F7F7F7", "#DCEAF5", "#FBE8D6", "#DDF1E7", "#F3E2EE", "#FAF5CF", "#E2E0F2", "#E6E0D8")


def diagram(
    branches: Sequence[BranchRecord], y: str | None = None, x: str | None = None, ax: Axes | None = None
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
    inks = [_ink(branch, index) for index, branch in enumerate(branches)]
    for branch, ink in zip(branches, inks, strict=True):
        (_draw_states if branch.kind == "states" else _draw_branch)(ax, branch, x, y, ink)
    names = branches[0].names
    ax.set(xlabel=style.axis_label(x, names), ylabel=style.axis_label(y, names))
    if y in _MAY_DIVERGE and _has_a_spike(np.concatenate([branch.column(y) for branch in branches])):
        ax.set_yscale("log")
    elif any(End.UNBOUNDED in branch.ends for branch in branches):
        _leave_out_asymptotes(ax, branches, x, y)
    show_level(ax)
    if 1 < len(lines := [branch for branch in branches if branch.kind != "states"]) <= len(style.COLOURS):
        for branch in lines:
            _name_line(ax, branch, x, y)
    add_legend(ax, [*_stability_key(branches), *_branch_key(branches, inks), *_event_key(branches)])
    return ax


def regions(curves: Sequence[BranchRecord], ax: Axes | None = None) -> Axes:
    """Draw curves in the plane of their two parameters, and shade the regions between them."""
    curves = [curve for curve in curves if curve.points]
    planes = {frozenset(curve.varied) for curve in curves}
    if [len(plane) for plane in planes] != [2]:
        raise InputError("cannot plot regions: that takes curves, all in the same two parameters.")
    x, y = curves[0].varied
    ax = diagram(curves, y, x, ax)
    low, high = np.transpose([_range(curves, x), _range(curves, y)])
    if (high > low).all():
        numbers = region_numbers(
            (np.column_stack([curve.column(x), curve.column(y)]) - low) / (high - low) for curve in curves
        )
        ax.imshow(
            to_rgba_array(_TINTS)[numbers % len(_TINTS)],
            extent=(low[0], high[0], low[1], high[1]),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    return ax


def _axis_names(branches: Sequence[BranchRecord], x: str | None, y: str | None) -> tuple[str, str]:
    if not branches:
        raise InputError("cannot plot a diagram: there are no points.")
    leading = min(branches, key=lambda branch: (branch.kind == "states", branch.kind == "curve"))
    if x is None:
        free = [name for name in leading.varied if name != y] or leading.varied
        if not free:
            raise InputError("cannot plot a diagram: no parameter varies. Name the quantity for the x axis.")
        x = free[0]
    if y is None and leading.kind == "curve":
        y = next(name for name in reversed(leading.varied) if name != x)
    elif y is None and leading.kind == "paths":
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


def _leave_out_asymptotes(ax: Axes, branches: Sequence[BranchRecord], x: str, y: str) -> None:
    """Let a branch that grows without bound run out of the picture, and not flatten the others."""
    near, heights = 0.02 * ax.dataLim.width, []
    for branch in branches:
        across, shown = branch.column(x), np.ones(len(branch.points), bool)
        for end, order in zip(branch.ends, (1, -1), strict=False):
            if end is End.UNBOUNDED:
                inwards = across[::order]
                shown &= np.logical_or.accumulate(np.abs(inwards - inwards[0]) > near)[::order]
        shown |= [_is_marked(point, branch) for point in branch.points]
        heights += [up for line in _heights(branch, y) for up in line[shown] if np.isfinite(up)]
    if heights and (margin := 0.1 * np.ptp(heights)):
        ax.set_ylim(min(heights) - margin, max(heights) + margin)


def _range(curves: Sequence[BranchRecord], name: str) -> tuple[float, float]:
    """The ranges that the curves were traced in, joined; failing that, their own extent."""
    bounds = np.concatenate([c.origin.settings.get("ranges", {}).get(name, c.column(name)) for c in curves])
    return bounds.min(), bounds.max()


def _curve_look(curve: BranchRecord) -> tuple[str, str]:
    """The name and the colour of a curve."""
    return _CURVES.get(curve.origin.settings.get("follow", ""), ("curve", style.colour(2)))


def _ink(branch: BranchRecord, index: int) -> str:
    return _curve_look(branch)[1] if branch.kind == "curve" else style.colour(index)


def _draw_states(ax: Axes, states: BranchRecord, x: str, y: str, ink: str) -> None:
    for point, across, up in zip(states.points, states.column(x), states.column(y), strict=True):
        ax.plot(across, up, **style.dot_style(stability(point), ink))


def _draw_branch(ax: Axes, branch: BranchRecord, x: str, y: str, ink: str) -> None:
    across, heights = branch.column(x), _heights(branch, y)
    for stretch in stretches(branch):
        part = stretch.indices
        look = style.line_style(stretch.stability)
        for up in heights:
            ax.plot(across[part], up[part], color=ink, marker="." if len(across) == 1 else "", **look)
        if len(heights) == 2:
            ax.fill_between(across[part], heights[0][part], heights[1][part], color=ink, alpha=0.08, lw=0)
    for index, point in enumerate(branch.points):
        if _is_marked(point, branch):
            ax.plot([across[index]] * len(heights), [up[index] for up in heights], **style.event_style(point))


def _name_line(ax: Axes, branch: BranchRecord, x: str, y: str) -> None:
    """Write what it is beside its middle, since colours are lost in grey and dashes are taken by stability."""
    places = np.column_stack([branch.column(x), _heights(branch, y)[-1]])
    low, high = np.transpose([sorted(ax.get_xlim()), sorted(ax.get_ylim())])
    places = places[((low <= places) & (places <= high)).all(axis=1)]
    if len(places):
        along = np.cumsum(np.hypot(*(np.diff(places, axis=0, prepend=places[:1]) / (high - low)).T))
        name = _curve_look(branch)[0].removesuffix(" curve") if branch.kind == "curve" else branch.label
        middle = tuple(np.interp(along[-1] / 2, along, column) for column in places.T)
        ax.annotate(style.literal(name), middle, (3, 4), textcoords="offset points", fontsize="small")


def _heights(branch: BranchRecord, y: str) -> list[np.ndarray]:
    """The one line of `y` along a branch or, for cycles, the two of its extremes over time."""
    if branch.kind != "cycles" or y not in branch.points[0].values or y.endswith((".min", ".max", ".norm")):
        return [branch.column(y)]
    # In a PDE the stored extremes run over space too, and would not close in on `y` at a Hopf point.
    if not quantities.is_spatial(branch.points[0].profiles) and {f"{y}.min", f"{y}.max"} <= set(branch.names):
        return [branch.column(f"{y}.min"), branch.column(f"{y}.max")]
    courses = [Solution.of(point).over_time(y) for point in branch.points]
    extremes = [(course.min(), course.max()) for course in courses if course is not None]
    return list(np.transpose(extremes)) if len(extremes) == len(courses) else [branch.column(y)]


def _is_marked(point: PointRecord, branch: BranchRecord) -> bool:
    """Whether it is an event, other than the one that the whole of a curve consists of."""
    followed = branch.origin.settings.get("follow") if branch.kind == "curve" else None
    return branch.kind != "states" and point.kind not in ("regular", followed)


def _stability_key(branches: Sequence[BranchRecord]) -> list[Line2D]:
    lines = [branch for branch in branches if branch.kind != "states"]
    found = {stretch.stability for branch in lines for stretch in stretches(branch) if stretch.stability}
    ink = style.colour(0) if len(branches) == 1 else "black"
    return [Line2D([], [], color=ink, label=str(each), **style.line_style(each)) for each in sorted(found)]


def _branch_key(branches: Sequence[BranchRecord], inks: Sequence[str]) -> list[Line2D]:
    """The kinds of curve, and each other branch as long as its colour tells it apart."""
    entries = {}
    for index, (branch, ink) in enumerate(zip(branches, inks, strict=True), 1):
        if branch.kind == "curve":
            entries[_curve_look(branch)[0]] = {"color": ink, **style.line_style(None)}
        elif branch.kind == "states":
            for point in branch.points:
                name = ", ".join(str(part) for part in ("steady state", stability(point)) if part)
                entries[name] = style.dot_style(stability(point), ink)
        elif 1 < len(branches) <= len(style.COLOURS):
            name = f"{branch.kind} {branch.label or index}"
            entries[style.literal(name)] = {"color": ink, "linewidth": 5, "solid_capstyle": "butt"}
    return [Line2D([], [], label=name, **look) for name, look in entries.items()]


def _event_key(branches: Sequence[BranchRecord]) -> list[Line2D]:
    looks = [style.event_style(p) for branch in branches for p in branch.points if _is_marked(p, branch)]
    return [Line2D([], [], **look) for look in {look["label"]: look for look in looks}.values()]
