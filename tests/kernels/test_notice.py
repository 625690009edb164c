import subprocess
import sys

from contfish.kernels.notice import NOTICE

SCRIPT = """
import sys
import numba
from contfish.kernels.notice import announce_compiling

def compile_a_loop(module, terminal):
    loop = lambda: 1
    loop.__module__, sys.stderr.isatty = module, lambda: terminal
    announce_compiling()
    numba.njit(loop)()
    print("compiled", file=sys.stderr)

compile_a_loop("contfish.linear", terminal=False)
compile_a_loop("contfish_user", terminal=True)
compile_a_loop("contfish.linear", terminal=True)
compile_a_loop("contfish.linear", terminal=True)
"""


def test_compiling_is_announced_once_and_only_on_a_terminal():
    """In a process of its own, since this one may have been told already."""
    said = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True).stderr
    assert said.splitlines() == ["compiled", "compiled", NOTICE, "compiled", "compiled"]
