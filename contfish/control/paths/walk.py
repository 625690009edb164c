"""A homotopy of coarse paths: pseudo-arclength steps, with new meshes whenever a path has outgrown its own."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from contfish.bvp.bandsweep import Factors
from contfish.bvp.mesh import TimeMesh
from contfish.continuation.curve import Curve
from contfish.continuation.parameter import Range
from contfish.continuation.scales import natural_sizes
from contfish.continuation.stepping import StepControl, follow
from contfish.continuation.system import Node, Rejected
from contfish.control.paths.remeshing import P
from contfish.control.paths.system import PathSystem, Trajectory

COARSE_ERROR = 2e-3
"""The local error that the time mesh of a coarse path aims at."""
OUTGROWN = 5.0
"""A mesh is renewed once its path has a local error this many times what was aimed at."""

_RENEWALS = 8  # of the meshes, at one point
_AHEAD = 1e-6  # the length along a tangent from which it is carried to other meshes

Change = Callable[[PathSystem, float], PathSystem]
"""Makes the member at p of a family of problems out of any other member."""


@dataclass(frozen=True)
class Walk(Generic[P]):
    """A homotopy in the system's own parameter, which moves the start, or in that of a `change`."""

    limits: Range
    control: StepControl
    accuracy: float
    better: Callable[[P], Sequence[PathSystem]]
    """The systems that would suit a path better, in the order in which they are tried. Empty if its own will do."""
    change: Change | None = None

    def along(self, path: P, node: Node | None = None) -> Iterator[tuple[P, Node]]:
        """The paths after this one, through any folds, until a limit is met. Raises Stalled or Rejected.

        It sets out towards a greater p, or along the tangent of the `node` with which an earlier walk has ended.
        """
        curve, x = self._curve(path), np.append(path.u, path.p)
        if self.change:  # a field may be 0 at first, and only the change tells its size
            sizes = np.maximum(path.scale, natural_sizes(curve.system, x, self.limits, unknown=0.0))
            curve = Curve(curve.system, self.limits, sizes, self.accuracy)
        nodes = follow(curve, node or curve.node(x, curve.along_parameter()), self.control)
        while node := next(nodes, None):
            path = self._path(path.system, node.x)
            for _ in range(_RENEWALS):
                if not (systems := self.better(path)):
                    break
                path, node = self._moved(path, node, systems)
                nodes = follow(self._curve(path), node, self.control)
            yield path, node

    def _moved(self, path: P, node: Node, systems: Sequence[PathSystem]) -> tuple[P, Node]:
        """The same point of the homotopy, on the first of these systems on which it can be solved."""
        system, *others = systems
        x = np.append(path.carried(system), node.p)
        ahead = self._path(path.system, node.x + _AHEAD * node.tangent)
        direction = np.append((ahead.carried(system) - x[:-1]) / _AHEAD, node.tangent[-1])
        curve, landed = self._curve(self._path(system, x)), node.p in (self.limits.low, self.limits.high)
        try:
            moved = curve.solved_at(x, node.p, direction) if landed else curve.solved(x, direction)
        except Rejected:
            if not others:
                raise
            return self._moved(path, node, others)
        return self._path(system, moved.x), moved

    def _path(self, system: PathSystem, x: np.ndarray) -> P:
        return (self.change(system, float(x[-1])) if self.change else system).path(x[:-1], float(x[-1]))

    def _curve(self, path: P) -> Curve:
        system = _ChangingSystem(path.system, self.change) if self.change else path.system
        return Curve(system, self.limits, path.scale, self.accuracy)


@dataclass(frozen=True, eq=False)
class _ChangingSystem:
    """The System whose parameter is that of a Change."""

    member: PathSystem
    change: Change

    @property
    def fields(self) -> np.ndarray:
        return self.member.fields

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        return self.change(self.member, p).residual(u, p)

    def jacobian(self, u: np.ndarray, p: float) -> Factors:
        return self.change(self.member, p).jacobian(u, p)


def better_meshes(path: Trajectory, local_error: float = COARSE_ERROR) -> tuple[TimeMesh, TimeMesh]:
    """Time meshes on which a path would have about this local error: an even one, and one that keeps the old breaks."""
    parts, mesh = np.clip(np.cbrt(path.local_errors / local_error), 0.6, 4.0), path.system.mesh
    return mesh.redistributed(parts), mesh.divided(parts)
