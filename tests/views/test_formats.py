"""Users' text stays text."""

import csv
import io
from dataclasses import replace

import pytest

from contfish.views.export import formats
from contfish.views.plots import figures
from contfish.views.text import markup, summaries

ODD = r"<b>$\frac$ 50% #1 {x} & _"


@pytest.mark.parametrize("text", ["=1+1", "+x", "-r * x", "@profile.csv", "\t=1"])
def test_a_csv_cell_is_no_formula(text):
    rows = list(csv.reader(io.StringIO(formats.as_csv({text: [text], "number": [-1.5]}))))
    assert rows == [[f"'{text}", "number"], [f"'{text}", "-1.5"]]


def test_latex_has_no_command_of_the_users():
    heading, _, row = formats.as_latex({"λ_v": [1.5e-9], "note": [ODD]}).splitlines()[2:5]
    assert heading == r"$\lambda$\_v & note \\"
    assert row == r"$1.5 \times 10^{-9}$ & \textless{}b\textgreater{}\$\textbackslash{}frac\$ 50\% \#1 \{x\} \& \_ \\"


def test_html_has_no_tag_or_formula_of_the_users(s_branch):
    html = markup.as_html(summaries.results([replace(s_branch, warnings=(ODD,))]))
    assert "&lt;b&gt;<span>$</span>" in html
    assert "<b>" not in html


def test_labels_are_not_typeset(s_branch, path):
    renamed = replace(s_branch.origin, model=replace(s_branch.origin.model, name=ODD))
    points = tuple(replace(p, values={**p.values, f"v.{ODD}": 1.0}) for p in s_branch.points)
    figure = figures.figure([replace(s_branch, origin=renamed, points=points), replace(path, label=ODD)], f"v.{ODD}")
    assert figures.encoded(figure, "svg").decode().count(r"\frac") == 3  # as a formula, it would not be drawn at all
