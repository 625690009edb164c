"""A script that reads `--json` keeps working: no key that is listed in documents.txt may go.

Those are the keys that the manual shows. `python tests/compatibility/test_documents.py` prints the present ones.
"""

import io
import json
import shlex
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from contfish.cli import main

STORED = shlex.quote(str(Path(__file__).with_name("version1.h5")))
COMMANDS = {
    "states": "states shallow_lake",
    "trace": "trace logistic_quota --vary u=0.05:0.3",
    "curve": "curve logistic_quota --follow fold --vary u=0.05:0.3 --vary r=0.79:0.81",
    "path": "path shallow_lake --set b=0.8 --from P=1",
    "reachable": "reachable multispecies --tolerance 1e-2",
    "skiba": "skiba shallow_lake --from P=0.8 --until P=0.83 --tolerance 1e-3",
    "hjb": "hjb halibut --tolerance 1e-2",
    "density": "density logistic_noise",
    "simulate": "simulate logistic_quota --time 1",
    "tune": "tune logistic_quota --vary u=0.1:0.15 --maximize h --time 1 --tolerance 1e-3",
    "check": "check coastal_logistic_published",
    "sweep": "sweep states logistic_quota --over u=0.1 --workers 0",
    "list": "list",
    "list-file": f"list {STORED}",
    "show": f"show {STORED} --points",
    "show-cycles": f"show {STORED}:b3",
    "diff": f"diff {STORED}:b1 {STORED}:b2",
    "export": f"export {STORED} --format",
}
FREE = {"parameters", "values", "final", "ranges", "outline", "inputs", "origins", "start", "settings", "tables"}
FREE |= {"fields", "profiles", "series", "switches", "checks"}
"""The keys within these are a model's names, or depend on it."""


def keys(document, place):
    if isinstance(document, list):
        return {key for entry in document for key in keys(entry, place)}
    if not isinstance(document, dict):
        return set()
    inner = (keys(entry, f"{place}.{name}") for name, entry in document.items() if name not in FREE)
    return {f"{place}.{name}" for name in document}.union(*inner)


def present(name):
    with redirect_stdout(io.StringIO()) as out:
        main([*shlex.split(COMMANDS[name]), "json" if name == "export" else "--json"])
    return keys(json.loads(out.getvalue()), name)


@pytest.mark.parametrize("name", COMMANDS)
def test_no_listed_key_has_gone(name):
    lines = Path(__file__).with_name("documents.txt").read_text(encoding="utf-8").splitlines()
    listed = {line for line in lines if line.startswith(f"{name}.")}
    assert listed
    assert listed <= present(name)


if __name__ == "__main__":
    print("\n".join(key for name in COMMANDS for key in sorted(present(name))))
