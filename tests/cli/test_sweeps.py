"""The command sweep, on x' = r x (1 − x/M) − u, which folds at u = r M / 4."""

from pathlib import Path

import pytest

FOLDS = "sweep trace logistic_quota --set u=0.05 --vary u=0.01:r --workers 0"


def test_a_range_follows_the_parameter_that_is_swept(run):
    document = run(f"{FOLDS} --over r=0.5:8:3:log --json").document
    assert set(document) == {"label", "cases", "summary", "warnings"}
    assert set(document["cases"][0]) == {"number", "name", "inputs", "status", "values", "results", "message"}
    assert [case["values"]["fold1.u"] for case in document["cases"]] == pytest.approx([0.125, 0.5, 2])


def test_the_table_is_shown_exported_drawn_and_compared(run):
    assert "Stored in a.h5 as w1." in run(f"{FOLDS} --over r=0.5,1 -o a.h5 --plot a.png").out
    assert "Sweep w1 of 2 cases: 2 done" in run("show a.h5").out
    assert run("export a.h5 --columns r,events,fold1.u --digits 6").out.split() == [
        "r,events,fold1.u",
        "0.5,1,0.125",
        "1,1,0.25",
    ]
    assert Path("a.png").stat().st_size > 10_000
    run(f"{FOLDS} --over r=0.5:1:2 -o b.h5")
    run(f"{FOLDS} --over r=0.5:1:2 --set M=1.001 -o c.h5")
    assert [run(f"diff a.h5 {other}").status for other in ("b.h5", "c.h5")] == [0, 1]


def test_a_table_of_starts_names_profiles_beside_it(run):
    Path("heat.toml").write_text('domain = {shape = "interval", x = [0, 1]}\nstates.v = {rate = "-v", diffusion = 1}')
    Path("data").mkdir()
    Path("data/ramp.csv").write_text("x,v\n0,0\n1,6\n")
    Path("data/starts.csv").write_text("v\n1\n@ramp.csv\n")
    cases = run("sweep simulate heat.toml --time 1 --cases data/starts.csv --workers 0 --json").document["cases"]
    assert [case["values"]["final.v"] for case in cases] == pytest.approx([0.36787944, 3 * 0.36787944], rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "give the cases"),
        ("--over r=1:2", "LOW:HIGH:COUNT"),
        ("--over r=0:2:3:log", "same sign"),
        ("--over R=1,2", "Did you mean 'r'"),
        ("--over r=1 --workers -1", "workers"),
    ],
)
def test_bad_grids(run, options, message):
    refused = run(f"sweep states logistic_quota {options}")
    assert (refused.status, refused.out) == (2, "")
    assert message in refused.err
