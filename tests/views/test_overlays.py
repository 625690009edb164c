"""`color`, `label` and `x` on every result's `plot`, and labels that keep clear of each other."""

from dataclasses import replace
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import same_color
from matplotlib.text import Text

import contfish as cf
from contfish.api.results.changes import Skiba
from contfish.api.results.classes import result_of
from contfish.records import BranchRecord, End, PathRecord, PointRecord
from contfish.records.cases import Case
from contfish.records.grid import from_stored
from contfish.views.plots.diagram import diagram
from contfish.views.plots.figures import figure


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def overlaps(drawn):
    """The pairs of texts that touch, among labels, legends and the numbers on horizontal axes."""
    drawn.canvas.draw()
    boxes = []
    for ax in drawn.axes:
        low, high = ax.get_xlim()
        texts = [*ax.texts, *(tick for tick in ax.get_xticklabels() if low <= tick.get_position()[0] <= high)]
        boxes += [(t.get_text(), Text.get_window_extent(t)) for t in texts if t.get_visible() and t.get_text()]
        boxes += [("legend", ax.get_legend().get_window_extent())] if ax.get_legend() else []
    return [(one, other) for (one, a), (other, b) in combinations(boxes, 2) if a.overlaps(b)]


@pytest.fixture
def results(s_branch, states, path, cycles, cusp, oscillator, shore):
    """One of each class, with something that it can be drawn against."""
    x, t = np.linspace(1, 2, 5), np.linspace(0, 1, 5)

    def noisy(kind, origin=shore, **parts):
        return result_of(from_stored(PathRecord(kind, origin, {}, None, True, "", label="p1", **parts)))

    def grid(*names):
        return {f"{n}{part}": a for n in names for part, a in (("", x), (".range", x[[0, -1]]), (".start", x[:1]))}

    corners = tuple(PointRecord("regular", {}, {"a": a, "b": b}) for a, b in ((0, 0), (2, 0), (0, 1)))
    reach = BranchRecord("reachable", replace(oscillator, settings={"pair": ["a", "b"], "final": {}}), points=corners)
    cases = [Case(i, str(i), {"c": float(i)}, "done", {"value": 2.0 * i}) for i in (1, 2)]
    plan = replace(shore, settings={"cases": [{"name": case.name, "inputs": case.inputs} for case in cases]})
    starts = tuple(PointRecord("regular", {}, {"v": 1 + s}, {"share": s, "value": s}) for s in t)
    values = BranchRecord(
        "values", replace(shore, settings={"target": {"label": "s1/pt1", "name": "v", "level": 1}}), points=starts
    )
    return {
        "branch": (cf.Branch(s_branch), "k"),
        "diagram": (cf.Diagram([cf.Branch(cusp)]), "u"),
        "states": (cf.States(states), "k"),
        "cycle": (cf.Branch(cycles)[-1], "b"),
        "path": (cf.Path(path), "k"),
        "policy": (noisy("hjb", arrays=grid("v") | {"value": x**2, "k": x[None]}), "v"),
        "plane policy": (noisy("hjb", oscillator, arrays=grid("a", "b") | {"value": np.outer(x, x**2)}), "b"),
        "density": (noisy("density", measures={"v": 1.5}, arrays={"v": x, "v.density": x, "v.cumulative": t}), "v"),
        "ensemble": (noisy("ensemble", measures={"extinction_risk": 0}, series={"t": t, "v": x, "k": x**2}), "k"),
        "reachable": (result_of(reach), "b"),
        "sweep": (cf.Sweep(BranchRecord("sweep", plan, ("c",), tuple(case.point() for case in cases)), {}), "c"),
        "skiba": (Skiba(BranchRecord("skiba", shore), [], [(states.points[0], values)], [], None), "v"),
    }


def test_every_result_takes_a_colour_a_label_and_an_axis(results):
    for name, (result, x) in results.items():
        ax = plt.subplots()[1]
        result.plot(ax=ax, color="red", label="first")
        result.plot(ax=ax, label="second")
        handles, labels = ax.get_legend_handles_labels()
        first, second = (handles[labels.index(label)].get_color() for label in ("first", "second"))
        assert (same_color(first, "red"), same_color(second, "red")) == (True, False), name
        assert legend(ax)[:2] == ["first", "second"], name
        assert len(set(legend(ax))) == len(legend(ax)), name
        assert f"${x}$" in result.plot(x=x, label="alone").figure.axes[0].get_xlabel(), name
        with pytest.raises(cf.InputError, match="cannot plot"):
            result.plot(x="nothing")
        plt.close("all")


def test_a_colour_that_is_none_is_refused(path):
    with pytest.raises(cf.InputError, match="color: expected a colour"):
        cf.Path(path).plot(color="reddish")


def test_the_users_own_lines_stay_in_the_legend_and_in_view(s_branch, path):
    ax = plt.subplots()[1]
    ax.plot([1, 2], [40, 50], label="data")
    cf.Branch(replace(s_branch, ends=(End.UNBOUNDED, End.RANGE))).plot(ax=ax)
    assert legend(ax) == ["data", "defect 0", "defect 1", "fold"]
    assert ax.get_ylim()[1] > 50


def test_a_short_path_does_not_cut_a_long_one(path):
    ax = plt.subplots()[1]
    cf.Path(path).plot(ax=ax)
    end = ax.get_xlim()[1]
    cf.Path(replace(path, series=path.series | {"t": path.series["t"] / 10})).plot(ax=ax)
    assert ax.get_xlim()[1] == end


def test_a_path_in_the_phase_plane_runs_from_its_start_to_its_target(path):
    (ax,) = figure([path], "k", "v.left").axes
    line, start, target = (each.get_xydata() for each in ax.lines)
    assert line[:, 1] == pytest.approx((4 + 3**0.5) * (line[:, 0] - 2) / (1 + 3**0.5))
    assert [*start[0], *target[0]] == pytest.approx([2, 0, 3 + 3**0.5, 4 + 3**0.5])
    (arrow,) = ax.texts
    assert arrow.xy[0] > arrow.xyann[0]


def test_a_cycle_in_the_phase_plane_is_its_orbit(cycles):
    (line,) = cf.Branch(cycles)[-1].plot(x="b").axes[0].lines
    assert np.hypot(*line.get_xydata().T) == pytest.approx(1.5)


@pytest.mark.parametrize("size", [(6.4, 4.4), (3.4, 2.6)])
def test_the_names_of_branches_that_coincide_do_not(s_branch, size):
    drawn, ax = plt.subplots(figsize=size)
    diagram([s_branch.labelled(f"b{i}") for i in range(1, 5)], ax=ax)
    diagram([s_branch.labelled(f"b{i}") for i in range(5, 9)], ax=ax)
    assert overlaps(drawn) == []
    assert sum(text.get_visible() for text in ax.texts) == 8


def test_long_numbers_on_an_axis_do_not_touch(path):
    brief = replace(path, series=path.series | {"t": path.series["t"] * 7e-6}, profiles={})
    drawn = figure([brief])
    drawn.set_size_inches(8, 3)
    assert overlaps(drawn) == []
    assert all(len(ax.get_xticks()) > 2 for ax in drawn.axes)


@pytest.mark.slow
def test_the_key_counts_the_steady_states_in_each_region():
    """u' = a + b u − u³ has three of them where 27 a² < 4 b³, and else one."""
    cubic = cf.Equations(lambda u, p: p["a"] + p["b"] * u - u**3, [1.5], {"a": 0.0, "b": 2.0})
    drawn = cf.curve(cubic, "fold", {"a": (-3, 3), "b": (-1, 3)}).plot()
    (ax,) = drawn.axes
    assert legend(ax)[-2:] == ["A: 1 stable", "B: 2 stable, 1 unstable"]
    assert [(text.get_text(), 27 * text.xy[0] ** 2 < 4 * text.xy[1] ** 3) for text in ax.texts] == [
        ("A", False),
        ("B", True),
    ]
    assert overlaps(drawn) == []


def test_a_region_in_which_the_count_changes_gets_a_second_letter(cusp, rest):
    drawn = figure([cusp], census=lambda _, place, effort: rest.points[: 1 + (place["a"] > 2)])
    assert {"A′: 1 stable", "A′: 2 stable"} & set(legend(drawn.axes[0]))
    assert legend(figure([cusp]).axes[0])[-1].startswith("B: around $a$ = ")
