"""Branches of cycles: of an ODE beside AUTO-07p, and of the Brusselator on fine meshes.

The ODE is the enzyme model of AUTO's demo plp, whose family joins two Hopf points by way of two folds. Each side's time
is that of the steady states and of the family; AUTO's includes compiling the equations, and contfish's does not.
The error is that of the folds that each finds, against AUTO's on 300 intervals. The Brusselator's is that of
the last period, against a coarse mesh of a high degree.
"""

import os
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from timing import Row, Timed, apart, duration, growth, note, of_process, race

import contfish as cf
from peers import with_auto

FOLDS = np.array([2.7596874555, 5.0078397608])
SQUARE = {"shape": "rectangle", "y": [0, 1]}


def enzyme() -> cf.Model:
    uptake = "rho * s * a / (1 + s + 0.1 * s^2)"
    states = {
        "s": {"rate": f"110 - s - {uptake}", "guess": 45},
        "a": {"rate": f"0.2 * (500 - a) - {uptake}", "guess": 178},
    }
    return cf.Model(parameters={"rho": 2}, states=states)


def error(folds: Sequence[float]) -> float:
    return max(float(np.abs(fold / FOLDS - 1).min()) for fold in folds)


def by_auto() -> Timed:
    """With the demo's own steps and mesh. It is stopped as it nears the second Hopf point."""
    steady = {"NDIM": 2, "IPS": 1, "ICP": [1], "ISP": 1, "DS": 0.1, "DSMAX": 3, "UZSTOP": {1: 6}}
    periodic = steady | {"IPS": 2, "IRS": "'HB1'", "ICP": [1, 11], "NTST": 20, "NCOL": 4}
    periodic |= {"UZR": {1: 4.7}, "STOP": ["UZ2"]}
    source = Path(__file__).with_name("auto") / "enzyme.f90"
    with tempfile.TemporaryDirectory() as name:
        folder, options = Path(name), {"cwd": name, "check": True, "capture_output": True, "text": True}

        def run() -> None:
            subprocess.run(
                ["gfortran", "-O", "-fopenmp", source, *with_auto.OBJECTS.glob("*.o"), "-o", "auto"], **options
            )
            for constants in (steady, periodic):
                if constants is periodic:
                    (folder / "fort.8").rename(folder / "fort.3")
                text = "".join(f"{key} = {value}\n" for key, value in (with_auto.COMMON | constants).items())
                subprocess.run([folder / "auto"], input=text, env=os.environ | {"OMP_NUM_THREADS": "1"}, **options)

        seconds = of_process(run)
        lines = [line.split() for line in (folder / "fort.7").read_text().splitlines()]
    return Timed(
        seconds, error([float(line[4]) for line in lines if line and line[0] != "0" and int(line[2]) % 10 == 5])
    )


def brusselator(domain: dict[str, object], most: int = 2000) -> tuple[int, int, float]:
    """The unknowns, the points and the last period of the family from the first Hopf point."""
    ends = (0.7, 0.73) if "y" in domain else (0.5, 0.6)
    (family,) = cf.cycles(cf.Model(extends="brusselator", domain=domain), "L", ends, max_points=most)
    return family[-1].u.size, len(family), family[-1].period


def rows(tiny: bool) -> Iterator[Row]:
    model = enzyme()
    contenders = {"contfish": lambda: error([fold["rho"] for fold in cf.cycles(model, "rho", (2, 6))[0].folds])}
    if not tiny and with_auto.installed():
        contenders["AUTO-07p"] = by_auto
    yield from race("A family of ODE cycles, with two folds", contenders, 0 if tiny else 5)
    if tiny:
        return
    small, large = (apart(brusselator, {"elements": count}, warming=({"elements": 2}, 2)) for count in (13, 126))
    plane = apart(brusselator, SQUARE | {"elements": 13}, warming=(SQUARE | {"elements": 6}, 2))
    for cost, domain in ((large, {"elements": 4, "degree": 12}), (plane, SQUARE | {"elements": 2, "degree": 7})):
        unknowns, points, period = cost.result
        missed = abs(period / brusselator(domain)[2] - 1)
        note(f"{points} cycles of {unknowns} unknowns; the period has an error of {missed:.0e}.")
    yield growth("Cycles of the Brusselator at 2,018 unknowns", small, large)
    yield Row("The same on a square, at 5,618 unknowns", f"{duration(plane.seconds)}, {plane.peak / 1e6:,.0f} MB")
