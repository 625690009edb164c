import numpy as np
import pytest

from contfish.periodic.timemesh import PeriodMesh, uniform

BOTH_WAYS = np.array([False, True])


def test_the_continuous_form_has_no_jumps_and_the_slopes_of_the_scheme():
    random = np.random.default_rng(0)
    mesh = PeriodMesh(np.array([0.1, 0.3, 0.4, 0.9, 1.1]), 5)
    y = random.normal(size=(4, 5, 2))
    coefficients = mesh.continuous(y, BOTH_WAYS)
    before, after = (mesh.sample(coefficients, mesh.vertices + h) for h in (-1e-12, 1e-12))
    assert before == pytest.approx(after, abs=1e-7)
    before, after = (mesh.sample(coefficients, mesh.nodes + h) for h in (-1e-7, 1e-7))
    slopes = mesh.slopes(y, BOTH_WAYS) / mesh.widths[:, None, None]
    assert (after - before) / 2e-7 == pytest.approx(slopes.reshape(-1, 2), abs=1e-5)


def test_anchors_follow_a_season_across_the_new_year():
    mesh = uniform(8, 3).anchored(np.array([0.6, 0.95]))
    moved = mesh.following(np.array([0.05, 0.7]))
    assert moved.anchors == pytest.approx([0.7, 1.05])
    assert np.isin(moved.anchors, moved.vertices).all()
    assert moved.widths.sum() == pytest.approx(1)


def test_a_season_that_closes_up_leaves_elements_of_no_width():
    moved = uniform(8, 3).anchored(np.array([0.0, 0.95])).following(np.array([0.0]))
    assert moved.anchors == pytest.approx([0, 1])
    assert moved.widths.min() == 0


def test_new_meshes_keep_their_anchors():
    mesh = uniform(8, 3).anchored(np.array([0.21, 0.77]))
    pieces = np.random.default_rng(1).uniform(0.4, 3, len(mesh.widths))
    for other in (mesh.redistributed(pieces), mesh.split(pieces)):
        assert np.abs(other.vertices[:, None] - mesh.anchors).min(axis=0) == pytest.approx(0, abs=1e-15)
        assert other.widths.min() > 0
