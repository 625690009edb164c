from dataclasses import replace

import numpy as np
import pytest

from contfish.views.region.scenes import scenes, telling
from contfish.views.region.shore import stretches
from contfish.views.solutions import SampledSolution


def test_the_whole_shore_is_one_anticlockwise_ring(bay):
    (ring,) = stretches(SampledSolution.of(bay.points[0]).tiling)
    assert ring.places[[0, 1, -1]].tolist() == [[2, 0], [2, 0.25], [2, 0]]
    assert ring.distances[-1] == 6


def test_a_ring_closes_across_its_seam(bay):
    tiling = SampledSolution.of(bay.points[0]).tiling
    facets = tiling.facets.copy()
    facets[0, 0] = len(tiling.places)
    cut = replace(tiling, places=np.vstack([tiling.places, tiling.places[tiling.facets[0, 0]] + 1e-16]), facets=facets)
    assert [stretch.places[0].tolist() for stretch in stretches(cut)] == [[2, 0]]


def test_means_over_time_weigh_the_area_and_the_shore(filling):
    course = SampledSolution.of(filling)
    assert course.over_time("v") == pytest.approx(6 * course.t)
    assert course.over_time("k") == pytest.approx((5 + 11.5) / 2 * course.t)
    assert course.over_time("k.max") == pytest.approx(12 * course.t)
    assert course.over_time("v.left") is None


def test_sections_of_a_solid_are_whole_and_exact(tank):
    solid = SampledSolution.of(tank.points[0])
    _, across_z, across_y = scenes(solid.tiling, solid.fields["v"])
    for scene, slopes, level in ((across_z, [1, 10], 50), (across_y, [1, 100], 5)):
        sides = scene.points[scene.triangles[:, 1:]] - scene.points[scene.triangles[:, :1]]
        assert np.abs(np.linalg.det(sides)).sum() / 2 == pytest.approx(2)
        assert scene.values(solid.fields["v"]) == pytest.approx(scene.points @ slopes + level)


def test_a_solid_is_seen_from_where_the_quantity_shows(tank):
    solid = SampledSolution.of(tank.points[0])
    tiling, k = solid.tiling, solid.fields["k"]
    assert np.isfinite(telling(tiling, k).values(tiling.spread(k))).sum() == 25
    assert telling(tiling, solid.fields["v"]).caption == ""
    hidden = np.sin(np.pi * tiling.places / [2, 1, 1]).prod(axis=1)
    assert telling(tiling, hidden).caption == "z = 0.5"
