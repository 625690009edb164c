"""Bifurcations in the plane, by the sparse methods that large meshes use."""

import numpy as np
import pytest

import contfish as cf
from contfish.api.problems.steady import steady_problem
from contfish.linear.eigenvalues import all_eigenvalues
from contfish.linear.matrices import Sparse

pytestmark = pytest.mark.filterwarnings("ignore::contfish.ResultWarning")  # the meshes are fixed, and coarse


@pytest.fixture(autouse=True)
def no_search(monkeypatch):
    monkeypatch.setattr("contfish.api.verbs.steady.branches.states_across", lambda *_: ())


@pytest.fixture
def nothing_dense(monkeypatch):
    monkeypatch.delattr(Sparse, "dense")


def rectangle(x, y, elements):
    return {"shape": "rectangle", "x": [0, x], "y": [0, y], "elements": elements, "degree": 2}


@pytest.mark.slow
def test_four_branches_leave_a_double_point_of_the_square(nothing_dense):
    """The modes sin(ix) sin(jy) cross at i² + j². From 5, two branches run along the axes and two diagonally."""
    state = {"rate": "a * u - u^3", "diffusion": 1, "fixed": {"boundary": 0}, "guess": 0}
    model = cf.Model(parameters={"a": 4.99}, domain=rectangle("pi", "pi", 10), states={"u": state})
    trivial, *others = cf.trace(model, "a", (4.8, 5.2), all=True, max_depth=1, max_points=12)
    (point,) = trivial.events
    assert point["multiplicity"] == 2
    assert point.error == pytest.approx(2 * (point["a"] - 5) / 0.4, rel=0.3)  # it allows for corners
    assert sorted(branch[0].unstable for branch in others if branch.events) == [1, 1, 2, 2]


@pytest.mark.slow
def test_a_hopf_point_and_its_curve_have_their_closed_form(nothing_dense):
    """The first mode of the Brusselator oscillates from B = 1 + A² + 2 (1 + 0.5)."""
    states = {
        "X": {"rate": "A + X^2 * Y - (B + 1) * X", "diffusion": 1, "fixed": {"boundary": "A"}, "guess": "A"},
        "Y": {"rate": "B * X - X^2 * Y", "diffusion": 0.5, "fixed": {"boundary": "B / A"}, "guess": "B / A"},
    }
    model = cf.Model(parameters={"B": 7.5, "A": 2}, domain=rectangle("pi", "pi", 10), states=states)
    (hopf,) = cf.trace(model, "B", (7.5, 9)).events
    assert hopf["B"] == pytest.approx(8, rel=1e-5)
    (curve,) = cf.curve(hopf, "hopf", {"B": (7, 9), "A": (1.9, 2.1)}, max_points=9)
    assert np.ptp(curve["A"]) > 0.01
    assert curve["B"] == pytest.approx(4 + curve["A"] ** 2, rel=1e-5)


def test_the_fold_of_the_square_moves_in_proportion_to_diffusion(nothing_dense):
    model = cf.Model(extends="bratu", parameters={"D": 1}, domain=rectangle(1, 1, 10), states={"u": {"diffusion": "D"}})
    (fold,) = cf.trace(model, "lambda", (0, 8), stop="u.max > 1.6").folds
    (curve,) = cf.curve(fold, "fold", {"lambda": (0, 20), "D": (0.8, 1.2)})
    assert sorted(curve["D"][[0, -1]]) == [0.8, 1.2]
    assert curve["lambda"] == pytest.approx(6.808124423 * curve["D"], rel=2e-5)


def test_sparse_and_dense_defects_agree_on_patterned_states(monkeypatch):
    monkeypatch.setattr("contfish.linear.eigenvalues.dense.LARGEST_DENSE", 0)
    states = {"P": {"diffusion": 0.5, "guess": 0.75}}
    model = cf.Model(extends="shallow_lake", parameters={"b": 0.7}, domain=rectangle(10, 9, [7, 6]), states=states)

    diagram = cf.trace(model, "b", (0.6, 0.722), all=True, max_depth=1, max_branches=4, max_points=30)
    points = [point for branch in diagram for point in branch[::4] if point.kind == "regular"]
    patterned = [point for point in points if point["P.max"] - point["P.min"] > 0.1]
    assert len({point.defect for point in patterned}) > 1
    for point in patterned:
        problem, x = steady_problem(model, "b").restore(point._record)
        every = all_eigenvalues(problem.jacobian(x[:-1], x[-1]), problem.galerkin(x[-1]).mass)
        assert point.defect == len(every) // 2 - np.count_nonzero(every.real < 0)
