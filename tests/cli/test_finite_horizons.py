"""The commands for a finite horizon."""

from pathlib import Path

import pytest

CART = """
parameters.a = 0.2
states.x = {rate = "v", initial = 0, final = "a"}
states.v = {rate = "u", initial = 0, final = 0}
controls.u = {min = -1, max = 1}
objective = {discount = 0, horizon = 1, cost = "u^2"}
"""


def test_a_path_is_stored_shown_and_followed_by_a_simulation(run):
    (path,) = run("path tracking -o t.h5 --json").document["paths"]
    assert (path["target"], path["reached"]) == (None, True)
    assert path["value"] == pytest.approx(0.035727114, abs=5e-10)  # by collocation, apart from contfish
    assert "0.035727114" in run("show t.h5").out
    assert run("simulate --policy t.h5 --json").document["value"] == pytest.approx(path["value"], rel=1e-4)


def test_vary_continues_from_the_nearer_end_of_the_range(run):
    Path("cart.toml").write_text(CART)
    (branch,) = run("path cart.toml --vary a=0.05:0.15 --at a=0.1 --plot b.png --json").document["branches"]
    assert branch["ends"] == ["range", "range"]
    assert branch["events"][0]["value"] == pytest.approx(12 * 0.1**2)  # while the bounds are not met


def test_an_end_out_of_reach_is_a_result(run):
    Path("cart.toml").write_text(CART)
    (path,) = run("path cart.toml --set a=1 --json").document["paths"]
    assert (path["reached"], path["value"]) == (False, None)
    x, v = path["nearest"].values()
    assert x == pytest.approx(v / 2 + (1 - v**2) / 4, rel=1e-4)  # on the edge of what a cart can reach
    assert run("reachable cart.toml --plot r.png --json").document["ranges"]["x"] == pytest.approx([-0.5, 0.5])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("path tracking --method shooting", "unknown method"),
        ("path tracking --vary T=0:5", "horizon must be positive"),
        ("path tracking --at T=3", "go with --vary"),
        ("path shallow_lake --from P=1 --method nash", "horizon"),
        ("reachable multispecies --pair x1", "two different states"),
    ],
)
def test_bad_options_are_refused(run, line, cause):
    result = run(line)
    assert result.status == 2
    assert cause in result.err
