"""Run AUTO-07p on the equations in auto/. Its time is that of the whole process, compiled beforehand."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from timing import note, of_process

OBJECTS = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p")) / "lib"
COMMON = {"ILP": 1, "JAC": 1, "IID": 0, "NPR": 0, "NMX": 1000, "DSMIN": 1e-6, "EPSL": 1e-9, "EPSU": 1e-9, "EPSS": 1e-7}


class Run(NamedTuple):
    seconds: float
    table: list[list[float]]
    """For each point, AUTO's number for its type, and then its columns."""

    def parameters_of(self, kind: int) -> list[float]:
        return [row[1] for row in self.table if row[0] == kind]


def installed() -> bool:
    if shutil.which("gfortran") and (OBJECTS / "main.o").exists():
        return True
    note("Skipped: AUTO-07p, which needs Debian's auto-07p or AUTO_DIR, and gfortran.")
    return False


class Program:
    def __init__(self, name: str, **constants: object) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self._constants = "".join(f"{key} = {value}\n" for key, value in (COMMON | constants).items())
        source = Path(__file__).with_name("auto") / f"{name}.f90"
        command = ["gfortran", "-O3", "-fopenmp", source, *OBJECTS.glob("*.o"), "-o", "auto"]
        subprocess.run(command, cwd=self._folder.name, check=True)

    def run(self) -> Run:
        folder = Path(self._folder.name)
        options = {"cwd": folder, "env": os.environ | {"OMP_NUM_THREADS": "1"}, "capture_output": True, "text": True}
        seconds = of_process(lambda: subprocess.run([folder / "auto"], input=self._constants, check=True, **options))
        lines = map(str.split, (folder / "fort.7").read_text().splitlines())
        return Run(seconds, [[float(line[2]), *map(float, line[4:])] for line in lines if line and line[0] != "0"])
