"""u'' − u + [x < a] = 0 on (0, l) with no flux has u(l) = sinh(a)/sinh(l), and the mean a/l."""

import numpy as np
import pytest
from scipy.optimize import brentq

import contfish as cf


def reserve(**parameters):
    return cf.Model(
        parameters={"a": 0.4, "l": 1.0, **parameters},
        domain={"x": [0, "l"]},
        states={"u": {"rate": "(x < a) - u", "diffusion": 1}},
    )


@pytest.mark.parametrize(("name", "ends"), [("a", (0.05, 0.95)), ("l", (0.5, 3))])
def test_the_mesh_follows_a_jump_that_moves(name, ends):
    branch = cf.trace(reserve(), name, ends)
    assert branch.ends == ("range", "range")
    assert branch["u.right"] == pytest.approx(np.sinh(branch["a"]) / np.sinh(branch["l"]), rel=1e-9)
    assert branch["u"] == pytest.approx(branch["a"] / branch["l"], rel=1e-9)
    assert max(len(point.u) for point in branch) < 50


def test_a_point_whose_mesh_has_moved_can_be_solved_from_its_file(tmp_path):
    cf.trace(reserve(), "a", (0.05, 0.95), file=tmp_path / "reserve.h5")
    with cf.open(tmp_path / "reserve.h5") as stored:
        (point,) = stored["b1"].at(a=0.77)
    assert point["u.right"] == pytest.approx(np.sinh(0.77) / np.sinh(1), rel=1e-9)
    assert point.derivatives("a")["u.right"] == pytest.approx(np.cosh(0.77) / np.sinh(1), rel=1e-7)
    assert cf.trace(point, "l", (1, 2))[-1]["u.right"] == pytest.approx(np.sinh(0.77) / np.sinh(2), rel=1e-9)


def test_the_start_may_have_a_jump_that_the_model_as_written_lacks():
    branch = cf.trace(reserve(a=0), "a", (0.2, 0.6))
    assert branch["u.right"] == pytest.approx(np.sinh(branch["a"]) / np.sinh(1), rel=1e-9)


@pytest.mark.parametrize(("start", "ends"), [(0.3, (0, 1)), (0, (-0.2, 0.4)), (1.1, (0.7, 1.2))])
def test_a_branch_goes_on_where_its_jump_enters_or_leaves_the_domain(start, ends):
    branch = cf.trace(reserve(a=start), "a", ends)
    assert (branch.ends, branch.events) == (("range", "range"), [])
    assert not branch["unstable"].any()
    for point in (*branch, *branch.at(a=0.0004), *branch.at(a=0.9997)):
        assert point["u.right"] == pytest.approx(np.sinh(np.clip(point["a"], 0, 1)) / np.sinh(1), rel=1e-7, abs=1e-12)


def test_a_branch_is_resumed_outward_from_where_its_jump_left_the_domain():
    branch = cf.trace(cf.trace(reserve(), "a", (0, 0.4)), "a", (-0.1, 0.5))
    assert (np.diff(branch["a"]) > 0).all()
    assert branch["u"] == pytest.approx(branch["a"].clip(0), abs=1e-9)


def test_an_event_is_found_where_two_jumps_have_all_but_met():
    """With no stock, growth in a patch of the width w outweighs the loss m where k tan(kw/2) = q tanh(q(1 − w)/2)."""
    state = {"rate": "where(abs(x - 0.5) < w / 2, 100, -0.05) * u - u^2", "diffusion": 1, "guess": 0}
    branch = cf.trace(cf.Model(parameters={"w": 0.2}, domain={"x": [0, 1]}, states={"u": state}), "w", (0, 0.3))
    width = brentq(lambda w: 10 * np.tan(5 * w) - 0.05**0.5 * np.tanh(0.05**0.5 * (1 - w) / 2), 0, 0.1, xtol=1e-14)
    assert [(event.kind, event["w"]) for event in branch.events] == [("branch", pytest.approx(width, rel=1e-6))]
    assert branch.ends == ("range", "range")
