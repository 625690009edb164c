"""An escape in users' text never reaches the terminal."""

import json
import re

import pytest

import contfish as cf
from contfish.cli import streams

ESCAPES = "\x1b]0;title\x07\x1b[2J\x9b31m\r\u202e"
OWN_STYLES = re.compile(r"\x1b\[[0-9;]*m")


def margin(model):
    if model.parameters["r"] == 2:
        raise cf.ComputationError(f"error{ESCAPES}")
    return {f"column{ESCAPES}": 1.0}


@pytest.mark.parametrize("terminal", [False, True])
def test_names_columns_and_errors_stay_text(run, monkeypatch, terminal):
    cases = [{"name": f"case{r}{ESCAPES}", "r": r} for r in (1, 2)]
    with pytest.warns(cf.ResultWarning, match=r"case2\\u001b\]0;title") as caught:
        cf.sweep(margin, cf.load("logistic_quota"), cases=cases, workers=0, file="a.h5")
    monkeypatch.setattr(streams, "is_terminal", lambda stream: terminal)
    commands = ("show a.h5", "show a.h5 --json", "list a.h5", "export a.h5", "export a.h5 --format latex")
    runs = [run(line) for line in (*commands, "export a.h5 --columns none", f"show 'a{ESCAPES}.h5'")]
    assert [each.status for each in runs] == [0] * 5 + [2] * 2
    assert "case1" in runs[0].out
    for text in (str(caught[0].message), *(each.out + each.err for each in runs)):
        assert OWN_STYLES.sub("", text).replace("\r\n", "").replace("\n", "").isprintable(), text
    assert json.dumps(cases[0]["name"]) in json.dumps(run("export a.h5 --format json").document)
