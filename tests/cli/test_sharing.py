"""On x' = r x (1 − x/M) − u, whose fold lies at u = r M / 4 and x = M / 2."""

import csv
import io
import json
import re
from pathlib import Path

import pytest

import contfish as cf

TRACE = "trace logistic_quota --vary u=0.05:0.3 --at u=0.15"


def test_csv_has_every_point_exactly(run, quota):
    rows = list(csv.DictReader(io.StringIO(run("export quota.h5:b1").out)))
    with cf.open(quota) as stored:
        assert [float(row["x"]) for row in rows] == list(stored["b1"]["x"])
        assert list(stored["b1"].to_pandas()["x"]) == list(stored["b1"]["x"])
    (fold,) = (row for row in rows if row["kind"] == "fold")
    assert (float(fold["u"]), float(fold["x"])) == pytest.approx((0.2, 0.5))


def test_the_extension_gives_the_format(run, quota):
    assert run("export quota.h5 -o all.json").out == "all.json\n"
    branch, states = json.loads(Path("all.json").read_text())["results"]
    assert len(branch["all_points"]) == branch["points"]
    assert states["origin"]["model"]["tables"]["parameters"]["r"] == 0.8
    assert "leaves out s1" in run("export quota.h5 -o events.tex --columns kind,u").err
    assert r"fold & $0.20$ \\" in Path("events.tex").read_text()


def test_eigenvalues_are_a_table(run, quota):
    rows = json.loads(run("export quota.h5:s1 --table eigenvalues --format json").out)["eigenvalues"]
    assert sorted(row["real"] for row in rows) == pytest.approx([-0.4, 0.4])


def test_branches_with_other_steps_agree(run, quota):
    run(f"{TRACE} --set u=0.1 -o other.h5")
    assert run("diff quota.h5:b1 other.h5").out == "quota.h5:b1 and other.h5 agree.\n"


def test_a_fold_that_moved_is_a_difference_beyond_the_tolerance_only(run, quota):
    run(f"{TRACE} --set r=0.8001 -o other.h5")
    moved = run("diff quota.h5:b1 other.h5:b1 --json")
    (fold,) = (each for each in json.loads(moved.out)["differences"] if each["name"] == "u")
    assert moved.status == 1
    assert (fold["first"], fold["second"], fold["relative"]) == pytest.approx((0.2, 0.200025, 0.000025 / 0.200025))
    assert run("diff quota.h5:b1 other.h5:b1 --tolerance 1e-3").status == 0


def test_a_missing_event_or_result_is_a_difference(run, quota):
    run("trace logistic_quota --vary u=0.05:0.19 --at u=0.15 -o other.h5")
    found = {(each.name, str(each.first).split()[0], each.second) for each in cf.diff("quota.h5", "other.h5")}
    assert {("event", "fold", None), ("result", "states", None)} <= found
    assert "absent" in run("diff quota.h5 other.h5").out


def test_show_states_the_model_and_the_command(run, quota):
    shown = run("show quota.h5").out
    assert shown.count("states.x.rate") == 1
    assert "Computed by: trace --vary u=0.05:0.3 --at u=0.15 --tolerance 1e-07" in shown


def test_the_manual(run):
    page = (Path(__file__).parents[2] / "docs" / "usage" / "sharing.md").read_text(encoding="utf-8")
    commands, code = (re.search(f"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("sh", "python"))
    assert {run(line.removeprefix("contfish ")).status for line in commands.splitlines()} == {0}
    exec(code, {"cf": cf})
    assert r"fold & $0.2$ & $0.5$ \\" in Path("folds.tex").read_text()
