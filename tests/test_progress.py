import re
import sys
import time

import pytest

import contfish as cf
from contfish.progress import ProgressStep, bar

LINE = cf.Equations(lambda u, p: u - p["a"], [0.0], {"a": 0.0})


def test_a_terminal_shows_how_much_of_the_range_is_covered_and_is_left_clean(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    cf.trace(LINE, "a", (0, 4), progress=True)
    out, err = capsys.readouterr()
    shown = re.findall(r"(\d+)%\|.{20}\| \S+ branch 1, point \d+: a = (\S+)", err)
    assert [int(percent) for percent, _ in shown] == pytest.approx([25 * float(a) for _, a in shown], abs=0.51)
    assert shown[-1] == ("100", "4")
    assert (out, err.split("\r")[-2].strip()) == ("", "")


def test_a_stream_that_is_no_terminal_gets_few_lines_and_the_last_phrase_as_text(capsys):
    seen = ""
    with bar() as show:
        for count in range(1001):
            show(ProgressStep(f"{{case}} {count}", count / 2000))
        latest = time.monotonic() + 30
        while "{case} 1000" not in (seen := seen + capsys.readouterr().err):
            assert time.monotonic() < latest, "the last phrase was never shown"
            time.sleep(0.05)
    assert " 50%|" in seen
    assert seen.count("\r") < 100


def test_a_sweep_counts_its_cases():
    steps = []
    cf.sweep(lambda model: 1, LINE, over={"a": [1, 2]}, workers=0, progress=steps.append)
    assert [step.done for step in steps] == [0, 0.5, 1]
    assert len(cf.sweep(lambda model: 1, LINE, over={"a": [1]}, workers=0, progress=True)) == 1


def test_false_shows_nothing_and_a_word_is_refused(capsys):
    cf.trace(LINE, "a", (0, 4), progress=False)
    assert capsys.readouterr().err == ""
    with pytest.raises(cf.InputError, match="progress: expected True"):
        cf.steady_states(LINE, progress="bar")
