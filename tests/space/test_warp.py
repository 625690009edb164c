"""u'' − u + [x < a] = 0 on (0, l) with no flux has u(l) = sinh(a)/sinh(l), and the mean a/l."""

import numpy as np
import pytest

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


def test_a_branch_ends_and_says_so_where_its_jump_meets_an_end_of_the_domain():
    with pytest.warns(cf.ResultWarning, match="it ends at a"):
        branch = cf.trace(reserve(), "a", (0, 0.5))
    assert branch[0]["a"] < 2e-3
    assert branch["u.right"] == pytest.approx(np.sinh(branch["a"]) / np.sinh(1), rel=1e-7)
    assert not branch["unstable"].any()
