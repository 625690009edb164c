"""Pass a border of a family: a cycle at which it gains or loses crossings of a threshold, or two change their order."""

from collections.abc import Iterator
from contextlib import suppress
from typing import cast

import numpy as np

from contfish.continuation.curve import Curve
from contfish.continuation.system import Node, Place, Problem, Rejected
from contfish.periodic.crossings import landed
from contfish.periodic.orbit import Orbit
from contfish.periodic.system import CycleSystem
from contfish.periodic.timemesh import PeriodMesh

CLOSE = 3e-4
"""Two crossings that would meet within this length of the branch are taken to."""

_HOPS = (1e-5, 1e-4, 1e-3)  # lengths along the tangent at which the far side is sought, the shortest first


def beyond(problem: CycleSystem, node: Node, sizes: np.ndarray) -> Place | None:
    """A cycle close to the node, with another pattern of crossings, and the direction away from the border."""
    assert problem.crossings is not None
    for guess in _guesses(problem, node, sizes):
        other = problem.anew(guess.flow, landed(guess), guess)
        assert other.crossings is not None
        if other.crossings.pattern != problem.crossings.pattern:
            with suppress(Rejected):
                return _departure(other, guess, sizes, node.p)
    return None


def _guesses(problem: CycleSystem, node: Node, sizes: np.ndarray) -> Iterator[Orbit]:
    """Guesses for the far side, along the tangent: where a cycle leaves a threshold, that without those crossings."""
    assert problem.crossings is not None
    orbit = problem.orbit(node.u, node.p)
    wait, pair = problem.crossings.closing(orbit, node.tangent[:-1])
    hops = [sign * hop for hop in _HOPS for sign in (1, -1)]
    if wait < CLOSE and problem.crossings.graze(pair):
        mesh = orbit.mesh
        kept = mesh.breaks[:-1][~_between(pair, mesh)]
        anchors = mesh.anchors[~np.isin(mesh.anchored_breaks, pair)]
        problem = problem.anew(orbit.flow, PeriodMesh(np.append(kept, kept[0] + 1), mesh.points, anchors), orbit)
        try:
            node = _linearized(problem, orbit, sizes)[1]
        except Rejected:
            return
    elif wait < CLOSE:
        hops = [2 * wait + hop for hop in (0.0, *_HOPS)]
    for hop in hops:
        x = node.x + hop * node.tangent
        if problem.settings.limits.clip(x[-1]) == x[-1]:
            yield _without_overlaps(problem.orbit(x[:-1], float(x[-1])))


def _between(pair: np.ndarray, mesh: PeriodMesh) -> np.ndarray:
    """Whether each element lies on the way from one vertex to the other."""
    count = mesh.elements
    return (np.arange(count) - pair[0]) % count < (pair[1] - pair[0]) % count


def _without_overlaps(orbit: Orbit) -> Orbit:
    """Leave out the elements whose durations have become negative. Their neighbours meet halfway."""
    vertices, lasting = orbit.mesh.breaks, orbit.mesh.lengths > 0
    ends = vertices[1:][lasting]
    starts = (vertices[:-1][lasting] + np.append(ends[-1] - 1, ends[:-1])) / 2
    mesh = PeriodMesh(np.append(starts, starts[0] + 1), orbit.mesh.points)
    return Orbit(orbit.flow, mesh, orbit.y[lasting].reshape(len(mesh.times), -1), orbit.period)


def _linearized(problem: CycleSystem, orbit: Orbit, sizes: np.ndarray) -> tuple[Curve, Node]:
    """The curve and its node at the problem's own reference, which is this orbit."""
    curve = Curve(problem, problem.settings.limits, sizes[problem.fields])
    return curve, curve.node(problem.placed(orbit), curve.along_parameter())


def _departure(problem: CycleSystem, guess: Orbit, sizes: np.ndarray, border: float) -> Place:
    """Solve for a cycle beyond the border, and head away from it. Two crossings that have just parted go on parting."""
    curve, node = _linearized(problem, guess, sizes)
    assert problem.crossings is not None
    orbit, closing = problem.orbit(node.u, node.p), problem.crossings.closing
    wait, pair = min((closing(orbit, sign * node.tangent[:-1]) for sign in (1, -1)), key=lambda each: each[0])
    direction = node.tangent
    if parting := wait < 0.05:
        between = _between(pair, problem.mesh)
        direction = np.concatenate([np.zeros(len(node.x) - len(between) - 2), between, [0.0, 0.0]])
    node = curve.solved(node.x, direction)
    behind, here, ahead = (problem.margin(node.x + h * node.tangent, curve.scale) for h in (-1e-6, 0.0, 1e-6))
    if not here > 0:
        raise Rejected
    upright = abs(node.tangent[-1]) < 1e-4 * curve.scale[-1]
    onward = parting or (ahead > behind if upright else (node.p - border) * node.tangent[-1] > 0)
    return Place(cast(Problem, problem), node.x, node.tangent if onward else -node.tangent)
