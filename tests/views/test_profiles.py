import matplotlib.pyplot as plt
import numpy as np
import pytest

from contfish.errors import InputError
from contfish.records import Origin, PointRecord
from contfish.views.plots.profiles import profiles


def test_each_field_has_a_panel_and_each_point_a_line(states):
    figure = profiles(states.points, states.origin)
    assert [ax.get_ylabel() for ax in figure.axes] == ["$v$", r"$\lambda_{v}$"]
    drawn = figure.axes[0].lines
    assert [line.get_linestyle() for line in drawn] == ["-", "--", "-"]
    assert drawn[1].get_ydata() == pytest.approx(6 - 3 * np.exp(-drawn[1].get_xdata() / 3))
    assert figure.legends[0].get_texts()[1].get_text() == "s1/pt2, defect 1, value 83.3333"


def test_one_quantity_goes_on_given_axes(states):
    figure, ax = plt.subplots()
    assert profiles(states.points, states.origin, "lambda_v.left", ax) is figure
    assert [line.get_ydata()[0] for line in ax.lines] == pytest.approx([3 - 3**0.5, 3, 3 + 3**0.5])


def test_a_quantity_without_a_profile_is_a_dot_per_point(states):
    (ax,) = profiles(states.points, states.origin, "k").axes
    assert [line.get_ydata()[0] for line in ax.lines] == pytest.approx([4 + 3**0.5, 4, 4 - 3**0.5])
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["s1/pt1", "s1/pt2", "s1/pt3"]


def test_an_ode_has_a_panel_per_state(rest):
    figure = profiles([rest.points[0], rest.points[-1]], rest.origin)
    assert [ax.get_ylabel() for ax in figure.axes] == ["$a$", "$b$"]
    assert figure.legends[0].get_texts()[1].get_text() == r"b1/pt11, $\mu$ = 1, unstable (2)"


def test_a_cycle_runs_over_time_around_its_steady_state(rest, cycles):
    level, cycle = profiles([rest.points[-1], cycles.points[-1]], cycles.origin).axes[1].lines
    assert cycle.get_ydata() == pytest.approx(1.5 * np.sin(cycle.get_xdata()))
    assert list(level.get_ydata()) == [0, 0]


def test_a_pde_cycle_also_shows_over_space_and_time(wave):
    at_shore, field, _colour_bar = profiles(wave.points[-1:], wave.origin).axes
    assert at_shore.lines[0].get_ydata() == pytest.approx(2 * np.sin(at_shore.lines[0].get_xdata()))
    assert field.collections[0].get_clim() == pytest.approx((-2, 12))


def test_a_long_vector_is_drawn_by_index():
    u = np.arange(50.0) ** 2
    point = PointRecord("regular", {"p": 1}, {"u": u.mean(), "u.norm": 1}, arrays={"solution": u[:, None]})
    (ax,) = profiles([point], Origin(None, {})).axes
    assert ax.lines[0].get_ydata() == pytest.approx(u)


def test_finding_no_state_is_said(shore):
    assert "No steady state" in profiles([], shore).axes[0].texts[0].get_text()


def test_an_unknown_name_gets_a_suggestion(states):
    with pytest.raises(InputError, match="Did you mean 'lambda_v'"):
        profiles(states.points, states.origin, "lamda_v")


def test_a_state_called_x_is_not_taken_for_a_place():
    t = np.linspace(0, 2 * np.pi, 41)
    cycle = PointRecord("regular", {"p": 1}, {"x": 2.0, "x.max": 3.0}, profiles={"t": t, "x": 2 + np.sin(t)})
    (ax,) = profiles([cycle], Origin(None, {}), "x.max").axes
    assert ax.get_ylabel() == "$x$"
    assert ax.lines[0].get_ydata() == pytest.approx(2 + np.sin(t))


def test_a_profile_that_is_flat_but_for_rounding_looks_flat():
    x = np.linspace(0, 1, 11)
    flat = PointRecord("regular", {"p": 1}, {"u": 2.0}, profiles={"x": x, "u": 2 + 1e-11 * x})
    (ax,) = profiles([flat], Origin(None, {})).axes
    assert ax.get_ylim() == pytest.approx((1.9, 2.1))
