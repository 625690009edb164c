"""What only a process of its own can show: signals, pipes and imports."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

import contfish as cf

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")

# The branch x = sin(p) has too many turns to be finished before a signal comes.
WAVY = 'parameters.p = 0\nstates.x.rate = "sin(p) - x"'


@contextmanager
def child(line, *interpreter_options, stdout=subprocess.PIPE):
    command = [sys.executable, *interpreter_options, "-m", "contfish", *line.split()]
    environment = {**os.environ, "PYTHONPATH": str(Path(cf.__file__).parents[1])}
    with subprocess.Popen(command, stdout=stdout, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_points(process, file, label):
    while process.poll() is None:
        with suppress(cf.InputError), cf.open(file) as stored:
            if len(stored[label]) >= 5:
                return
        time.sleep(0.02)
    pytest.fail(f"it ended early: {process.stderr.read()}")


@pytest.mark.parametrize("number", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_stopped_run_keeps_its_points_and_resumes(run, quota, number):
    Path("wavy.toml").write_text(WAVY)
    with child("trace wavy.toml --vary p=0:1e4 --max-points 1000000 -o quota.h5") as process:
        wait_for_points(process, quota, "b2")
        process.send_signal(getattr(signal, number))
        out, err = process.communicate(timeout=120)
    if number != "SIGKILL":
        assert (process.returncode, out, err.count("\n")) == (130, "", 1)
        assert err.startswith("Interrupted. Kept in quota.h5: b2 (")
        assert "--start quota.h5:b2" in err
    Path("wavy.toml").unlink()
    earlier, kept = run("show quota.h5 --json").document["branches"]
    assert earlier["ends"] == ["range", "range"]
    assert "interrupted" in kept["ends"]
    (resumed,) = run("trace --start quota.h5:b2 --max-points 10 -o quota.h5 --json").document["branches"]
    assert resumed["last"]["parameters"]["p"] > kept["last"]["parameters"]["p"]


def test_a_killed_sweep_resumes(run):
    line = "sweep simulate logistic_quota --time 1 --over x=0.5:1:60 --workers 0 -o a.h5"
    with child(line) as process:
        while process.poll() is None and not (kept := ended_cases("a.h5")):
            time.sleep(0.01)
    assert kept
    assert {case["status"] for case in run(f"{line} --json").document["cases"]} == {"done"}
    with cf.open("a.h5") as stored:
        assert [stored["w2"][case.number - 1] for case in kept] == kept


def ended_cases(file):
    with suppress(cf.InputError, KeyError), cf.open(file) as stored:
        return [case for case in stored["w1"] if case.status == "done"]
    return []


def test_an_interrupt_during_the_imports_has_no_traceback(run):
    with child("states coastal_bistable", "-X", "importtime") as process:
        next(line for line in process.stderr if "numpy" in line)
        process.send_signal(signal.SIGINT)
        rest = [line for line in process.stderr if not line.startswith("import time")]
        assert (process.wait(), rest) == (130, ["Interrupted.\n"])


@pytest.mark.parametrize("line", ["--help", "list"])
def test_a_closed_pipe_is_no_failure(run, line):
    reading, writing = os.pipe()
    os.close(reading)
    with child(line, stdout=writing) as process:
        os.close(writing)
        assert (process.stderr.read(), process.wait()) == ("", 0)


def test_the_process_has_the_status(run):
    with child("show missing.h5") as process:
        assert process.communicate() == ("", "Error: missing.h5: there is no such file.\n")
        assert process.returncode == 2


@pytest.mark.parametrize(
    "line", ["--help", "list", "list quota.h5", "show quota.h5", "show quota.h5:b1/pt2 --model", "show regions.h5"]
)
def test_looking_imports_nothing_slow(run, quota, line):
    shutil.copy(Path(__file__).parents[1] / "compatibility" / "version1_regions.h5", "regions.h5")
    with child(line, "-X", "importtime") as process:
        imported = {row.split("|")[-1].strip().partition(".")[0] for row in process.communicate()[1].splitlines()}
        assert process.returncode == 0
    assert "click" in imported
    assert not imported & {"numba", "sympy", "scipy", "matplotlib"}
