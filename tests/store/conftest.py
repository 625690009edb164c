import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

PRELUDE = """
import os, signal, sys
from samples import *

file = sys.argv[1]

def die(*arguments):
    os.kill(os.getpid(), signal.SIGKILL)

def pause():
    print("paused", flush=True)
    sys.stdin.readline()
"""


@pytest.fixture
def file(tmp_path):
    return tmp_path / "results.h5"


@pytest.fixture
def child(file):
    """Start a script in another process. It has the samples, `file`, `die()` and `pause()`."""
    started = []

    def start(script):
        search = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})"
        command = [sys.executable, "-c", search + PRELUDE + textwrap.dedent(script), str(file)]
        started.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()
