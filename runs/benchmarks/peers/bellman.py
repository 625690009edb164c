"""Bellman's equation for a stock with shocks, beside QuantEcon's `DiscreteDP`: pip install quantecon

The problem is Brock and Mirman's with a lognormal factor, whose value is known. The peer has an even grid in the
logarithm of the stock, over a range that is chosen for it, and its actions are the escapements on that grid. The next
stock is shared between its two neighbouring nodes, at Gauss–Hermite points. Its time includes building these arrays,
and it gets the smallest grid that is accurate enough and the faster of its two methods.
"""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp
from timing import Row, installed, race

import contfish as cf

A, BETA, SIGMA, START = 0.5, 1 / 1.05, 0.2, 0.8
SHARE = 1 - A * BETA
VALUE = np.log(START) / SHARE + (np.log(SHARE) + A * BETA * np.log(A * BETA) / SHARE) / (1 - BETA)
MODEL = cf.Model(
    shocks=["eps"],
    states={"x": {"next": f"(x - h)^{A} * exp({SIGMA} * eps)", "min": 0, "initial": START}},
    controls={"h": {"min": 0}},
    objective={"profit": "log(h)", "discount": 1 / BETA - 1},
)
GRIDS = [round(25 * 2 ** (k / 2)) for k in range(15)]


def ours(tolerance: float) -> float:
    return abs(cf.hjb(MODEL, tolerance=tolerance).value / VALUE - 1)


def theirs(nodes: int, method: str = "policy_iteration") -> float:
    from quantecon.markov import DiscreteDP

    first = round(0.75 * nodes)
    spacing = 3.0 / first
    y = np.log(START) + spacing * (np.arange(nodes) - first)
    shocks, chances = np.polynomial.hermite_e.hermegauss(5)
    places = np.clip((A * y[:, None] + SIGMA * shocks - y[0]) / spacing, 0, nodes - 1.001)
    below, rows = places.astype(int), np.repeat(np.arange(nodes), 2 * len(shocks))
    weights = np.hstack([(1 + below - places) * chances, (places - below) * chances]) / chances.sum()
    following = sp.csr_matrix((weights.ravel(), (rows, np.hstack([below, below + 1]).ravel())), (nodes, nodes))
    states, left = np.tril_indices(nodes)
    rewards = np.log(np.maximum(np.exp(y[states]) - np.exp(y[left]), 1e-9))
    solution = DiscreteDP(rewards, following[left], BETA, states, left).solve(method, epsilon=1e-7)
    return abs(solution.v[first] / VALUE - 1)


def seconds(nodes: int, method: str) -> float:
    start = time.process_time()
    theirs(nodes, method)
    return time.process_time() - start


def rows(tiny: bool) -> Iterator[Row]:
    job, contfish = "Bellman's equation, a stock with shocks", {"contfish": partial(ours, 1e-4)}
    if tiny or not installed("quantecon"):
        yield from race(job, contfish, 0 if tiny else 5)
        return
    for wanted, level in ((ours(1e-4), "equal errors"), (1e-4, "the peer only to the tolerance")):
        nodes = next((nodes for nodes in GRIDS if theirs(nodes) <= wanted), GRIDS[-1])
        method = min(("policy_iteration", "modified_policy_iteration"), key=partial(seconds, nodes))
        peer = f"`DiscreteDP`, {nodes} nodes"
        yield from race(f"{job}, {level}", {**contfish, peer: partial(theirs, nodes, method)}, 3)
