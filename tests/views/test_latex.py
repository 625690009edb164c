"""Tables for a paper: what they hold, their formats, and that LaTeX compiles them."""

import shutil
import subprocess
from dataclasses import replace

import pytest

import contfish as cf
from contfish.views.export import formats, latex

ODD = '[a] <b>$\\frac$ 50% #1 {x} & _ ~ ^ | "q" !` -- é ø ß CO₂ m² ≤ ≥ ± × µ λ Σ ς → ∞ − – °'


def cells(text):
    return [[cell.strip(" $\\") for cell in line.split("&")] for line in text.splitlines() if line.endswith(r"\\")]


@pytest.fixture
def policies(path):
    def run(label, kind, measures, **settings):
        origin = replace(path.origin, settings=settings)
        return cf.Path(replace(path, label=label, kind=kind, origin=origin, target=None, measures=measures))

    return [
        run("p1", "hjb", {"value": 101.25}),
        run("p2", "ensemble", {"value": 100.5, "standard_error": 0.4321}, policy="p1"),
        run("p3", "ensemble", {"value": 9.0, "standard_error": 0.05}, control={"k": "c * v"}, ranges={"c": [0, 2]}),
    ]


def test_each_row_names_its_policy_and_gives_its_standard_error(policies):
    assert cells(cf.export(policies, format="latex")) == [
        ["label", "policy", "value", r"standard\_error"],
        ["p1", "optimal feedback", "101.25", ""],
        ["p2", "that of p1", "100.50", "0.43"],
        ["p3", "k = c * v, c = 1", "9.00", "0.05"],
    ]


@pytest.mark.parametrize(
    ("numbers", "written"),
    [
        ([0.041098, 0.2, -1.0], ["0.0411", "0.2000", "-1.0000"]),
        ([0.5, -3e-17, None, float("inf")], ["0.5", "0.0", "", r"\infty"]),
        ([1, 20, 300], ["1", "20", "300"]),
        ([4.1526e8, 999.96, 0.0], [r"4.15 \times 10^{8}", r"1.00 \times 10^{3}", "0"]),
        ([2e-7, 0.25], [r"2.0 \times 10^{-7}", r"2.5 \times 10^{-1}"]),
    ],
)
def test_a_column_has_one_format(numbers, written):
    assert [cell.strip("$") for cell in latex.column("x", numbers, 3)] == written


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs LaTeX")
def test_tables_compile_with_no_package(policies, s_branch, path, unreached, tmp_path):
    tables = [
        cf.export(policies, format="latex"),
        cf.export([cf.Path(path), cf.Path(unreached)], format="latex"),
        cf.export(cf.Branch(s_branch), format="latex"),
        cf.export(cf.Branch(s_branch)[0], format="latex", table="events"),
        formats.as_latex({ODD: ["*", ODD, None], "λ_v": [1.5e-9, float("-inf"), float("nan")]}),
    ]
    document = "\n\n".join([r"\documentclass{article}\begin{document}", *tables, r"\end{document}"])
    (tmp_path / "paper.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout
    assert "Missing character" not in (tmp_path / "paper.log").read_text(errors="replace")
    assert (tmp_path / "paper.pdf").read_bytes().startswith(b"%PDF")
