from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

from contfish.errors import InputError
from contfish.views.plots.paths import paths


def test_a_single_pde_path_shows_control_state_profit_and_field(path, unreached):
    figure = paths([path, unreached])
    assert [ax.get_ylabel() for ax in figure.axes[:4]] == ["$k$", "$v$ at the left end", "profit", "$x$"]
    effort, level = figure.axes[0].lines
    assert effort.get_ydata() == pytest.approx((4 + 3**0.5) * (1 - np.exp(-effort.get_xdata() / 5)))
    assert level.get_ydata() == pytest.approx([4 + 3**0.5] * 2)
    assert np.array_equal(figure.axes[3].collections[0].get_array(), path.profiles["v"].T)
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels == ["p1 to s1/pt1, value 86.3129", "level of the target"]


def test_several_paths_share_the_panels(path):
    assert [len(ax.lines) for ax in paths([path, path]).axes] == [4, 4, 4]


def test_a_second_path_on_the_same_axes_has_its_own_colour_and_entry(path):
    ax = plt.subplots()[1]
    for label in "first", "second":
        paths([replace(path, label=label, target=None)], ax=ax)
    assert [text.get_text().split(",")[0] for text in ax.get_legend().get_texts()] == ["first", "second"]
    assert len({line.get_color() for line in ax.lines}) == 2


def test_the_time_axis_ends_soon_after_the_path_settles(path):
    settled = 5 * np.log(100)
    for ax in paths([path]).axes[:4]:
        start, end = ax.get_xlim()
        assert start == 0
        assert settled < end < 1.5 * settled


def test_a_turn_at_the_horizon_stays_in_view(path):
    t = path.series["t"]
    turnpike = replace(path, series={"t": t, "k": np.exp(-t) + np.exp(t - 500)}, profiles={})
    assert paths([turnpike]).axes[0].get_xlim() == pytest.approx((0, 500))


def test_a_path_that_stands_still_shows_its_whole_horizon(path):
    t = path.series["t"]
    still = replace(path, series={"t": t, "k": 1 + 1e-14 * np.exp(-t)}, profiles={})
    assert paths([still]).axes[0].get_xlim() == pytest.approx((0, 500))


def test_logarithmic_time_starts_when_the_path_stirs(path):
    ax = paths([path], "k", log_time=True).axes[0]
    assert ax.get_xscale() == "log"
    assert ax.get_xlim()[0] == pytest.approx(-5 * np.log(0.99), rel=0.1)


def test_extinction_is_marked_even_long_after_the_collapse(path):
    _, ax = plt.subplots()
    paths([replace(path, kind="simulation", target=None, measures={"extinction": 80.0})], "v", ax)
    assert list(ax.lines[-1].get_xdata()) == [80, 80]
    assert ax.get_xlim()[1] > 80
    assert ax.get_ylabel() == "mean $v$"


def test_with_nothing_reached_the_figure_gives_the_reason(unreached):
    text = paths([unreached]).axes[0].texts[0].get_text()
    assert "no path to draw" in text
    assert unreached.reason in text


def test_an_unknown_name_gets_a_suggestion(path):
    with pytest.raises(InputError, match="Did you mean 'profit'"):
        paths([path], "proft")
