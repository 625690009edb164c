"""Problems over a finite horizon that depend on one number, and a coarse walk along their solutions."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

import numpy as np

from contfish.bvp.bandsweep import Factors
from contfish.continuation.curve import Curve
from contfish.continuation.parameter import Range
from contfish.continuation.scales import natural_sizes
from contfish.continuation.stepping import Stalled, StepControl, follow
from contfish.continuation.system import Node, Rejected
from contfish.control.paths.finite import FiniteHorizon, FiniteHorizonTrajectory
from contfish.control.paths.remeshing import fits
from contfish.control.paths.system import PathSystem

ACCURACY = 1e-5
ROUGHNESS = 2e-3  # what a new mesh aims at; it is renewed at five times this
_MOST_STEPS = 150


@dataclass(frozen=True, eq=False)
class Family:
    """The System whose parameter is that number."""

    system: PathSystem[FiniteHorizon]
    change: Callable[[PathSystem[FiniteHorizon], float], PathSystem[FiniteHorizon]]
    """Makes the member at p out of any other."""

    @property
    def fields(self) -> np.ndarray:
        return self.system.fields

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        return self.change(self.system, p).residual(u, p)

    def jacobian(self, u: np.ndarray, p: float) -> Factors:
        return self.change(self.system, p).jacobian(u, p)

    def path(self, x: np.ndarray) -> FiniteHorizonTrajectory:
        return self.change(self.system, float(x[-1])).path(x[:-1])


def walk(family: Family, u: np.ndarray, limits: Range) -> Iterator[tuple[float, FiniteHorizonTrajectory]]:
    """From the solution u at the lower limit, through any folds, until a limit is met or no step converges."""
    x, control = np.append(u, limits.low), StepControl(length=0.7, longest=2.0, turn=0.4)
    sizes = np.maximum(natural_sizes(family, x, limits, unknown=0.0), family.path(x).scale)
    curve, steps = Curve(family, limits, sizes, ACCURACY), count()
    with suppress(Stalled, Rejected):
        node = curve.node(x, curve.along_parameter())
        while next(steps) < _MOST_STEPS and (following := next(follow(curve, node, control), None)):
            node = following
            for _ in range(8):
                if not family.path(node.x).roughness.max() > 5 * ROUGHNESS:
                    break
                family, curve, node = _remeshed(family, curve, node)
            yield node.p, family.path(node.x)


def arrival(family: Family, u: np.ndarray, limits: Range) -> FiniteHorizonTrajectory | None:
    return next((path for p, path in walk(family, u, limits) if p == limits.high), None)


def _remeshed(family: Family, curve: Curve, node: Node) -> tuple[Family, Curve, Node]:
    """The same point on a mesh that suits it. A gentler change is tried if that fails."""
    path, ahead = family.path(node.x), family.path(node.x + 1e-6 * node.tangent)
    parts, old = np.clip(np.cbrt(path.roughness / ROUGHNESS), 0.6, 4.0), path.system.mesh
    for mesh in (old.redistributed(parts), old.divided(np.ceil(parts).astype(int))):
        finer = Family(path.system.on(mesh), family.change)
        if not fits(path.system.target.space, 4 * mesh.elements):
            break
        x = np.append(path.carried(finer.system), node.p)
        direction = np.append((ahead.carried(finer.system) - x[:-1]) / 1e-6, node.tangent[-1])
        moved = Curve(finer, curve.limits, curve.sizes[finer.fields], ACCURACY)
        with suppress(Rejected):
            landed = node.p in (curve.limits.low, curve.limits.high)
            return finer, moved, moved.solved_at(x, node.p, direction) if landed else moved.solved(x, direction)
    raise Stalled
