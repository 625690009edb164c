"""Every benchmark runs contfish's own side, at a tiny size."""

import importlib
import runpy
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "runs" / "benchmarks"


@pytest.mark.parametrize("name", [file.stem for file in FOLDER.rglob("*.py") if "\ndef rows(" in file.read_text()])
@pytest.mark.slow
def test_a_benchmark_prints_its_rows(name, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["benchmarks", name, "--tiny"])
    monkeypatch.syspath_prepend(FOLDER)
    runpy.run_path(str(FOLDER / "__main__.py"))["main"]()
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) > 2
    assert {line.count("|") for line in lines} == {6}
    assert not any("nan" in line.replace(",", " ").split() for line in lines)


def test_a_race_gives_the_median_ratio_and_both_errors(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    timing = importlib.import_module("timing")
    laps = iter([100.0, 2.0, 6.0, 3.0])
    contenders = {"contfish": lambda: timing.Timed(0.5, 1e-9), "peer": lambda: timing.Timed(next(laps), 1e-3)}
    assert timing.race("job", contenders, rounds=3) == [
        ("job", "500 ms, error 1e-09", "peer", "3.0 s, error 1e-03", "6.0 (4.0 to 12)")
    ]
