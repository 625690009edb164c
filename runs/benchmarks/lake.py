"""Canonical paths on regions, as they grow, and beside a forward simulation on the same mesh and time grid."""

import time
import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from timing import Cost, Row, apart, duration, growth

import contfish as cf
from contfish.api.problems.simulations import setup_of
from contfish.linear.matrices import as_matrix
from contfish.simulation.flow import Flow
from contfish.space.meshing import first_space

LARGE, SMALL, TINY = {"elements": 5136, "degree": 3}, {"elements": 321, "degree": 3}, {"elements": 321, "degree": 1}
STRIP = {"shape": "rectangle", "y": [0, 5], "elements": [20, 6], "degree": 4}

_NODES = np.array([4 - 6**0.5, 4 + 6**0.5, 10]) / 10  # of Radau IIA
_POWERS = np.vander(_NODES, increasing=True)
_SLOPES = np.linalg.inv((_POWERS * _NODES[:, None] / [1, 2, 3]) @ np.linalg.inv(_POWERS))


def simulated(model: cf.Model, start: dict[str, Any], path: cf.Path) -> float:
    """One step of Radau IIA for each of the path's time elements. Returns how far the last mean stock is off."""
    setup = setup_of(model, start, None, path._record)
    flow = Flow(setup, first_space(setup.spec), 1e-6)
    mass, u, (rates, modes) = flow.mass.sparse(), setup.initial.unknowns(flow), np.linalg.eig(_SLOPES)
    real, upper, lower = np.argsort(rates.imag)[[1, 2, 0]]
    for begin, end in pairwise(path._record.arrays["breaks"]):
        h, jacobian, stages = end - begin, flow.jacobian(u, begin).sparse(), np.zeros((3, len(u)))
        first, second = (as_matrix(rate / h * mass - jacobian) for rate in (rates[real].real, rates[upper]))
        for _ in range(20):
            misses = flow.residuals(u + stages, begin + h * _NODES) - (mass @ (_SLOPES @ stages).T).T / h
            steps = np.linalg.inv(modes) @ misses
            steps[real], steps[upper] = first.solve(steps[real].real.copy()), second.solve(steps[upper])
            steps[lower] = steps[upper].conj()
            stages += (change := (modes @ steps).real)
            if np.abs(change).max() < 1e-6 * np.abs(u).max():
                break
        u = u + stages[-1]
    return abs((mass @ u).sum() / flow.length / path["v"][-1] - 1)


def timed(name: str, domain: dict[str, Any], guess: str, start: dict[str, Any]) -> dict[str, float]:
    """The target is not timed, but it counts for the memory."""
    warnings.simplefilter("ignore", cf.ResultWarning)
    model = cf.Model(extends=name, domain=domain, states={"v": {"guess": guess}})
    rho = model.parameters["rho"]
    target = cf.trace(model, "rho", (rho, 2 * rho), max_points=1)[0]
    before = time.process_time()
    path = cf.canonical_path(target, start)
    between = time.process_time()
    gap = simulated(model, start, path)
    nodes, effort = len(path._record.arrays["nodes"]), path["k"]
    seconds = {"path": between - before, "simulation": time.process_time() - between}
    return {**seconds, "nodes": nodes, "error": path.error, "gap": gap, "wait": path.t[np.argmax(effort > 0)]}


def on_lake(domain: dict[str, Any]) -> dict[str, float]:
    return timed("coastal_lake", domain, "1", {"v": 1.5})


def waiting(domain: dict[str, Any]) -> dict[str, float]:
    return timed("coastal_bistable", domain, "0.5 + x / 20", {"v": "0.6 + 0.02 * cos(pi * y / 5)"})


def against_simulation(job: str, found: dict[str, float]) -> Row:
    ours = f"{duration(found['path'])}, error {found['error']:.0e}"
    theirs = f"{duration(found['simulation'])}, ends {found['gap']:.0e} off"
    ratio = f"costs {found['path'] / found['simulation']:.1f} of them"
    return Row(f"{job}, {found['nodes']:,} nodes", ours, "one forward simulation", theirs, ratio)


def rows(tiny: bool) -> Iterator[Row]:
    if tiny:
        yield against_simulation("A path on the lake", on_lake(TINY))
        return
    small, large = (apart(on_lake, domain, warming=(TINY,)) for domain in (SMALL, LARGE))
    yield against_simulation("A path on the lake", large.result)
    sizes = (f"{cost.result['nodes']:,}" for cost in (large, small))
    costs = (Cost(cost.result["path"], cost.peak, None) for cost in (small, large))
    yield growth("A path on the lake, {} nodes against {}".format(*sizes), *costs)
    found = apart(waiting, STRIP).result
    yield against_simulation(f"A bistable path that waits until t = {found['wait']:.2g}", found)
