"""The views of real results on regions, whose samples must mean what the views take them to."""

from pathlib import Path

import meshio
import numpy as np
import pytest

import contfish as cf

# Its steady state is v = x.
RING = """
domain = {shape = "annulus", radius = [1, 2], elements = [1, 4], degree = 6}
parameters.a = 1
states.v = {rate = "a * (x - v)", diffusion = 1, fixed.boundary = "x", initial = 0}
"""


def test_a_ring_is_drawn_and_exported_at_its_places(run):
    Path("ring.toml").write_text(RING)
    assert run("states ring.toml -o ring.h5 --plot ring.png").status == 0
    assert run("export ring.h5:s1/pt1 -o ring.vtu").out == "ring.vtu\n"
    mesh = meshio.read("ring.vtu")
    assert mesh.point_data["v"] == pytest.approx(mesh.points[:, 0], abs=1e-4)
    with cf.open("ring.h5") as stored:
        shore = stored["s1"].to_pandas("shore")
    assert list(shore.v) == pytest.approx(list(shore.x), abs=1e-4)
    for radius, ring in shore.groupby("stretch"):
        angles = np.unwrap(np.arctan2(ring.y, ring.x))
        assert angles[[0, -1]] == pytest.approx([0, 2 * np.pi], abs=1e-12)
        assert np.diff(ring.distance) == pytest.approx(2 * radius * np.sin(np.diff(angles) / 2))


def test_a_sweep_starts_from_a_map(run):
    Path("ring.toml").write_text(RING)
    Path("map.csv").write_text("x,y,v\n-3,-3,-3\n3,-3,3\n-3,3,-3\n3,3,3\n")
    found = run("sweep simulate ring.toml --over v=@map.csv --time 0.01 --tolerance 1e-2 --workers 0 -o a.h5")
    assert found.status == 0
    with cf.open("a.h5") as stored:
        profiles = stored["p1"].profiles
    assert profiles["v"][0] == pytest.approx(profiles["x"], abs=1e-3)


def test_a_forced_cycle_on_a_square_swings_as_its_mean_does():
    """The mean obeys m' = −m + sin(2πt) / 2."""
    domain = {"shape": "rectangle", "x": [0, 1], "y": [0, 1], "elements": 1, "degree": 2}
    state = {"rate": "-u + a * y * sin(2 * pi * t)", "diffusion": 1}
    model = cf.Model(parameters={"a": 1}, period=1, domain=domain, states={"u": state})
    (family,) = cf.cycles(model, "a", (1, 2), max_points=2, tolerance=1e-2)
    (mean,) = family[0].plot().axes[0].get_lines()
    assert mean.get_ydata().max() == pytest.approx(0.5 / np.hypot(1, 2 * np.pi), rel=5e-3)
    (left,) = family[0].plot("u.left").axes[0].get_lines()
    assert left.get_ydata() == pytest.approx(mean.get_ydata(), abs=1e-3)
