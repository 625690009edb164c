from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

from contfish.errors import InputError
from contfish.records import End
from contfish.views.plots.diagram import diagram, regions


def lines(ax):
    return [line for line in ax.lines if line.get_linestyle() != "None"]


def markers(ax, label):
    return [tuple(xy) for line in ax.lines if line.get_label() == label for xy in line.get_xydata()]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_style_changes_exactly_at_the_folds(s_branch):
    ax = diagram([s_branch])
    drawn = [(line.get_linestyle(), *line.get_xydata()[[0, -1]].ravel()) for line in lines(ax)]
    assert drawn == [("-", 1, 1, 5, 2), ("--", 5, 2, 1, 4), ("-", 1, 4, 5, 5)]
    assert markers(ax, "fold") == [(5, 2), (1, 4)]
    assert legend(ax) == ["defect 0", "defect 1", "fold"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\rho$", "$v$ at the left end")


def test_any_quantity_can_be_drawn_against_any_other_on_given_axes(s_branch):
    _, ax = plt.subplots()
    assert diagram([s_branch], y="profit", x="k", ax=ax) is ax
    for line in lines(ax):
        assert line.get_ydata() == pytest.approx(line.get_xdata() + 1)


def test_cycles_are_envelopes_that_start_at_the_hopf_point(rest, cycles):
    ax = diagram([rest, cycles])
    ends = [(line.get_linestyle(), *line.get_ydata()[[0, -1]]) for line in lines(ax)[2:]]
    assert ends == [("--", 0, -1), ("--", 0, 1), ("-", -1, -1.5), ("-", 1, 1.5)]
    assert markers(ax, "subcritical Hopf") == [(0, 0)]
    assert markers(ax, "fold") == [(-1, -1), (-1, 1)]
    assert legend(ax)[:5] == ["stable", "unstable (1)", "unstable (2)", "branch b1", "cycles b2"]


@pytest.mark.parametrize(("y", "centre"), [("v.left", 0), ("v", 5), ("v.right", 10)])
def test_the_envelope_of_a_pde_cycle_runs_over_time_alone(wave, y, centre):
    lower, upper = lines(diagram([wave], y))
    assert lower.get_ydata() == pytest.approx(centre - np.arange(3))
    assert upper.get_ydata() == pytest.approx(centre + np.arange(3))


def test_a_branch_that_lacks_the_quantity_is_left_out(rest, cycles):
    heights = np.concatenate([line.get_ydata() for line in lines(diagram([rest, cycles], "period"))])
    assert heights == pytest.approx(2 * np.pi)


def test_steady_states_are_dots_that_are_open_where_defective(s_branch, states):
    dots = diagram([s_branch, states]).lines[-3:]
    assert [dot.get_ydata()[0] for dot in dots] == pytest.approx([3 + 3**0.5, 3, 3 - 3**0.5])
    assert [dot.get_markerfacecolor() == "white" for dot in dots] == [False, True, False]


def test_a_branch_of_one_point_is_visible(s_branch):
    (line,) = diagram([replace(s_branch, points=s_branch.points[:1])]).lines
    assert line.get_marker() == "."


def test_a_curve_lies_in_the_plane_of_its_parameters(cusp):
    ax = diagram([cusp])
    (line,) = lines(ax)
    assert 27 * line.get_xdata() ** 2 == pytest.approx(4 * line.get_ydata() ** 3)
    assert markers(ax, "cusp") == [(0, 0)]
    assert legend(ax) == ["fold curve", "cusp"]


def test_the_wedge_of_a_cusp_is_a_region(cusp):
    ax = regions([cusp])
    assert (ax.get_xlim(), ax.get_ylim()) == ((-3, 3), (-1, 3))
    pixels = np.asarray(ax.images[0].get_array())
    inside = (pixels != pixels[0, 0]).any(axis=2)
    # The wedge's area is ∫ 4u³ d(3u²) = 24/5 over 0 < u < 1, and the box's is 24.
    assert inside.mean() == pytest.approx(1 / 5, abs=0.005)
    assert inside[-1, len(inside) // 2]


@pytest.mark.parametrize(("names", "meant"), [({"y": "v.lft"}, "v.left"), ({"x": "roh"}, "rho")])
def test_an_unknown_name_gets_a_suggestion_and_opens_no_figure(s_branch, names, meant):
    with pytest.raises(InputError, match=f"Did you mean '{meant}'"):
        diagram([s_branch], **names)
    assert not plt.get_fignums()


def test_what_makes_no_diagram_is_refused(s_branch, states):
    with pytest.raises(InputError, match="no points"):
        diagram([replace(s_branch, points=())])
    with pytest.raises(InputError, match="no parameter varies"):
        diagram([states])
    with pytest.raises(InputError, match="two parameters"):
        regions([s_branch])


def test_a_value_that_diverges_gets_a_logarithmic_axis(s_branch):
    points = [replace(p, measures={"value": 1 / (0.001 + i)}) for i, p in enumerate(s_branch.points)]
    assert diagram([replace(s_branch, points=tuple(points))], "value").get_yscale() == "log"
    assert diagram([s_branch], "value").get_yscale() == "linear"


def test_an_asymptote_runs_out_of_the_picture(rest):
    """a = 1/mu, of which what lies at mu > 0.02 is in view."""
    points = [replace(rest.points[0], parameters={"mu": mu}, values={"a": 1 / mu}) for mu in np.geomspace(1e-9, 1, 200)]
    ax = diagram([replace(rest, points=tuple(points), ends=(End.UNBOUNDED, End.RANGE))])
    assert 45 < ax.get_ylim()[1] < 55
