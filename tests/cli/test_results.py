import tomllib
from pathlib import Path

import pytest

import contfish as cf
from contfish.api.inputs.catalogue import catalogue
from contfish.records import BranchKind, BranchRecord, Origin
from contfish.store import Writer


def test_list_has_the_catalogue(run):
    assert [model["name"] for model in run("list --json").document["models"]] == list(catalogue())
    assert "A bistable stock" in run("list").out


def test_list_has_the_results_of_a_file(run, quota):
    assert [(r["label"], r["kind"]) for r in run("list quota.h5 --json").document["results"]] == [
        ("b1", "branch"),
        ("s1", "states"),
    ]
    assert "u from 0.05 to 0.2" in run("list quota.h5").out


def test_show_takes_a_file_a_result_or_a_point(run, quota):
    assert set(run("show quota.h5 --json").document) == {"branches", "states", "origins"}
    (branch,) = run("show quota.h5:b1 --json --points").document["branches"]
    assert len(branch["all_points"]) == branch["points"]
    assert run("show quota.h5:b1/pt3 --json").document == branch["all_points"][2]
    assert "2 steady states" in run("show quota.h5").out
    assert "b1/pt3 " in run("show quota.h5:b1 --points").out
    assert "eigenvalues" in run("show quota.h5:b1/pt3").out


def test_the_model_of_a_point_runs_again_and_has_that_point(run, quota):
    Path("again.toml").write_text(run("show quota.h5:b1/pt3 --model").out)
    x = run("show quota.h5:b1/pt3 --json").document["values"]["x"]
    assert pytest.approx(x) in [state["values"]["x"] for state in run("states again.toml --json").document["states"]]


@pytest.mark.parametrize("name", catalogue())
def test_model_text_reads_back_as_the_same_tables(run, name):
    tables = cf.load(name).record().tables
    with Writer("model.h5") as writer:
        writer.put(BranchRecord(BranchKind.STATES, Origin(cf.load(name).record(), {})))
    assert tomllib.loads(run("show model.h5 --model").out) == tables


@pytest.mark.parametrize(
    ("arguments", "picture"),
    [
        ("quota.h5", "quota.png"),
        ("quota.h5:b1/pt3", "quota-b1-pt3.png"),
        ("quota.h5:b1 --x x --y h -o yield.pdf", "yield.pdf"),
        ("quota.h5:b1 quota.h5:s1 --plot both.svg", "both.svg"),
    ],
)
def test_plot_says_where_the_picture_is(run, quota, arguments, picture):
    assert run(f"plot {arguments}").out == f"{picture}\n"
    assert Path(picture).stat().st_size > 1000
