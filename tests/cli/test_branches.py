"""The quota x' = r x (1 − x/M) − u folds at u = rM/4, and at u = 0.15 has the states x = 1/4 and 3/4."""

from pathlib import Path

import pytest


def events(document, kind):
    return [event for branch in document["branches"] for event in branch["events"] if event["kind"] == kind]


def test_trace_prints_a_document_and_nothing_else(run):
    result = run("trace logistic_quota --vary u=0.05:0.3 --at u=0.15 --json -o new.h5 --plot new.png")
    (fold,) = events(result.document, "fold")
    assert fold["parameters"]["u"] == pytest.approx(0.2, rel=1e-9)
    assert sorted(at["values"]["x"] for at in events(result.document, "at")) == pytest.approx([0.25, 0.75])
    assert result.err == ""
    assert Path("new.png").read_bytes().startswith(b"\x89PNG")


def test_text_names_the_fold_and_the_stored_label(run, quota):
    out = run("trace logistic_quota --vary u=0.05:0.3 -o quota.h5").out
    assert "fold" in out
    assert out.endswith("Stored in quota.h5 as b2.\n")


def test_ranges_may_be_negative_and_settings_expressions(run):
    line = "trace logistic_quota --set M=3 --set r=M/2 --vary u=-1/pi:r*M --stop 'x < 1' --json"
    (branch,) = run(line).document["branches"]
    assert branch["first"]["parameters"]["u"] == pytest.approx(-0.3183098862)
    assert branch["events"][0]["parameters"]["u"] == pytest.approx(1.5 * 3 / 4)
    assert branch["ends"] == ["range", "stop"]


@pytest.mark.parametrize("start", ["{}", "--start {}", "logistic_quota --start {}"])
def test_a_stored_point_is_a_start_and_settings_come_after_its_own(run, start):
    run("states logistic_quota --set u=0.1 --set M=5 -o s.h5")
    document = run(f"trace {start.format('s.h5:s1/pt1')} --set M=4.9 --vary r=0.01:1 --json").document
    assert events(document, "fold")[0]["parameters"] == pytest.approx({"r": 4 * 0.1 / 4.9, "M": 4.9, "u": 0.1})


def test_a_branch_resumes_from_its_file_alone(run):
    short = run("trace logistic_quota --vary u=0.05:0.3 --max-points 5 -o q.h5 --json").document
    assert "max-points" in short["branches"][0]["ends"]
    (branch,) = run("trace q.h5:b1 -o q.h5 --json").document["branches"]
    assert (branch["label"], branch["ends"]) == ("b2", ["range", "range"])


def test_states_are_found_and_none_is_a_result(run):
    found = run("states logistic_quota --json").document["states"]
    assert sorted(state["values"]["x"] for state in found) == pytest.approx([0.25, 0.75])
    assert run("states logistic_quota --set u=1 --json").document["states"] == []


def test_all_takes_both_branches_of_a_transcritical_point(run):
    """x' = r x (1 − x/M) − p x has the branches x = 0 and x = M (1 − p/r)."""
    document = run("trace logistic_proportional --vary p=0:1 --set r=0.8 --all --json").document
    assert len(document["branches"]) == 2
    assert events(document, "branch")[0]["parameters"]["p"] == pytest.approx(0.8)


def test_the_fold_curve_is_the_maximum_sustainable_yield(run):
    document = run("curve logistic_quota --follow fold --vary u=0.05:0.6 --vary M=0.5:2 --at M=1.5 --json").document
    assert events(document, "at")[0]["parameters"]["u"] == pytest.approx(0.8 * 1.5 / 4)


def test_the_cycles_of_the_hopf_normal_form_are_circles(run):
    """r' = r (mu − r²), θ' = 1: the radius is √mu and the period 2π."""
    Path("hopf.toml").write_text(
        'parameters.mu = -0.5\nstates.x.rate = "mu*x - y - x*(x^2 + y^2)"\nstates.y.rate = "x + mu*y - y*(x^2 + y^2)"'
    )
    (cycle,) = events(run("cycles hopf.toml --vary mu=-1:0.3 --at mu=0.25 --json --plot c.svg").document, "at")
    assert (cycle["period"], cycle["values"]["x.max"]) == pytest.approx((6.283185307, 0.5), rel=1e-4)


def test_no_cycles_is_a_result(run):
    assert run("cycles logistic_quota --vary u=0.05:0.3 --json").document["branches"] == []
