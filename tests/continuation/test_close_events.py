"""Events that lie close together, that a mesh would hide, and that rounding would make."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import contfish as cf

GELFAND = 3.536175
"""Where u'' + λx²eᵘ = 0 on (−1, 1) loses its symmetry."""


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("offset", [1e-4, -1e-4, 2e-5])
def test_a_fold_right_beside_a_branch_point_is_kept(sign, offset):
    equations = cf.Equations(
        lambda u, p: [p["a"] - u[0] ** 2, sign * u[1] * (u[0] - offset) - u[1] ** 3], [1, 0], {"a": 1}
    )
    events = {event.kind: event["u1"] for event in cf.trace(equations, "a", (-1, 1.3)).events}
    assert events == pytest.approx({"fold": 0, "branch": offset}, abs=1e-9)


@pytest.mark.parametrize("end", [2.5, 2.63, 2.87])
def test_a_pitchfork_that_rounding_unfolds_is_one_branch_point(end):
    def rates(u, p):
        return [u[0] * (p["a"] - u[0] ** 2 - u[1]) + 1e-14, 1 + u[0] ** 2 - u[1]]

    (event,) = cf.trace(cf.Equations(rates, [1, 2], {"a": 2}), "a", (0, end)).events
    assert (event.kind, event["a"]) == ("branch", pytest.approx(1, abs=1e-8))


def gelfand(tilt=0.0):
    """The slight kink puts a vertex of the mesh off the middle, and changes nothing else."""
    rate = f"lam * x^2 * exp(u) * (1 + {tilt} * x) + 1e-200 * abs(x - 0.3)"
    state = {"rate": rate, "diffusion": 1, "fixed": {"boundary": 0}, "guess": 0}
    return cf.Model(parameters={"lam": 1}, domain={"x": [-1, 1], "degree": 3}, states={"u": state})


@pytest.mark.slow
def test_a_branch_point_that_the_mesh_unfolds_is_found_and_left_both_ways():
    symmetric, other = cf.trace(gelfand(), "lam", (2, 8), tolerance=1e-4, all=True)
    assert [event.kind for event in symmetric.events] == ["fold", "branch"]
    assert symmetric.events[1]["lam"] == pytest.approx(GELFAND, rel=1e-4)
    assert (symmetric[-1].unstable, other[0].unstable, other[-1].unstable) == (2, 1, 1)
    assert other[0]["u.max"] == pytest.approx(other[-1]["u.max"], rel=1e-3)
    (stub,) = (event for event in cf.trace(other[3], "lam", (2, 8), tolerance=1e-4).events)
    assert (stub.kind, stub["lam"]) == ("branch", pytest.approx(GELFAND, rel=1e-4))


def test_an_imperfection_of_the_model_itself_is_kept_and_that_of_the_mesh_is_not():
    _, crossing = cf.trace(gelfand(), "lam", (2, 8), tolerance=1e-4).events
    assert (crossing.kind, crossing["lam"]) == ("branch", pytest.approx(GELFAND, rel=1e-4))
    assert [event.kind for event in cf.trace(gelfand(1e-3), "lam", (2, 8), tolerance=1e-5).events] == ["fold"]


@pytest.mark.parametrize("start", [3, 9])
def test_a_front_stays_in_the_middle_however_far_the_walls_are(start):
    """Its eigenvalue is positive, and falls as exp(−5.4 L)."""
    state = {"rate": "u + u^3 - u^5", "diffusion": 1, "guess": "1.2 * tanh(x)"}
    branch = cf.trace(cf.Model(parameters={"L": start}, domain={"x": ["-L", "L"]}, states={"u": state}), "L", (2, 12))
    assert (branch.ends, branch.events) == (("range", "range"), [])
    assert branch["u"] == pytest.approx(0, abs=1e-7)
    assert branch[-1]["u.right"] == pytest.approx(np.sqrt((1 + 5**0.5) / 2), rel=1e-7)
    assert (branch["unstable"] == 1).all()


@pytest.mark.parametrize("centre", [0.31, 0.47, 0.58, 0.83])
def test_a_narrow_window_of_instability_on_a_straight_branch_is_found(centre):
    """The growth rate is −1 but for a peak, which is positive over a fortieth of the range."""

    def matrix(p):
        growth = 2 / (1 + ((p - centre) / 0.02) ** 2) - 1
        return np.array([[growth, -1], [1, growth]])

    equations = cf.Equations(lambda u, p: matrix(p) @ (u - 1 - p), [1, 1], {"p": 0}, lambda u, p: matrix(p))
    events = cf.trace(equations, "p", (-0.3, 1.3)).events
    assert [event["p"] for event in events] == pytest.approx([centre - 0.02, centre + 0.02], rel=1e-9)


def crossing_modes(seed):
    """Eight modes with the growth rates a(p − b)(p − c), of which the first four oscillate, and all their zeros."""
    random = np.random.default_rng(seed)
    a = random.choice([-1, 1], 8) * random.uniform(0.3, 3, 8)
    b, c = random.uniform(0, 1, 8), random.uniform(-1, 2, 8)

    def matrix(p):
        rates = a * (p - b) * (p - c)
        return block_diag(*([[rate, -1 - i], [1 + i, rate]] for i, rate in enumerate(rates[:4])), *rates[4:])

    equations = cf.Equations(lambda u, p: matrix(p) @ (u - 1), np.ones(12), {"p": 0}, lambda u, p: matrix(p))
    return equations, sorted(zero for zero in (*b, *c) if 0 < zero < 1)


@pytest.mark.parametrize("seed", range(6))
def test_crossings_in_opposite_senses_do_not_hide_each_other(seed):
    equations, zeros = crossing_modes(seed)
    assert [event["p"] for event in cf.trace(equations, "p", (0, 1)).events] == pytest.approx(zeros, abs=1e-9)


def test_two_modes_that_change_places_beside_a_fold_are_found():
    """Gray and Scott's flat state, whose mode cos(nπx/L) is neutral where det(J − (nπ/L)²D) = 0."""
    states = {
        "u": {"rate": "-u*v^2 + 0.04*(1 - u)", "diffusion": 2e-5, "guess": 0.35},
        "v": {"rate": "u*v^2 - (0.04 + k)*v", "diffusion": 1e-5, "guess": 0.27},
    }
    branch = cf.trace(cf.Model(parameters={"k": 0.055}, domain={"x": [0, 0.25]}, states=states), "k", (0.05, 0.07))
    close = [event for event in branch.events if event.kind == "branch" and 0.05995 < event["k"] < 0.05998]
    assert len(close) == 2
    waves = (np.arange(1, 12) * np.pi / 0.25) ** 2
    for event in close:
        v, decay = event["v"], 0.04 + event["k"]
        determinants = (v**2 + 0.04 + 2e-5 * waves) * (1e-5 * waves - decay) + 2 * decay * v**2
        assert np.abs(determinants).min() < 1e-9
