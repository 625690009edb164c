import numpy as np
import pytest

import contfish as cf
from contfish.api.problems.paths import PathRequest
from contfish.bvp.mesh import TimeMesh
from contfish.control.infinite.coarse import coarse_targets
from contfish.control.infinite.homotopy import StartHomotopy, leap, resting
from contfish.control.infinite.routes import alike
from contfish.control.paths.remeshing import solved_on
from contfish.control.targets.saddle import SaddlePoint
from contfish.model.reading.documents import open_document
from contfish.space.outputs.quantities import Quantities

SQUARE = {"shape": "rectangle", "x": [0, 1], "y": [0, 1]}


def guessed(name, **domain):
    """The model, and its steady state with a stock."""
    tables = open_document(name).tables
    states = {"v": {**tables["states"]["v"], "guess": 0.8}}
    model = cf.Model(**{**tables, "domain": {**tables["domain"], **domain}, "states": states})
    return model, cf.trace(model, "rho", (0.02, 0.03), max_points=1)[0]


def test_the_island_from_a_full_stock():
    model, state = guessed("coastal_island")
    path = cf.canonical_path(state, {"v": 1}, check=True)
    assert path.value == pytest.approx(118.12399, rel=1e-4)
    assert abs(path.value / 118.12399 - 1) < path.error < 1e-4
    assert cf.simulate(model, start={"v": 1}, policy=path).value == pytest.approx(118.12399, rel=1e-4)


def test_the_reduced_path_is_the_dense_one_on_the_same_mesh():
    start = {"v": "0.3 + x * y / 400"}
    with pytest.warns(cf.ResultWarning, match="tolerance"):
        model, state = guessed("coastal_reserve", elements=[3, 2], degree=2)
    with pytest.warns(cf.ResultWarning, match="tolerance"):
        path = cf.canonical_path(state, start, tolerance=1e-6)
    job = PathRequest(model, start, None)
    target = SaddlePoint.solved(job.space, state.u, job.space)
    dense = next(StartHomotopy(resting(target, job.initial), lambda share: None).arrivals())
    dense = solved_on(dense, 1e-9, TimeMesh(path._record.arrays["breaks"]))
    assert path.value == pytest.approx(dense.value, rel=1e-7)
    assert path["k"] == pytest.approx(Quantities(target.galerkin, dense.at(path.t)).values()["k"], rel=1e-4)


def test_the_error_estimate_covers_the_mesh():
    with pytest.warns(cf.ResultWarning, match="tolerance"):
        _, state = guessed("coastal_island", elements=[2, 3], degree=2)
    with pytest.warns(cf.ResultWarning, match="tolerance"):
        path = cf.canonical_path(state, {"v": 1})
    assert 1 <= path.error / abs(path.value / 118.12399 - 1) < 4


def heated(**objective):
    """Each cosine has a Riccati equation of its own: P' = 2 mu P + P² − 1, with mu its rate of decay."""
    state = {"rate": "w", "diffusion": 0.1, "initial": "1 + cos(pi * x) * cos(2 * pi * y)"}
    costs = {"cost": "(u^2 + w^2) / 2", "discount": 0.2, **objective}
    return cf.Model(parameters={"T": 1}, domain=SQUARE, states={"u": state}, controls={"w": {}}, objective=costs)


def regulated(horizon):
    mu = 0.1 + np.array([0, 0.5 * np.pi**2])
    root = np.hypot(mu, 1)
    return [0.5, 0.125] @ (1 / (mu + root / np.tanh(root * horizon)))


def test_a_regulator_has_the_value_of_its_modes():
    assert cf.optimal_path(heated()).value == pytest.approx(regulated(np.inf), rel=1e-4)


@pytest.mark.slow
def test_a_final_state_is_met_and_moved():
    path = cf.optimal_path(heated(horizon="T"))
    assert path.value == pytest.approx(regulated(1), rel=1e-4)
    branch = cf.trace(path, "T", (1, 2), max_points=6)
    assert branch["value"] == pytest.approx([regulated(horizon) for horizon in branch["T"]], rel=1e-4)


@pytest.mark.slow
def test_paths_are_compared_across_reduced_spaces():
    model, state = guessed("coastal_island")
    job = PathRequest(model, {"v": 1}, None)
    first, second = (leap(resting(t, job.initial)) for t in coarse_targets(state._record, job.space, job.initial))
    assert first.system.target.space.size != second.system.target.space.size
    assert alike(first, second)
    assert not alike(first, resting(second.system.target, job.initial))


@pytest.mark.slow
def test_the_profiles_that_a_current_carries_are_resolved():
    """Once the first customers have left, the stock is the steady one."""
    state = cf.trace(cf.load("advertising_regions"), "rho", (0.1, 0.2), max_points=1)[0]
    path = cf.canonical_path(state)
    assert path["v.right"][path.t > 2.2] == pytest.approx(state["v.right"], abs=5e-4)
