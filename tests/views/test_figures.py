import os
import subprocess
import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import pytest

from contfish.errors import InputError
from contfish.views.plots.figures import check_destination, figure, save


def labels(drawn):
    return [(ax.get_xlabel(), ax.get_ylabel()) for ax in drawn.axes]


def test_each_kind_of_record_gets_its_picture(s_branch, states, path, cusp):
    drawn = figure([path, s_branch, states, cusp])
    assert [part.axes[0].get_xlabel() for part in drawn.subfigs] == [r"$\rho$", "$a$", "$x$", "$t$"]
    assert [part.get_suptitle() for part in drawn.subfigs] == ["shore", "cusp", "shore", "shore"]
    assert drawn.subfigs[1].axes[0].images


def test_branches_share_a_diagram_only_if_they_vary_the_same_parameter(rest, cycles, s_branch):
    assert labels(figure([rest, cycles])) == [(r"$\mu$", "$a$")]
    assert labels(figure([s_branch, replace(s_branch, varied=("c",))], "k")) == [
        (r"$\rho$", "$k$"),
        ("$c$", "$k$"),
    ]


def test_a_name_applies_to_the_pictures_that_have_it(s_branch, path):
    assert labels(figure([s_branch, path], "defect", "k"))[:2] == [("$k$", "defect"), ("$t$", "$k$")]


def test_a_point_on_its_own_shows_its_profiles(s_branch):
    assert labels(figure([s_branch.points[3]])) == [("$x$", "$v$"), ("$x$", r"$\lambda_{v}$")]


def test_names_that_no_picture_can_use_are_refused(s_branch, path):
    with pytest.raises(InputError, match="Did you mean 'defect'"):
        figure([s_branch, path], y="defekt")
    with pytest.raises(InputError, match="cannot plot 'rho'"):
        figure([path], x="rho")


def test_an_empty_result_says_so(s_branch):
    assert figure([replace(s_branch, points=())]).axes[0].texts[0].get_text() == "There is nothing to draw."


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")])
def test_a_figure_is_known_to_pyplot_until_it_is_saved(s_branch, tmp_path, name, start):
    drawn = figure([s_branch])
    assert plt.get_fignums() == [drawn.number]
    save(drawn, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert not plt.get_fignums()


def test_dollar_signs_in_a_reason_are_no_formula(unreached, tmp_path):
    save(figure([replace(unreached, reason=r"It costs $\nonsense{$.")]), tmp_path / "a.svg")
    assert "It costs" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("missing/a.png", "no folder"),
        ("a.pnj", "Did you mean 'png'"),
        ("a", "no figure format"),
        (".", "is a folder"),
        ("model.toml", "a result or a model"),
        ("a" * 300 + ".png", "cannot write"),
    ],
)
def test_a_bad_destination_is_refused_up_front(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_destination(tmp_path / name)


@pytest.mark.parametrize("name", ["run.h5", "link.png"])
def test_results_are_never_overwritten(s_branch, tmp_path, name):
    (tmp_path / "run.h5").write_bytes(b"results")
    (tmp_path / "link.png").symlink_to(tmp_path / "run.h5")
    with pytest.raises(InputError, match="a result or a model"):
        save(figure([s_branch]), tmp_path / name)
    assert (tmp_path / "run.h5").read_bytes() == b"results"


def test_a_backend_that_needs_a_display_is_no_obstacle(tmp_path):
    headless = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    script = "import sys; from contfish.views.plots.figures import figure, save; save(figure([]), sys.argv[1])"
    command = [sys.executable, "-c", script, tmp_path / "a.png"]
    subprocess.run(command, env=headless | {"MPLBACKEND": "TkAgg"}, check=True)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
