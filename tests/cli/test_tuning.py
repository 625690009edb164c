import pytest


def test_the_best_constants_are_printed_and_stored_with_their_simulation(run):
    line = "tune logistic_proportional --maximize h --vary p=0:1 --set r=1 --from x=0.25 --time 20 -o best.h5 --json"
    document = run(line).document
    assert (document["parameters"]["p"], document["value"]) == pytest.approx((0.5090636493, 4.6548402839), rel=1e-7)
    assert "Best constants: p = 0.50906365" in run("show best.h5").out
    again = run("simulate best.h5:p1 --from x=0.25 --time 20 --json").document
    assert again["value"] == pytest.approx(document["value"], rel=1e-9)


def test_a_range_is_needed(run):
    result = run("tune logistic_proportional --maximize h --time 20")
    assert result.status == 2
    assert "--vary is missing" in result.err
