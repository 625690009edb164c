from pathlib import Path

import pytest


def test_differences_are_a_result(run):
    """The published law has (1 − α)² for 1 − α under the power 1/α, with α = 0.2; its flux lacks a factor α."""
    differences = run("check coastal_bistable_published --json").document["differences"]
    factors = {found["place"]: found["factor"] for found in differences}
    assert factors == pytest.approx({"controls.k.law": 0.8**5, "costates.v.flux.left": 5})
    text = run("check coastal_bistable_published")
    assert text.status == 0
    assert all(found["description"] in text.out for found in differences)


def test_the_system_is_printed_as_text_or_latex(run):
    assert "dx/dt" in run("check logistic_quota").out
    assert run("check logistic_quota --latex").out.startswith(r"\begin{align*}")


def test_a_typo_is_placed(run):
    Path("lake.toml").write_text('parameters.gamma = 1\nstates.P.rate = "-gama * P"')
    result = run("check lake.toml")
    assert (result.status, result.out) == (2, "")
    assert "lake.toml, states.P.rate: unknown name 'gama'" in result.err
