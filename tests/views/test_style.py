import pytest
from matplotlib.mathtext import MathTextParser

from contfish.views.plots.style import symbol


@pytest.mark.parametrize(
    ("name", "typeset"),
    [("rho", r"$\rho$"), ("v1", "$v_{1}$"), ("lambda_v2", r"$\lambda_{v2}$"), ("k_beta", r"$k_{\beta}$")],
)
def test_letters_become_formulas_that_matplotlib_can_set(name, typeset):
    assert symbol(name) == typeset
    assert MathTextParser("path").parse(typeset).width > 0


@pytest.mark.parametrize("name", ["profit", "lambda_young_fish", "ρ", "_a"])
def test_other_names_stay_as_they_are(name):
    assert symbol(name) == name
