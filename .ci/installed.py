"""Check an installed contfish: the README's example runs, and each extra works or is named as missing.

The arguments are the extras that are installed. `--list` prints those that there are.
"""

import contextlib
import importlib.util
import io
import json
import math
import re
import shlex
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = [name for name in PROJECT["optional-dependencies"] if name not in ("test", "lint")]


def contfish(line: str) -> str:
    command = [Path(sys.executable).with_name("contfish"), *shlex.split(line, comments=True)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def readme(language: str) -> list[str]:
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / "README.md").read_text(encoding="utf-8"))


def check_example() -> None:
    Path("lake.toml").write_text(readme("toml")[0], encoding="utf-8")
    for line in "".join(readme("sh")).splitlines():
        if line.startswith("contfish "):
            contfish(line.removeprefix("contfish "))
    (code,) = readme("python")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, {})
    for found, shown in zip(printed.getvalue().split(), code.rpartition("#")[2].split(), strict=True):
        assert math.isclose(float(found), float(shown), rel_tol=1e-5), (found, shown)


def check_data_files() -> None:
    """The catalogue and the report's script and styles are not Python, and so could be left out of a wheel."""
    (branch,) = json.loads(contfish("trace coastal_bistable --vary rho=0.001:0.2 -o coast.h5 --json"))["branches"]
    folds = sorted(event["parameters"]["rho"] for event in branch["events"] if event["kind"] == "fold")
    assert [round(rho, 7) for rho in folds] == [0.0041098, 0.0792863], folds
    assert len(json.loads(contfish("list --json"))["models"]) == len(list((ROOT / "problems").glob("*.toml")))
    contfish("report coast.h5 -o coast.html")


def use_pandas(installed: bool) -> None:
    with cf.open("coast.h5") as stored:
        assert len(stored["b1"].to_pandas()) == len(stored["b1"])


def use_mesh(installed: bool) -> None:
    with cf.open("coast.h5") as stored:
        cf.export(stored["b1/pt1"], "point.vtu")
    assert "<VTKFile" in Path("point.vtu").read_text(encoding="utf-8")


def use_dask(installed: bool) -> None:
    with contextlib.ExitStack() as stack:
        scheduler = "inproc://unused"
        if installed:
            from distributed import LocalCluster

            local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            scheduler = stack.enter_context(LocalCluster(n_workers=1, **local)).scheduler_address
        cases = cf.sweep(cf.steady_states, cf.load("lake.toml"), over={"b": [0.6, 0.65]}, scheduler=scheduler)
    assert [case.status for case in cases] == ["done"] * 2


def check_extra(name: str, installed: bool) -> None:
    if name == "fast":  # it only saves time, so nothing is refused without it
        assert bool(importlib.util.find_spec("pymetis")) == installed
        return
    use = {"pandas": use_pandas, "mesh": use_mesh, "dask": use_dask}[name]
    try:
        use(installed)
    except ImportError as error:
        if installed or f'pip install ".[{name}]"' not in str(error):
            raise
    else:
        assert installed, f"{name} works without its extra"


if __name__ == "__main__":
    if sys.argv[1:] == ["--list"]:
        print(*EXTRAS)
        sys.exit()
    import contfish as cf

    assert Path(cf.__file__).is_relative_to(sys.prefix), cf.__file__
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        check_example()
        check_data_files()
        for name in EXTRAS:
            check_extra(name, name in sys.argv[1:])
    print(f"{Path(sys.prefix).name}, with {', '.join(sys.argv[1:]) or 'no extra'}: passed")
