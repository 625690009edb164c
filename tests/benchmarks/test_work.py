"""The benchmarks' work, in residuals and Jacobians. Each limit is about a fifth above what was measured."""

import importlib
from pathlib import Path

import pytest

import contfish as cf

RUNS = Path(__file__).parents[2] / "runs"


@pytest.fixture
def benchmark_module(monkeypatch):
    monkeypatch.syspath_prepend(RUNS / "benchmarks")
    return importlib.import_module


@pytest.fixture
def counting(monkeypatch):
    monkeypatch.syspath_prepend(RUNS / "record")
    return importlib.import_module("counting").counting


def test_a_branch_of_equations_takes_few_jacobians(benchmark_module, counting):
    with counting() as calls:
        points = len(benchmark_module("peers.bratu").with_differences())
    assert points < 45
    assert points <= calls["jacobian"] <= 80
    assert calls["residual"] <= 415


def test_a_branch_of_an_ode_takes_few_residuals(benchmark_module, counting):
    reactor = benchmark_module("peers.reactor")
    with counting() as calls:
        branch = reactor.traced(cf.load("reactor", p2=14, p3=2))
    assert reactor.error([event["p1"] for event in branch.events]) < 1e-10
    assert len(branch) < 66
    assert len(branch) <= calls["jacobian"] <= 175
    assert calls["residual"] <= 665


@pytest.mark.filterwarnings("ignore::contfish.ResultWarning")
def test_a_point_on_a_large_mesh_takes_a_few_jacobians(benchmark_module, counting):
    """They serve the corrector and the eigenvalues, with the start and the fold's location included."""
    with counting() as calls:
        points = len(benchmark_module("peers.square").traced(23))
    assert points < 31
    assert points <= calls["jacobian"] <= 66


def test_both_bratu_branches_of_the_benchmark_find_the_fold(benchmark_module):
    """That of the differences is found by marching, and the exact one is in closed form."""
    bratu = benchmark_module("peers.bratu")
    assert bratu.error(bratu.with_differences(), bratu.discrete_fold()) < 1e-10
    assert bratu.error(bratu.with_elements()) < 1e-10


@pytest.mark.filterwarnings("ignore::contfish.ResultWarning")
@pytest.mark.parametrize("elements", [5, 10])
def test_a_path_takes_a_few_sweeps_and_agrees_with_solve_bvp(benchmark_module, counting, elements):
    benchmark = benchmark_module("peers.path")
    model, depleted = benchmark.posed(elements, "depleted")
    with counting() as calls:
        path = cf.canonical_path(depleted, {"v": 0.4})
    assert 0 < calls["jacobian"] <= 26
    assert calls["residual"] <= 80
    peer = benchmark.SciPy(benchmark.target_of(model, depleted), 0.4, path.t[-1])
    assert path.value == pytest.approx(peer.value(1e-3), rel=2e-5)


def test_the_joint_optimum_takes_a_few_sweeps_for_each_guess(counting):
    with counting() as calls:
        path = cf.optimal_path(cf.load("multispecies"))
    assert path.value == pytest.approx(228.554003, abs=1e-5)
    assert 0 < calls["jacobian"] <= 30
    assert calls["residual"] <= 57
