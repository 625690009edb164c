"""The cache of kernels, seen from new processes."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import contfish as cf
from contfish.kernels.kernel import kernel_for

PROGRAM = """
import sys, numpy, contfish
from contfish.space.meshing import first_space
model = contfish.Model(parameters={"a": 3}, states={"v": {"rate": "a * v^2"}})
print(first_space(model.spec).at({}).residual(numpy.array([2.0]))[0], "sympy" in sys.modules)
"""


def run(cache, folder=None, **variables):
    environment = {**os.environ, "CONTFISH_CACHE": str(cache), **variables}
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def test_a_warm_run_needs_no_sympy_and_a_damaged_entry_is_made_anew(tmp_path):
    assert [run(tmp_path), run(tmp_path)] == ["12.0 True", "12.0 False"]
    (entry,) = tmp_path.glob("kernels/*")
    sound = entry.read_bytes()
    for damaged in (sound[:50], sound[:200] + bytes([sound[200] ^ 1]) + sound[201:]):
        entry.write_bytes(damaged)
        assert run(tmp_path) == "12.0 True"
        assert entry.read_bytes() == sound


def test_a_cache_that_cannot_be_made_does_no_harm(tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path / "file") == "12.0 True"


def test_processes_may_fill_the_cache_at_once(tmp_path):
    with ThreadPoolExecutor() as pool:
        assert [answer[:4] for answer in pool.map(run, [tmp_path] * 2)] == ["12.0"] * 2
    assert run(tmp_path) == "12.0 False"


@pytest.mark.slow
def test_an_install_that_cannot_be_written_works_and_takes_no_kernel_of_another_release(tmp_path):
    """A file in the place of a folder stops even an administrator."""
    install, cache, blocked = tmp_path / "contfish", tmp_path / "cache", tmp_path / "blocked"
    shutil.copytree(Path(cf.__file__).parent, install, ignore=shutil.ignore_patterns("__pycache__"))
    for path in (blocked, *(module.with_name("__pycache__") for module in install.rglob("__init__.py"))):
        path.touch()
    with open(install / "model" / "layout.py", "a") as layout:
        layout.write("# another release\n")
    run(cache)
    assert run(cache, tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked), NUMBA_CACHE_DIR="") == "12.0 True"
    assert len([*cache.glob("kernels/*")]) == 2
    assert any(cache.glob("kernels_*/calling.*.nbi"))


def test_parameters_and_meshes_share_a_kernel():
    model = cf.load("coastal_linear")
    other = cf.Model(extends=model, parameters={"alpha": 0.5, "l": 3}, domain={"elements": 2})
    assert kernel_for(model.spec) == kernel_for(other.spec)


@pytest.mark.slow
def test_a_first_run_compiles_its_loops_from_their_callers(tmp_path):
    """In a test session, other tests have compiled the inner loops before. A user's first search has not."""
    caches = dict.fromkeys(("CONTFISH_CACHE", "NUMBA_CACHE_DIR"), str(tmp_path))
    command = [sys.executable, "-m", "contfish", "trace", "coastal_bistable", "--vary", "rho=0.05:0.1"]
    done = subprocess.run(command, env=os.environ | caches, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    assert "fold" in done.stdout
