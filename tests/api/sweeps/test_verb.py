"""Sweeps within this process. The model is x' = r x (1 − x/M) − u, with r = 0.8 and M = 1."""

import math
import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import contfish as cf

QUOTA = cf.load("logistic_quota")


def sweep(verb, *arguments, model=QUOTA, **options):
    return cf.sweep(verb, model, *arguments, workers=0, **options)


def product(model):
    return model.parameters["r"] * model.parameters["M"]


def test_a_grid_of_branches_gives_the_table_of_their_folds(tmp_path):
    found = sweep(cf.trace, "u", (0.05, 1), over={"r": [0.7, 0.9], "M": [1, "2 * r"]}, file=tmp_path / "a.h5")
    assert list(found["r"]) == [0.7, 0.7, 0.9, 0.9]
    assert found["fold1.u"] == pytest.approx([0.7 / 4, 0.7**2 / 2, 0.9 / 4, 0.9**2 / 2], rel=1e-9)
    with cf.open(tmp_path / "a.h5") as stored:
        again = stored["w1"]
    pd.testing.assert_frame_equal(again.to_pandas(), found.to_pandas())
    assert again.to_pandas()["events"].dtype == int
    (branch,) = again.results(3)
    assert branch.at(u=0.1)[0].parameters["M"] == pytest.approx(1.8)


def test_starts_and_controls_can_be_swept():
    model = cf.Model(states={"x": {"rate": "k - x"}}, controls={"k": {}}, objective={"discount": 1, "profit": "-k^2"})
    found = sweep(cf.simulate, model=model, time=1, cases=[{"x": 2, "k": 0}, {"x": 1, "k": "x / 2"}])
    assert found["final.x"] == pytest.approx([2 / math.e, math.exp(-0.5)], rel=1e-5)


def test_the_paths_of_each_case_lead_to_its_own_states():
    found = sweep(cf.optimal_path, model=cf.load("shallow_lake"), start={"P": 1.2}, over={"b": [0.75, 0.8]})
    states, path = found.results(1)
    assert (path.target.label, path.value) == (states[0].label, found["value"][1])
    assert states[0].parameters["b"] == 0.8


def test_a_failed_case_is_recorded_and_the_rest_go_on():
    with pytest.warns(cf.ResultWarning, match="1 of 3 cases have no result, such as case 2: ZeroDivisionError"):
        found = sweep(lambda model: {"inverse": 1 / product(model)}, over={"r": [2, 0, 4]})
    assert list(found["status"]) == ["done", "failed", "done"]
    np.testing.assert_array_equal(found["inverse"], [0.5, np.nan, 0.25])


def test_a_sweep_without_a_success_fails():
    with pytest.raises(cf.InputError, match=r"no case succeeded\. Case 1: .*min"):
        sweep(cf.simulate, time=1, over={"x": [-1, -2]})


def test_only_the_cases_that_a_file_lacks_are_run(tmp_path):
    log, file = tmp_path / "log", tmp_path / "a.h5"

    def logged(model):
        with log.open("a") as stream:
            stream.write(f"{model.parameters['r']:g}")
        if model.parameters["r"] == 2 and not (tmp_path / "mended").exists():
            raise cf.ComputationError("not yet")
        return product(model)

    def ran(rates, **options):
        log.write_text("")
        return list(sweep(logged, over={"r": rates}, file=file, **options)["value"]), log.read_text()

    with pytest.warns(cf.ResultWarning):
        assert ran([1, 2])[1] == "12"
    with pytest.warns(cf.ResultWarning):
        assert ran([3, 2, 1])[1] == "3"
    (tmp_path / "mended").touch()
    assert ran([3, 2, 1], retry=True) == ([3, 2, 1], "2")
    before = file.read_bytes()
    assert ran([3, 2, 1]) == ([3, 2, 1], "")
    assert file.read_bytes() == before
    assert ran([1], model=QUOTA.with_parameters({"M": 5})) == ([5], "1")


@pytest.mark.parametrize(
    "content",
    [
        b"name,r,M\nslow,0.5,\nlarge,1.5,2\n",
        "Cases of 2026\r\n\r\nName;r;M\r\nslow;0,5;\r\n\r\nlarge;1,5;2\r\n".encode("utf-8-sig"),
        "name\tr\tM\nslow\t0.5\t\nlarge\t1.5\tr + 0.5\n".encode("utf-16"),
        "Tableau créé\nname,r,M\nslow,0.5,\nlarge,1.5,2\n".encode("cp1252"),
        ",name,r,M\n0,slow,0.5,\n1,large,1.5,4 − 2\n".encode(),
    ],
)
def test_a_table_as_people_save_it(content, tmp_path):
    (table := tmp_path / "mes cas été.csv").write_bytes(content)
    found = sweep(product, cases=table)
    assert (list(found["case"]), list(found["value"])) == (["slow", "large"], [0.5, 3])


def test_a_data_frame_is_crossed_with_a_grid():
    assert list(sweep(product, cases=pd.DataFrame({"r": [1, 2]}), over={"M": [3, 5]})["value"]) == [3, 5, 6, 10]


def test_the_manual(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "usage" / "sweeps.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cf, "sweep", partial(cf.sweep, workers=0))
    names = {"cf": cf}
    exec("".join(re.findall("```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["folds"]["fold1.u"] == pytest.approx([0.2, 0.4, 0.3, 0.6])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give the cases"),
        ({"over": {"m": [1]}}, "unknown name 'm'. Did you mean 'M'"),
        ({"over": {"r": []}}, "no values"),
        ({"over": {"r": [math.nan]}}, "finite number"),
        ({"over": {"r": range(1000), "M": range(1000)}}, "1,000,000 cases"),
        ({"over": {"r": [1]}, "cases": [{"r": 2}]}, "both in the grid and in the table"),
        ({"over": {"r": [1]}, "tolerence": 1}, "do not fit"),
    ],
)
def test_bad_cases_are_refused(options, message):
    with pytest.raises(cf.InputError, match=message):
        sweep(cf.steady_states, **options)
