"""Reach a start by moving it along a straight line from the target's own state, through any folds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from contfish.continuation.curve import Curve, Range
from contfish.continuation.stepping import Stalled, StepControl, follow
from contfish.continuation.system import Node, Rejected
from contfish.control.system import PathSystem, Trajectory
from contfish.control.target import Target
from contfish.control.timemesh import TimeMesh
from contfish.space.initial import Initial

SHARES = Range(0.0, 1.0)
_ACCURACY = 1e-4
_ROUGHNESS = 2e-3  # what a new mesh aims at; it is renewed at five times this
_DISTANCE = 0.02
_MOST_FOLDS = 6
_MOST_STEPS = 400


@dataclass(frozen=True)
class Shortfall:
    share: float
    """The furthest that the start was moved."""
    cause: str


def continue_start(target: Target, initial: Initial, say: Callable[[float], None]) -> Trajectory | Shortfall:
    """The path is rough: it is the first guess for an accurate one."""
    system = PathSystem(target, initial, _first_mesh(target))
    path = Trajectory(system, np.tile(target.u, 3 * system.mesh.elements), 0.0)
    control, watch = StepControl(length=0.5, longest=1.5, turn=0.3), _Watch(system.mesh)
    curve = curve_of(path, _ACCURACY)
    try:
        node = curve.node(np.append(path.u, 0.0), curve.along_parameter())
        while True:
            for node in follow(curve, node, control):  # noqa: B020
                path = Trajectory(path.system, node.u, node.p)
                say(node.p)
                if cause := watch.hopeless(path, node):
                    return Shortfall(watch.furthest, cause)
                if path.roughness.max() > 5 * _ROUGHNESS or path.distance > _DISTANCE:
                    break
            else:
                return path if node.p == 1 else Shortfall(watch.furthest, "it turned back to the target's own state")
            path, curve, node = _remeshed(path, node)
            if node.p == 1 and path.distance <= _DISTANCE:
                return path
    except (Stalled, Rejected):
        return Shortfall(watch.furthest, "no step converged beyond that")


def curve_of(path: Trajectory, accuracy: float) -> Curve:
    return Curve(path.system, SHARES, np.tile(path.sizes, len(path.rows)), accuracy)


def lengthened(path: Trajectory, mesh: TimeMesh, distance: float) -> TimeMesh:
    """A mesh long enough for the slowest mode to bring the path within this distance of the target."""
    target = path.system.target
    if path.distance <= distance:
        return mesh
    return mesh.extended(mesh.horizon + np.log(path.distance / distance) / -target.rates[0].real, _longest(target))


def _first_mesh(target: Target) -> TimeMesh:
    slowest, fastest = -target.rates[0].real, np.abs(target.rates).max()
    longest = _longest(target)
    return TimeMesh.graded(min(max(3 / fastest, 1e-4 / slowest), 0.3 * longest), longest, 6 / slowest)


def _longest(target: Target) -> float:
    """An element that still follows the slowest mode, even if that oscillates."""
    return max(2 / abs(target.rates[0]), 0.03 / -target.rates[0].real)


def _remeshed(path: Trajectory, node: Node) -> tuple[Trajectory, Curve, Node]:
    """The same point of the homotopy on a mesh that suits it. A gentler change is tried if that fails."""
    parts = np.clip(np.cbrt(path.roughness / _ROUGHNESS), 0.6, 4.0)
    ahead = Trajectory(path.system, node.u + 1e-6 * node.tangent[:-1], node.p + 1e-6 * node.tangent[-1])
    old = path.system.mesh
    for mesh in (old.redistributed(parts), old.divided(np.ceil(parts).astype(int))):
        system = path.system.on(lengthened(path, mesh, _DISTANCE / 10) if path.distance > _DISTANCE / 2 else mesh)
        guess = path.carried(system)
        direction = np.append((ahead.carried(system) - guess) / 1e-6, node.tangent[-1])
        curve = curve_of(Trajectory(system, guess, node.p), _ACCURACY)
        try:
            x = np.append(guess, node.p)
            moved = curve.solved_at(x, 1.0, direction) if node.p == 1 else curve.solved(x, direction)
        except Rejected:
            continue
        return Trajectory(system, moved.u, moved.p), curve, moved
    raise Stalled


class _Watch:
    """Tells when the start has met the edge of the region from which the target can be reached."""

    def __init__(self, first: TimeMesh) -> None:
        self._first = first
        self._shares = [0.0]
        self._folds, self._rising = 0, True

    @property
    def furthest(self) -> float:
        return max(self._shares)

    def hopeless(self, path: Trajectory, node: Node) -> str | None:
        self._shares.append(node.p)
        self._folds += self._rising != (node.tangent[-1] > 0)
        self._rising = node.tangent[-1] > 0
        if node.p == 1:
            return None
        if self._folds >= _MOST_FOLDS:
            return "it folds back and forth there"
        recent = self._shares[-12:]
        if len(recent) == 12 and np.ptp(recent) < 1e-3 * (1 - node.p):
            return "the paths linger ever longer on their way, while the start stands still"
        mesh = path.system.mesh
        if mesh.horizon > 100 * self._first.horizon or mesh.elements > 500 + 10 * self._first.elements:
            return "the paths take ever longer to arrive"
        return f"it was given up after {_MOST_STEPS} steps" if len(self._shares) > _MOST_STEPS else None
