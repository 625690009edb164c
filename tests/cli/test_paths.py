"""Maximize ∫ −(x² + k²) exp(−ρt) dt with x' = k. The value is −a x², where a² + ρa = 1; ρ = 3/2 gives a = 1/2."""

import math
from pathlib import Path

import pytest

REGULATOR = """
parameters.rho = 1.5
states.x.rate = "k"
states.x.initial = 1
controls.k = {}
objective.discount = "rho"
objective.profit = "-(x^2 + k^2)"
"""


@pytest.fixture(autouse=True)
def regulator(run):
    Path("regulator.toml").write_text(REGULATOR)


def test_a_path_has_the_value_of_the_riccati_equation(run):
    (path,) = run("path regulator.toml --from x=2 --json --plot p.png").document["paths"]
    assert path["reached"]
    assert path["value"] == pytest.approx(-2, rel=1e-5)


@pytest.mark.parametrize("target", ["{}", "--to {}", "regulator.toml --to {}"])
def test_a_stored_target_needs_no_model_and_takes_settings(run, target):
    """ρ = 8/3 gives a = 1/3."""
    run("states regulator.toml -o r.h5")
    (path,) = run(f"path {target.format('r.h5:s1/pt1')} --set rho=8/3 --json").document["paths"]
    assert path["value"] == pytest.approx(-1 / 3, rel=1e-5)


def test_a_rule_is_simulated(run):
    """Under k = −x the state is exp(−t), and the profit −2 exp(−2t)."""
    document = run("simulate regulator.toml --control k=-x --time 1/2 --json").document
    assert document["final"]["x"] == pytest.approx(math.exp(-0.5), rel=1e-5)
    assert document["value"] == pytest.approx(-2 / 3.5 * (1 - math.exp(-1.75)), rel=1e-5)


def test_a_simulation_reads_the_same_when_it_is_shown_later(run):
    summary, _, stored = run("simulate regulator.toml --control k=-1 --time 3 -o r.h5").out.rpartition("\n\n")
    assert ["x", "1", "-2"] in [line.split() for line in summary.splitlines()]
    assert stored == "Stored in r.h5 as p1.\n"
    assert summary in run("show r.h5").out


def test_a_policy_without_a_label_is_the_best_path_in_its_file(run):
    for start in (3, 1, 2):
        run(f"path regulator.toml --from x={start} -o r.h5")
    assert run("simulate --policy r.h5 --from x=1 --json").document["value"] == pytest.approx(-0.5, rel=1e-4)
    assert "under the policy p1" in run("simulate --policy r.h5 --from x=3").out
    assert run("simulate --policy r.h5 --from x=3 --json").document["value"] == pytest.approx(-4.5, rel=1e-4)
    assert "made for the start x = 1," in run("simulate --policy r.h5:p2 --from x=3 --time 1").err
    assert "paths from several starts" in run("simulate --policy r.h5 --from x=4").err
    assert run("simulate --policy r.h5:p3 --from x=2 --json").document["value"] == pytest.approx(-2, rel=1e-4)


def test_a_stored_point_is_a_start(run, quota):
    """x' = 0.8 x (1 − x) − 0.15 rests at either of its states."""
    x = run("show quota.h5:s1/pt1 --json").document["values"]["x"]
    document = run("simulate logistic_quota --from quota.h5:s1/pt1 --time 1 --json").document
    assert document["final"]["x"] == pytest.approx(x)


def test_a_profile_is_read_from_a_file(run):
    """Diffusion between closed ends keeps the mean, which is 2."""
    Path("heat.toml").write_text("domain.x = [0, 1]\nstates.v = {rate = 0, diffusion = 1}")
    Path("v.csv").write_text("x,v\n0,1\n1,3\n")
    document = run("simulate heat.toml --from v=@v.csv --time 0.1 --tolerance 1e-3 --json").document
    assert document["final"]["v"] == pytest.approx(2, rel=1e-3)
