"""The estimate must cover the error where a solution is not smooth."""

import meshio
import numpy as np
import pytest
import skfem

import contfish as cf
from contfish.api.problems.steady import discretized
from contfish.space.error.resolution import error_from
from contfish.space.region import jumps

SQUARE, BLOB = {"shape": "rectangle", "x": [0, 1], "y": [0, 1]}, "(x - 0.5)^2 + (y - 0.5)^2 < 0.09"


def check(result, exact, tolerance):
    assert abs(np.ravel(result["u"])[-1] / exact - 1) <= 1.2 * result.error <= 1.2 * tolerance


def steady(domain, tolerance, fields=None, **state):
    model = cf.Model(domain=domain, fields=fields or {}, states={"u": {"diffusion": 1, **state}})
    return cf.steady_states(model, tolerance=tolerance)[0]


@pytest.fixture
def l_shape(tmp_path):
    mesh = skfem.MeshTri.init_lshaped()
    meshio.write(tmp_path / "l.vtu", meshio.Mesh(np.pad(mesh.p.T, ((0, 0), (0, 1))), [("triangle", mesh.t.T)]))
    return {"shape": "mesh", "file": tmp_path / "l.vtu"}


def test_at_the_corner_of_an_l(l_shape):
    """The energy is the benchmark value for −Δu = 1 on three unit squares."""
    check(steady(l_shape, 1e-3, rate=1, fixed={"boundary": 0}), 0.2140758036 / 3, 1e-3)


def test_the_mesh_is_refined_where_a_mode_is_singular(l_shape):
    state = {"rate": "a * u - u^3", "diffusion": 1, "fixed": {"boundary": 0}, "guess": 0}
    (point,) = cf.trace(cf.Model(parameters={"a": 9}, domain=l_shape, states={"u": state}), "a", (9, 10)).events
    assert point.parameters["a"] == pytest.approx(9.6397238, rel=1e-4)
    assert len(point.u) < 10_000


def test_with_a_round_jump():
    check(steady(SQUARE, 3e-3, rate=f"where({BLOB}, 1, 0) - u"), 0.09 * np.pi, 3e-3)


def test_with_a_round_part_of_a_face():
    """What flows in through the vent decays inside. The fixed mesh misses the tolerance, and must say so."""
    box = {**SQUARE, "shape": "box", "z": [0, 1], "degree": 2, "parts": {"vent": f"z < 0.01 and {BLOB}"}}
    with pytest.warns(cf.ResultWarning, match="error"):
        state = steady(box | {"elements": [4, 4, 1]}, 1e-4, rate="-u", flux={"vent": 1})
    assert state["u"] == pytest.approx(0.09 * np.pi, rel=0.02)
    check(state, 0.09 * np.pi, 0.12)


def test_with_rough_data():
    ticks, values = np.linspace(0, 1, 21), 1 + np.random.default_rng(0).random((21, 21))
    rows = np.column_stack([each.ravel() for each in (*np.meshgrid(ticks, ticks), values)])
    check(steady(SQUARE, 3e-4, {"K": rows}, rate="K - u"), np.trapezoid(np.trapezoid(values, ticks), ticks), 3e-4)


def test_from_a_start_with_a_round_jump():
    model = cf.Model(domain=SQUARE, states={"u": {"rate": 0, "diffusion": 0.1, "initial": f"where({BLOB}, 1, 0)"}})
    check(cf.simulate(model, time=1, tolerance=1e-2), 0.09 * np.pi, 1e-2)


def test_a_jump_is_judged_again_only_when_its_own_parameter_changes(monkeypatch):
    state = {"rate": f"where({BLOB}, height, 0) + 1 - decay * u", "diffusion": 1}
    model = cf.Model(parameters={"height": 1, "decay": 1}, domain=SQUARE | {"elements": 3}, states={"u": state})
    space, looks, straddling = discretized(model), [], jumps.straddling
    monkeypatch.setattr(jumps, "straddling", lambda *given: looks.append(1) or straddling(*given))
    first = error_from(0.0, space.at({}))
    assert looks
    looks.clear()
    assert error_from(0.0, space.at({"decay": 2})) == first
    assert not looks
    assert error_from(0.0, space.at({"height": 0.01})) < first / 10
