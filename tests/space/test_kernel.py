"""The cache of kernels, seen from new processes."""

import os
import subprocess
import sys

import contfish as cf
from contfish.space.kernel import kernel_for

PROGRAM = """
import sys, numpy, contfish
from contfish.space.meshing import first_space
model = contfish.Model(parameters={"a": 3}, states={"v": {"rate": "a * v^2"}})
print(first_space(model.spec).at({}).residual(numpy.array([2.0]))[0], "sympy" in sys.modules)
"""


def run(cache):
    environment = {**os.environ, "CONTFISH_CACHE": str(cache)}
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def test_a_warm_run_needs_no_sympy_and_a_damaged_entry_is_made_anew(tmp_path):
    assert [run(tmp_path), run(tmp_path)] == ["12.0 True", "12.0 False"]
    (source,) = tmp_path.glob("kernels/*.py")
    source.write_text(source.read_text().replace("p[0]", "7.0"))
    assert run(tmp_path) == "12.0 True"
    for compiled in tmp_path.glob("kernels/__pycache__/*"):
        compiled.write_bytes(compiled.read_bytes()[:50])
    assert [run(tmp_path)[:4], run(tmp_path)] == ["12.0", "12.0 False"]


def test_a_cache_that_cannot_be_made_does_no_harm(tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path / "file") == "12.0 True"


def test_parameters_and_meshes_share_a_kernel():
    model = cf.load("coastal_linear")
    other = cf.Model(extends=model, parameters={"alpha": 0.5, "l": 3}, domain={"elements": 2})
    assert kernel_for(model.spec) == kernel_for(other.spec)
