"""Bratu's problem on the unit square, with quadratic elements and stability, through the fold to max u = 2.

Pyoomph takes about 20 points, and has MKL's Pardiso. Contfish takes its own steps, estimates each point's error on a
finer mesh, and is denied its extra `fast`. The error is that of the fold.
"""

from collections.abc import Iterator
from unittest.mock import patch

from timing import Row, installed, race

import contfish as cf

EXACT_FOLD = 6.808124423


def traced(elements: int) -> cf.Branch:
    domain = {"shape": "rectangle", "y": [0, 1], "elements": elements, "degree": 2}
    with patch("contfish.linear.sparse.planning.has_metis", lambda: False):
        return cf.trace(cf.Model(extends="bratu", domain=domain), "lambda", (0, 8), stop="u.max > 2")


def compared(elements: int, peers: bool, rounds: int) -> list[Row]:
    contenders = {"contfish": lambda: abs(traced(elements).folds[0]["lambda"] / EXACT_FOLD - 1)}
    if peers:
        from peers.with_pyoomph import Bratu

        peer = Bratu(2, elements)
        contenders["pyoomph"] = lambda: abs(peer.events(0.097, lambda u, _: u.max() > 2)[0] / EXACT_FOLD - 1)
    return race(f"Bratu 2D, {(2 * elements - 1) ** 2:,} unknowns", contenders, rounds)


def rows(tiny: bool) -> Iterator[Row]:
    if tiny:
        yield from compared(12, False, 0)
        return
    peers = installed("pyoomph")
    yield from compared(64, peers, 3)
    yield from compared(128, peers, 0)
