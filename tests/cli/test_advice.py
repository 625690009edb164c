"""Rules, derivatives and projection tables on the command line."""

import csv
import io
import math
from pathlib import Path

import pytest

STOCK = """
[parameters]
r = 0.8
K = 1000
rho = 0.05

[define]
revenue = "3 * h"

[states.B]
rate = "r * B * (1 - B / K) - h"
min = 0
initial = "K / 4"

[controls.h]
min = 0

[objective]
discount = "rho"
profit = "sqrt(revenue)"
"""


@pytest.fixture(autouse=True)
def stock(run):
    Path("stock.toml").write_text(STOCK)


def test_a_new_name_in_a_rule_is_set_or_varied(run):
    states = run("states stock.toml --control 'h=F*B' --set F=r/4 --json").document["states"]
    assert max(state["values"]["h"] for state in states) == pytest.approx(150)
    ran = run("trace stock.toml --control 'h=Q*min(1,B/low)' --set low=100 --vary Q=0:r*K/2 --derivatives --json")
    (fold, *_) = (event for event in ran.document["branches"][0]["events"] if event["kind"] == "fold")
    assert fold["derivatives"]["K"] == pytest.approx(fold["derivatives"]["K"] | {"Q": 0.2, "B": 0.5})
    assert "--set F=" in run("states stock.toml --control 'h=F*B'").err


def test_tables_show_definitions_and_derivatives(run):
    out = run("states stock.toml --derivatives").out
    assert "revenue" in out.partition("Derivatives")[0]
    (row, *_) = (line.split() for line in out.splitlines() if line.startswith("rho "))
    assert float(row[1]) == pytest.approx(-1000 / 1.6)  # B = K (1 − ρ/r) / 2


def test_a_simulation_is_reported_at_chosen_times_with_totals(run):
    ran = run("simulate stock.toml --control 'h=F*B' --set F=0.3 --times 0:4:3 --json -o a.h5")
    series, growth = ran.document["series"], [1 + 0.4 * (math.exp(0.5 * t) - 1) for t in (0, 2, 4)]
    assert series["B"] == pytest.approx([250 * math.exp(0.5 * t) / g for t, g in zip((0, 2, 4), growth, strict=True)])
    assert series["h.total"] == [*(pytest.approx(375 * math.log(growth[i + 1] / growth[i])) for i in (0, 1)), None]
    assert [row["t"] for row in csv.DictReader(io.StringIO(run("export a.h5").out))] == ["0.0", "2.0", "4.0"]
    (late,) = csv.DictReader(io.StringIO(run("export a.h5 --times 5000").out))
    assert float(late["B"]) == pytest.approx(625)


def test_a_fishery_in_one_season_has_a_yearly_catch(run):
    series = run("simulate logistic_closed_season --time 24 --times 7,19,24 --json").document["series"]
    assert (series["h"][:2], series["h.total"][:2]) == ([0, 0], pytest.approx([1.2, 0], abs=1e-9))


def test_a_best_path_has_a_table_and_derivatives(run):
    (path, *_) = run("path stock.toml --times 0,500 --derivatives --json").document["paths"]
    assert path["series"]["B"] == pytest.approx([250, 468.75])
    assert path["derivatives"]["K"]["value"] == pytest.approx(path["value"] / 2000, rel=1e-6)  # it grows as √K


@pytest.mark.parametrize("times", ["0:20", "5:1:3", "0:1:1", "-1,2", "0:1:1e9", "soon"])
def test_bad_times_are_refused(run, times):
    ran = run(f"simulate stock.toml --control h=1 --times={times}")
    assert (ran.status, "times" in ran.err) == (2, True)


def test_a_pattern_reports_where_its_control_meets_a_bound(run):
    Path("coast.toml").write_text(
        """
        domain = { shape = "interval", x = [0, 2] }
        states.v = { rate = "1 - v", diffusion = 1 }
        controls.k = { min = 0, max = 1 }
        objective = { discount = 0.1, profit = "(2 * x - 1.4) * v * k - k^2 / 2" }
        """
    )
    (state,) = run("states coast.toml --json").document["states"]  # v = 1, and k is 2x − 1.4 within its bounds
    assert state["switches"]["k"] == [
        {"x": pytest.approx(0.7), "to": "interior"},
        {"x": pytest.approx(1.2), "to": "max"},
    ]
