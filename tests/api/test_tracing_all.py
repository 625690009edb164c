"""Whole diagrams: what is found, that nothing is traced twice, and the limits."""

import numpy as np
import pytest

import contfish as cf


def scalar(rate, p, guess=0):
    return cf.Model(parameters={"p": p}, states={"x": {"rate": rate, "guess": guess}})


def states_at(diagram, p, name="x"):
    return sorted(point[name] for branch in diagram for point in branch.at(p=p))


def staircase():
    """x leaves 0 at p = 0, and y leaves 0 on that branch at p = 1."""
    states = {"x": {"rate": "x * (p - x)", "guess": 0}, "y": {"rate": "y * (x - 1 - y)", "guess": 0, "min": 0}}
    return cf.Model(parameters={"p": -0.5}, states=states)


def test_isolas_far_from_the_start_and_their_mirror_images():
    diagram = cf.trace(scalar("x * (0.04 - (x^2 - 1)^2 - (p - 0.5)^2)", -1), "p", (-1, 1), all=True)
    assert [branch.ends[0] for branch in diagram] == ["range", "closed", "closed"]
    assert states_at(diagram, 0.5) == pytest.approx([-(1.2**0.5), -(0.8**0.5), 0, 0.8**0.5, 1.2**0.5])


def test_a_loop_that_crosses_the_first_branch_twice_is_traced_once():
    _, loop = cf.trace(scalar("x * (0.25 - x^2 - p^2)", -1), "p", (-1, 1), all=True)
    assert loop.ends == ("closed", "closed")
    assert sorted(event["p"] for event in loop.events) == pytest.approx([-0.5, 0.5])


def test_no_part_of_an_unfinished_branch_is_traced_again():
    diagram = cf.trace(scalar("p + x - x^3", -0.6, -1.2), "p", (-1, 1), all=True, max_points=30)
    spans = np.array(sorted((branch["x"].min(), branch["x"].max()) for branch in diagram))
    assert len(spans) > 1
    assert (spans[1:, 0] >= spans[:-1, 1] - 1e-8).all()


def test_a_branch_that_stalls_loses_no_other():
    with pytest.warns(cf.ResultWarning, match="no step converged"):
        diagram = cf.trace(scalar("(x^2 - 1) * (1 + sqrt(2 - x - 2 * p))", 0, 1), "p", (-1, 1), all=True)
    assert [branch.ends[1] for branch in diagram] == ["stalled", "range"]


def test_secondary_branches_are_stored_in_order(tmp_path):
    diagram = cf.trace(staircase(), "p", (-1, 2), all=True, file=tmp_path / "all.h5")
    assert (states_at(diagram, 1.5, "y"), diagram.warnings) == (pytest.approx([0, 0, 0.5]), ())
    with cf.open(tmp_path / "all.h5") as stored:
        assert [(b.label, len(b), b.ends) for b in stored.branches] == [(b.label, len(b), b.ends) for b in diagram]


@pytest.mark.parametrize(("limit", "message"), [({"max_branches": 2}, "2 branches"), ({"max_depth": 1}, "depth 1")])
def test_a_limit_is_reported_and_stored(limit, message, tmp_path):
    """In this range the search cannot find the last branch, which exists only above p = 1."""
    with pytest.warns(cf.ResultWarning, match=message):
        diagram = cf.trace(staircase(), "p", (-1, 1.002), all=True, file=tmp_path / "all.h5", **limit)
    assert len(diagram) == 2
    with cf.open(tmp_path / "all.h5") as stored:
        assert stored["b2"].warnings == diagram[-1].warnings == diagram.warnings != ()


def test_a_limit_that_is_met_exactly_gives_no_warning():
    assert cf.trace(staircase(), "p", (-1, 2), all=True, max_branches=3, max_depth=2).warnings == ()
