"""Stored results, for a model whose parts have changed; and work that is too large."""

import meshio
import numpy as np
import pytest

import contfish as cf

SQUARE = {"shape": "rectangle", "x": [0, 1], "y": [0, 1]}
HARBOUR = {"parts": {"harbour": "y <= 0 and x < w"}}


def stocked(domain):
    """The mean is the length of the harbour, divided by a."""
    state = {"rate": "-a * u", "diffusion": 1, "flux": {"harbour": 1}}
    return cf.Model(parameters={"a": 1, "w": 0.5}, domain=domain | HARBOUR, states={"u": state})


def fished(**domain):
    return cf.Model(
        parameters={"w": 0.5},
        domain=SQUARE | HARBOUR | domain,
        states={"u": {"rate": "1 - u", "diffusion": 1, "flux": {"harbour": "-k"}, "initial": 1, "guess": 1}},
        controls={"k": {"on": "harbour"}},
        objective={"discount": 0.1, "profit": {"harbour": "k * u - k^2"}},
    )


@pytest.mark.parametrize(("on_file", "w"), [(False, 3), (True, 0.37)])
def test_a_start_serves_after_the_end_of_a_part_has_moved(tmp_path, on_file, w):
    corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], float)
    meshio.write(tmp_path / "square.vtu", meshio.Mesh(corners, [("quad", [[0, 1, 2, 3]])]))
    model = stocked({"shape": "mesh", "file": tmp_path / "square.vtu"} if on_file else SQUARE)
    start = cf.steady_states(model, tolerance=1e-2)[0]
    branch = cf.trace(start, "a", (1, 2), parameters={"w": w}, max_points=1, tolerance=1e-2)
    assert branch["u"] == pytest.approx([min(w, 1)], rel=1e-9)


def test_a_policy_is_not_made_up_for_a_longer_harbour():
    model = fished(degree=2)
    path = cf.canonical_path(cf.steady_states(model, tolerance=1e-2)[0], tolerance=1e-2)
    with pytest.raises(cf.InputError, match="acts on more of the boundary"):
        cf.simulate(model.with_parameters({"w": 0.8}), policy=path)


def test_a_path_and_a_simulation_need_more_memory_than_a_branch(monkeypatch):
    model = fished(elements=30)
    monkeypatch.setenv("CONTFISH_MEMORY", "0.6")
    with pytest.raises(cf.InputError, match=r"a path on a mesh with 29,282 unknowns needs about .* there are 0\.6"):
        cf.optimal_path(model)
    monkeypatch.setenv("CONTFISH_MEMORY", "0.3")
    with pytest.raises(cf.InputError, match="a simulation on a mesh with 14,641 unknowns"):
        cf.simulate(model, control={"k": 0})
