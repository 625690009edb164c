"""Run the command line in this process, in an empty folder."""

import json
import shlex
import shutil
from dataclasses import dataclass

import pytest

from contfish.cli import main


@dataclass(frozen=True)
class Run:
    status: int
    out: str
    err: str

    @property
    def document(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line):
        return Run(main(shlex.split(line)), *capsys.readouterr())

    return command


@pytest.fixture(scope="session")
def quota_original(tmp_path_factory):
    file = tmp_path_factory.mktemp("stored") / "quota.h5"
    assert main(["trace", "logistic_quota", "--vary", "u=0.05:0.3", "--at", "u=0.15", "-o", str(file)]) == 0
    assert main(["states", "logistic_quota", "-o", str(file)]) == 0
    return file


@pytest.fixture
def quota(quota_original, tmp_path):
    """quota.h5, of x' = r x (1 − x/M) − u with r = 0.8 and M = 1: the branch b1, and at u = 0.15 the states s1."""
    return shutil.copy(quota_original, tmp_path / "quota.h5")
