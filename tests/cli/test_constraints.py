"""How constraints are shown, drawn and differentiated."""

from pathlib import Path

import pytest

import contfish as cf

FLOOR = """
parameters = { r = 0.5, K = 1000, rho = 0.3, share = 0.4 }
states.B = { rate = "r * B * (1 - B / K) - h", min = 0, initial = 900 }
controls.h = { min = 0 }
objective = { discount = "rho", profit = "sqrt(h)" }
constraints.floor = "B >= share * K"
"""


@pytest.fixture(autouse=True)
def floor(run):
    Path("floor.toml").write_text(FLOOR)


def test_the_discount_at_which_a_floor_binds_moves(run):
    (event,) = run("trace floor.toml --vary rho=0.01:0.3 --derivatives --json").document["branches"][0]["events"]
    assert event["constraint"] == {"floor": 1}
    moves = {name: each["rho"] for name, each in event["derivatives"].items()}  # ρ = r (1 − 2 share)
    assert moves == pytest.approx({"r": 0.2, "K": 0, "share": -1}, abs=1e-6)


def test_a_path_says_and_shows_where_it_rests_on_the_floor(run):
    assert "the constraint floor starts to bind at t = " in run("path floor.toml -o a.h5").out
    with cf.open("a.h5") as stored:
        path = stored["p1"]
    ((junction, what),) = path.switches["floor"]
    (ax,) = path.plot("B").axes
    assert (what, path.at(1e3)["B"]) == ("on", pytest.approx(400))
    assert [line.get_ydata()[0] for line in ax.lines if line.get_linestyle() == "--"] == [pytest.approx(400)]
    assert [span.get_x() for span in ax.patches] == [pytest.approx(junction)]


def test_its_path_is_not_continued(run):
    ran = run("path floor.toml --vary rho=0.2:0.3 -o a.h5")
    assert (ran.status, "[constraints]" in ran.err, Path("a.h5").exists()) == (2, True, False)
