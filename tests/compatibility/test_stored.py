"""What a release stored opens whole in every later one, and can be taken further. Never write these files anew."""

import shutil
from pathlib import Path

import pytest

import contfish as cf
from contfish.cli import main

FILE = Path(__file__).with_name("version1.h5")


@pytest.fixture(scope="module")
def stored():
    with cf.open(FILE) as file:
        return {label: file[label] for label in file}


def test_every_result_is_shown_and_the_file_can_grow(stored, tmp_path):
    assert list(stored) == ["b1", "b2", "b3", "p1", "s1"]
    assert [main(["show", f"{FILE}:{label}"]) for label in stored] == [0] * len(stored)
    copy = shutil.copy(FILE, tmp_path)
    assert cf.steady_states(cf.load("logistic_quota"), file=copy).label == "s2"


def test_a_branch_on_a_domain_is_resumed(stored):
    assert stored["b1"].ends == ("max-points", "max-points")
    whole = cf.trace(stored["b1"], "c", (0.1, 2))
    assert whole["v.left"][[0, -1]] == pytest.approx([0.051648724, 0.721080138], rel=1e-7)


def test_a_curve_and_a_family_of_cycles_are_solved_again(stored):
    (fold,) = stored["b2"].at(r=0.801)
    assert fold["u"] == pytest.approx(0.801 / 4, rel=1e-9)
    (cycle,) = stored["b3"].at(u0=stored["b3"]["u0"][:2].mean())
    assert cycle.period == stored["b3"][0].period


def test_a_sweep_on_a_region_keeps_its_table_and_its_branches_are_resumed():
    """Of v_t = Δv + a − v on a mesh of two triangles, and on a rectangle."""
    with cf.open(FILE.with_name("version1_regions.h5")) as file:
        table, on_grid = file["w1"], file["b2"]
    assert [(case.status, case.results) for case in table] == [("done", ("b1",)), ("failed", ())]
    for branch in (*table.results(0), on_grid):
        assert cf.trace(branch, "a", (1, 2))["v.boundary"][-1] == pytest.approx(2)


def test_a_path_keeps_its_samples_and_its_target(stored):
    path = stored["p1"]
    assert (path["P"][0], path.target.label) == (0.8, "s1/pt1")
    assert cf.canonical_path(path.target, {"P": 0.8}).value == pytest.approx(path.value, rel=1e-6)
