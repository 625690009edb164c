import base64
import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image

from contfish.errors import InputError
from contfish.views.plots import animation
from contfish.views.plots.figures import draw, figure
from contfish.views.plots.profiles import profiles
from contfish.views.report.rasters import raster
from contfish.views.solutions import SampledSolution


def colour_at(ax, place):
    ax.figure.canvas.draw()
    column, row = ax.transData.transform(place).astype(int)
    return np.asarray(ax.figure.canvas.buffer_rgba())[-1 - row, column] / 255


def test_a_map_has_the_colour_of_each_value(bay):
    _, ax = plt.subplots()
    profiles(bay.points, bay.origin, "v", ax)
    assert colour_at(ax, (1.5, 0.3)) == pytest.approx(colormaps["viridis"](4.5 / 12), abs=0.02)


def test_effort_runs_along_each_stretch_of_the_shore(bay):
    along, placed = figure([bay], "k").axes
    (line,) = along.get_lines()
    np.testing.assert_array_equal(line.get_ydata(), [0, 2.5, 5, 7.5, 10, np.nan, 11, 11.25, 11.5, 11.75, 12, np.nan])
    assert [(text.get_text(), *text.xy) for text in placed.texts] == [("A", 0, 0), ("B", 1, 1)]


def test_a_solid_is_shown_from_outside_and_in_two_sections(tank):
    assert [ax.get_title() for ax in figure([tank]).axes] == ["", "z = 0.5", "y = 0.5", ""]
    assert [ax.get_title() for ax in figure([tank], "mesh").axes] == ["225 nodes"]


def test_a_path_is_mapped_at_three_times_in_the_same_colours(filling):
    drawn = figure([filling], "v")
    assert [ax.get_title() for ax in drawn.axes] == ["", "$t$ = 0", "$t$ = 0.6", "$t$ = 1"]
    assert colour_at(drawn.axes[2], (1, 0.5)) == pytest.approx(colormaps["viridis"](0.6 * 6 / 12), abs=0.02)


def test_an_animation_moves_the_map_and_the_shore(filling, tmp_path, monkeypatch):
    monkeypatch.setattr(animation, "FRAMES", 3)
    film = animation.film([filling])
    film.show(0.4)
    assert colour_at(film.figure.axes[0], (1, 0.5)) == pytest.approx(colormaps["viridis"](0.4 * 6 / 12), abs=0.02)
    assert np.nanmax(film.figure.axes[1].get_lines()[0].get_ydata()) == pytest.approx(0.4 * 12)
    draw([filling], tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as image:
        assert image.n_frames == 3


def test_an_animation_on_an_interval_has_room_for_every_frame(path):
    low, high = animation.film([path]).figure.axes[0].get_ylim()
    assert low < 2 < 5.9 < high


def test_what_stands_still_is_not_animated(bay, tmp_path):
    with pytest.raises(InputError, match="needs a path on a domain"):
        draw([bay], tmp_path / "a.gif")


def test_a_report_has_maps_as_images(bay):
    state = SampledSolution.of(bay.points[0])
    found = raster(state.tiling, state.fields["v"])
    pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(found["image"].partition(",")[2]))).convert("RGBA"))
    assert found["range"] == [0, 12]
    assert pixels[int(0.7 * len(pixels)), 195] / 255 == pytest.approx(colormaps["viridis"](4.5 / 12), abs=0.03)
