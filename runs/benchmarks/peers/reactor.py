"""The stirred tank with p2 = 14 and p3 = 2, from p1 = 0 to 0.2 in about 55 points, with its folds and Hopf point.

The error is the greatest of theirs, against closed forms. AUTO's time includes the start of its process.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from timing import Row, Timed, installed, race

import contfish as cf
from peers import with_auto


def error(events: Sequence[float]) -> float:
    """With x = u1, the states have p1 = x e^(−14x/3) / (1 − x). Folds have 14x(1 − x) = 3, and the trace of the
    Jacobian vanishes where 14x² − 17x + 4 = 0 with x the greater root."""
    x = np.append(np.roots([-14, 14, -3]), np.roots([14, -17, 4]).max())
    return float(np.abs(np.sort(events) / np.sort(x * np.exp(-14 * x / 3) / (1 - x)) - 1).max())


def traced(model: cf.Model) -> cf.Branch:
    return cf.trace(model, "p1", (0, 0.2))


def rows(tiny: bool) -> Iterator[Row]:
    model = cf.load("reactor", p2=14, p3=2)
    contenders = {"contfish": lambda: error([event["p1"] for event in traced(model).events])}
    if not tiny and installed("pyoomph"):
        from peers.with_pyoomph import Reactor

        peer = Reactor()
        contenders["pyoomph"] = lambda: error(peer.events(0.082, lambda _, p: p > 0.2))
    if not tiny and with_auto.installed():
        program = with_auto.Program("reactor", NDIM=2, IPS=1, ICP=[1], ISP=2, DS=0.085, DSMAX=0.085, UZSTOP={1: 0.2})

        def auto() -> Timed:
            run = program.run()
            return Timed(run.seconds, error(run.parameters_of(2) + run.parameters_of(3)))

        contenders["AUTO-07p"] = auto
    yield from race("`reactor`, with folds and Hopf point", contenders, 0 if tiny else 15)
