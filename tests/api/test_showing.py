import pytest

import contfish as cf
from contfish.api.inputs.catalogue import catalogue


@pytest.mark.parametrize("name", catalogue())
def test_a_model_shows_as_equations(name):
    model = cf.load(name)
    latex = model._repr_latex_()
    assert latex.count("{") == latex.count("}")
    assert latex.count("\\\\\n") >= len(model.spec.states)


def test_results_show_as_tables():
    model = cf.load("logistic_quota")
    branch, course = cf.trace(model, "u", (0.05, 0.3)), cf.simulate(model, {"x": 0.5}, time=1)
    assert r"\frac{dx}{dt} = " in model._repr_latex_()
    assert '<td style="text-align:left">fold</td>' in branch._repr_html_()
    assert "fold point" in branch.folds[0]._repr_html_()
    assert "Simulation p1" in course._repr_html_()
    assert list(course.to_pandas()["x"]) == list(course["x"])
    assert list(branch.to_pandas("events")["u"]) == pytest.approx([0.2])


def test_periods_constraints_and_a_chosen_end_show_as_they_are_written():
    yearly = cf.load("escapement")._repr_latex_()
    assert r"\sum_" in yearly
    assert r"x\left(t + 1\right) =" in yearly
    tables = {"objective": {"horizon": {"min": 1, "max": 9}}, "constraints": {"floor": "x >= 0.1"}}
    latex = cf.Model(extends="tracking", **tables)._repr_latex_()
    assert r"1 \leq T \leq 9" in latex
    assert r"& 0.1 \le x && \text{the constraint floor}" in latex
