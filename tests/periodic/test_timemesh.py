import numpy as np
import pytest

from contfish.periodic.timemesh import uniform


def test_anchors_follow_a_season_across_the_new_year():
    mesh = uniform(8, 3).anchored(np.array([0.6, 0.95]))
    moved = mesh.following(np.array([0.05, 0.7]))
    assert moved.anchors == pytest.approx([0.7, 1.05])
    assert np.isin(moved.anchors, moved.breaks).all()
    assert moved.lengths.sum() == pytest.approx(1)


def test_a_season_that_closes_up_leaves_elements_of_no_width():
    moved = uniform(8, 3).anchored(np.array([0.0, 0.95])).following(np.array([0.0]))
    assert moved.anchors == pytest.approx([0, 1])
    assert moved.lengths.min() == 0


def test_new_meshes_keep_their_anchors():
    mesh = uniform(8, 3).anchored(np.array([0.21, 0.77]))
    pieces = np.random.default_rng(1).uniform(0.4, 3, mesh.elements)
    for other in (mesh.equidistributed(pieces, mesh.anchored_breaks), mesh.divided(pieces)):
        assert np.abs(other.breaks[:, None] - mesh.anchors).min(axis=0) == pytest.approx(0, abs=1e-15)
        assert other.lengths.min() > 0
