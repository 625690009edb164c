"""Exit statuses, messages and warnings."""

import io
import signal
import sys
import time
import warnings
from pathlib import Path

import pytest

import contfish as cf
from contfish.cli import main

TRACE = "trace logistic_quota --vary u=0.05:0.3 -o quota.h5"

BAD_INPUT = {
    f"{TRACE} --stop w>1": "unknown name 'w'",
    "trase": "trase",
    "skiba shallow_lake --from P=0.5": "--until",
    "states": "MODEL",
    "states logistic_quot": "Did you mean 'logistic_quota'?",
    "trace --vary u=0:1": "MODEL is missing",
    "trace logistic_quota": "--vary NAME=LOW:HIGH",
    "trace logistic_quota --vary u=1": "two ends",
    "trace logistic_quota --vary u=0:0.1:1": "two ends",
    "trace logistic_quota --vary u=1:0": "no range",
    "trace logistic_quota --vary u=0:exp(1000*M)": "not a finite number",
    "trace logistic_quota --vary u=0:w": "unknown name 'w'",
    f"{TRACE} --vary r=0:1": "curve",
    f"{TRACE} --vary u=0:1": "given twice",
    f"{TRACE} --set r": "NAME=VALUE",
    f"{TRACE} --set q=1": "unknown parameter 'q'",
    f"{TRACE} --at u=7": "outside the range",
    f"{TRACE} --tolerance fine": "--tolerance",
    f"{TRACE} --tolerance nan": "tolerance",
    f"{TRACE} --max-depth 1": "--all",
    f"{TRACE} --method euler": "--method",
    f"{TRACE} --plot quota.h5": "name of a result",
    f"{TRACE} --plot nowhere/a.png": "no folder",
    f"{TRACE} --start quota.h5": "as in quota.h5:b1",
    f"{TRACE} --start quota.h5:s1": "as in quota.h5:s1/pt1",
    f"{TRACE} --start quota.h5:b7": "It holds b1, s1",
    "states logistic_quota -o notes": "not a contfish result file",
    "states logistic_quota -o states.png": "--plot",
    "curve logistic_quota --vary u=0:1 --vary r=0:1": "--follow",
    "curve logistic_quota --follow fold --vary u=0:1": "twice",
    "path shallow_lake --from 0.5": "NAME=EXPRESSION",
    "path shallow_lake --from P=1 --from quota.h5:s1/pt1": "no other --from",
    "path --to quota.h5:b1": "one of its points",
    "simulate --policy quota.h5": "no canonical path",
    "simulate --policy quota.h5:b1": "a policy is a path",
    "show missing.h5": "no such file",
    "show quota.h5:b1/pt9999": "no point",
    "export quota.h5 -o quota.h5": "name of a result",
    "export quota.h5 -o table.xls": "end it in",
    "export quota.h5 --table event": "Did you mean 'events'?",
    "export quota.h5 --table series": "have no series",
    "export quota.h5 --columns u,labl": "Did you mean 'label'?",
    "export quota.h5 --digits 0": "from 1 to 17",
    "diff quota.h5 missing.h5": "no such file",
    "diff quota.h5 quota.h5 --tolerance -1": "from 0 up",
    "report quota.h5 -o notes": ".html",
    "plot quota.h5 -o quota.h5": "name of a result",
    "plot quota.h5 --y stock": "cannot plot 'stock'",
}


@pytest.mark.parametrize(("line", "cause"), BAD_INPUT.items())
def test_bad_input_gets_status_2_and_one_message_and_harms_no_file(run, quota, line, cause):
    Path("notes").write_text("keep me")
    before = {file: file.read_bytes() for file in Path().iterdir()}
    result = run(line)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_help_and_version_are_results(run):
    assert run("--version").out == f"contfish {cf.__version__}\n"
    assert "trace" in run("--help").out
    assert "--from" in run("path --help").out


@pytest.mark.parametrize("error", [cf.ComputationError("no luck."), ZeroDivisionError("no\nluck")])
def test_a_failure_gets_status_1_and_one_message(run, monkeypatch, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(cf, "steady_states", fail)
    result = run("states logistic_quota --json")
    assert (result.status, result.out, result.err.count("\n")) == (1, "", 1)
    assert "no luck" in result.err


def test_a_warning_is_told_once_and_only_on_standard_error(run):
    Path("coarse.toml").write_text('extends = "bratu"\ndomain = {elements = 3, degree = 1}')
    result = run("trace coarse.toml --vary lambda=0:1")
    assert (result.status, result.err.count("\n")) == (0, 1)
    assert result.err.startswith("Warning: b1: ")
    assert "tolerance" in result.err
    assert "Warning" not in result.out


def test_a_repeated_warning_is_told_once(run, monkeypatch):
    def warn(*arguments, verb=cf.steady_states, **options):
        for _ in range(2):
            warnings.warn("look out.", cf.ResultWarning, stacklevel=1)
        return verb(*arguments, **options)

    monkeypatch.setattr(cf, "steady_states", warn)
    assert run("states logistic_quota").err == "Warning: look out.\n"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_that_is_swallowed_comes_again(run, monkeypatch, number):
    def swallow(*_, **__):
        with pytest.raises(KeyboardInterrupt):  # noqa: PT012
            signal.raise_signal(number)
            time.sleep(1)
        for _ in range(3000):
            time.sleep(0.01)
        pytest.fail("the interrupt was lost")

    monkeypatch.setattr(cf, "steady_states", swallow)
    handler = signal.getsignal(number)
    result = run("states logistic_quota -o new.h5")
    assert (result.status, result.err) == (130, "Interrupted. Nothing was added to new.h5.\n")
    assert signal.getsignal(number) is handler


@pytest.mark.parametrize("encoding", ["ascii", "latin-1"])
def test_letters_that_a_terminal_lacks_are_spelled(run, monkeypatch, encoding):
    Path("greek.toml").write_text('parameters.ρ = 1\nstates.x.rate = "ρ - x"', encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(["check", "greek.toml"]) == 0
    assert b"rho" in stream.buffer.getvalue()


def test_progress_shows_on_a_terminal_and_leaves_an_empty_line(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    result = run("trace logistic_quota --vary u=0.05:0.3 --json")
    assert result.document["branches"]
    assert "point 3: u = " in result.err
    assert result.err.split("\r")[-2].strip() == ""
