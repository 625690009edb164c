"""The work that the benchmarks' jobs take, as counts. Each limit is about a fifth above what was measured."""

import importlib
from collections import Counter
from pathlib import Path

import pytest

import contfish as cf
import contfish.control.targets.saddle
from contfish.control.finite import guesses
from contfish.control.finite.system import FiniteHorizonSystem
from contfish.control.paths.system import PathSystem
from contfish.control.targets.saddle import Target
from contfish.kernels import pointwise
from contfish.linear.eigenvalues.krylov import Krylov
from contfish.linear.eigenvalues.subspace import Subspace
from contfish.linear.sparse import elimination
from contfish.space.discretization import Galerkin
from contfish.space.error.estimator import Estimator


@pytest.fixture
def benchmark_module(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "runs" / "benchmarks")
    return importlib.import_module


@pytest.fixture
def count(monkeypatch):
    """`count(owner, name)` counts the calls of a function in `count.calls[name]`."""

    def count(owner, name):
        function = getattr(owner, name)

        def counted(*arguments):
            count.calls[name] += 1
            return function(*arguments)

        monkeypatch.setattr(owner, name, counted)

    count.calls = Counter()
    return count


def test_a_point_of_a_branch_takes_little_more_than_one_jacobian(benchmark_module, count):
    bratu = benchmark_module("bratu")
    count(bratu, "residual")
    count(bratu, "jacobian")
    count(Krylov, "_append")
    count(Subspace, "_ritz")
    points = len(bratu.with_differences())
    assert points < 85
    assert count.calls["jacobian"] < 1.8 * points
    assert count.calls["residual"] < 9 * points
    assert count.calls["_append"] < 46
    assert count.calls["_ritz"] < 1.3 * points


def test_a_point_of_an_ode_takes_few_residuals(benchmark_module, count):
    reactor = benchmark_module("reactor")
    count(Galerkin, "residual")
    count(Galerkin, "jacobian")
    branch = reactor.traced(cf.load("reactor", p2=14, p3=2))
    assert reactor.error([event["p1"] for event in branch.events]) < 1e-10
    assert len(branch) < 110
    assert count.calls["residual"] < 8.2 * len(branch)
    assert count.calls["jacobian"] < 2.2 * len(branch)


@pytest.mark.filterwarnings("ignore::contfish.ResultWarning")
def test_a_point_on_a_large_mesh_takes_a_few_factorizations(benchmark_module, count):
    """They serve the corrector, the eigenvalues and their count, with the start and the fold's location included."""
    count(elimination, "_eliminated")
    count(elimination.Elimination, "substitute")
    count(Estimator, "estimate")
    points = len(benchmark_module("square").traced(23))
    assert points < 31
    assert points <= count.calls["estimate"] < 1.3 * points
    assert points < count.calls["_eliminated"] < 2.8 * points
    assert count.calls["substitute"] < 16 * points


def test_both_bratu_branches_of_the_benchmark_find_the_fold(benchmark_module):
    """That of the differences is found by marching, and the exact one is in closed form."""
    bratu = benchmark_module("bratu")
    assert bratu.error(bratu.with_differences(), bratu.discrete_fold()) < 1e-10
    assert bratu.error(bratu.with_elements()) < 1e-10


@pytest.mark.filterwarnings("ignore::contfish.ResultWarning")
@pytest.mark.parametrize("elements", [5, 10])
def test_a_path_takes_a_few_sweeps_and_agrees_with_solve_bvp(benchmark_module, count, elements):
    benchmark = benchmark_module("path")
    model, depleted = benchmark.posed(elements, "depleted")
    count(PathSystem, "jacobian")
    count(PathSystem, "residual")
    count(Target, "__init__")
    count(contfish.control.targets.saddle, "_steady_near")
    path = cf.canonical_path(depleted, {"v": 0.4})
    assert count.calls["__init__"] == elements // 5  # Schur forms: none is for the error estimate
    assert count.calls["_steady_near"] == 1
    assert count.calls["jacobian"] <= 7
    assert count.calls["residual"] <= 19
    peer = benchmark.SciPy(benchmark.target_of(model, depleted), 0.4, path.t[-1])
    assert path.value == pytest.approx(peer.value(1e-3), rel=2e-5)


def test_the_joint_optimum_takes_a_few_sweeps_for_each_guess(count):
    count(FiniteHorizonSystem, "jacobian")
    count(FiniteHorizonSystem, "residual")
    count(guesses, "_in_turn")
    count(pointwise, "maximize_each")
    assert cf.optimal_path(cf.load("multispecies")).value == pytest.approx(228.554003, abs=1e-5)
    assert count.calls["jacobian"] <= 62
    assert count.calls["residual"] <= 91
    assert not count.calls["_in_turn"]
    assert count.calls["maximize_each"] <= 190
