import pytest


def test_a_skiba_point_is_printed_stored_drawn_and_serves_as_a_start(run, tmp_path):
    document = run("skiba shallow_lake --from P=0.5 --until P=1.2 --vary b=0.64:0.65 -o lake.h5 --json").document
    (point,) = document["points"]
    assert (point["start"]["P"], point["value"]) == pytest.approx((0.8183589, -76.636599), abs=1e-6)
    assert [target["label"] for target in point["targets"]] == ["s1/pt1", "s1/pt2"]
    assert [stretch["target"]["label"] for stretch in document["stretches"]] == ["s1/pt1", "s1/pt2"]
    assert document["branches"][0]["ends"] == ["range", "range"]
    assert "0.8183589" in run("show lake.h5 --points").out
    assert run("plot lake.h5").status == 0
    assert (tmp_path / "lake.png").stat().st_size > 0
    again = run(f"path --to lake.h5:s1/pt2 --from lake.h5:{point['label']} --json").document
    assert again["paths"][0]["value"] == pytest.approx(point["value"], rel=1e-7)


def test_no_change_is_said(run):
    result = run("skiba shallow_lake --from P=0.2 --until P=0.3")
    assert (result.status, result.err) == (0, "")
    assert "No change of the best target was found." in result.out


def test_the_other_end_is_needed(run):
    result = run("skiba shallow_lake --from P=0.5")
    assert result.status == 2
    assert "--until is missing" in result.err
