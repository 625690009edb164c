"""The units in which a curve is measured. A state that is 0 at the start takes its size from the equations."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from contfish.continuation.curve import sensitivity
from contfish.continuation.curves.augmented import Augmented, Site, Units
from contfish.continuation.curves.plane import Plane
from contfish.continuation.newton import field_sizes
from contfish.continuation.steady import SteadyProblem
from contfish.continuation.system import Rejected
from contfish.records import PointRecord


@np.errstate(all="ignore")
def units_at(steady: SteadyProblem, plane: Plane, follow: str, point: PointRecord) -> Units:
    """Each field's own size or, if greater, a part of how far it can move along the modes and stay linear."""
    steady, x = steady.restore(point)
    u, frequency = x[:-1], point.measures.get("frequency", 0.0)
    own = _per_field(u, steady.fields)
    units = Units(_rounded(own), frequency or 1.0 if follow == "hopf" else None)
    for _ in range(2):  # the modes are found more accurately once their units are roughly known
        system = Augmented(steady, plane, units)
        site = system.site(system.point(u, float(x[-1]), point.parameters[plane.q], frequency))
        if not np.isfinite(site.modes.block).all():
            raise Rejected
        shape = _per_field(np.abs(site.modes.right).max(axis=1), steady.fields)
        reach = _reach(_fold_bend(system, site) if follow == "fold" else _hopf_bend(site))
        sizes = np.maximum(own, reach * shape) if reach else np.where(own > 0, own, shape)
        units = replace(units, sizes=_rounded(sizes))
    return units if follow == "fold" else replace(units, rate=max(frequency, 0.01 * site.modes.stretch))


def units_along(steady: SteadyProblem, plane: Plane, follow: str, points: Sequence[PointRecord]) -> Units:
    """Units for the whole of a curve that has been traced."""
    units = units_at(steady, plane, follow, points[len(points) // 2])
    restored = map(steady.restore, points[:: max(1, len(points) // 16)])
    sizes = np.max([units.sizes, *(_per_field(x[:-1], problem.fields) for problem, x in restored)], axis=0)
    rate = units.rate and max(units.rate, *(point.measures["frequency"] for point in points))
    return Units(_rounded(sizes), rate, pooled=True)


def _fold_bend(system: Augmented, site: Site) -> Callable[[float], float]:
    """How far F bends over a move along the null vector, relative to what the parameters do to it."""
    v, w, plane = site.modes.right[:, 0], site.modes.left[:, 0], system.plane
    here = {plane.p: site.p, plane.q: plane.bounds.clip(site.q)}

    def effect(name: str) -> float:
        def moved(u: np.ndarray, value: float) -> np.ndarray:
            return system.steady.operator(here | {name: value}).residual(u)

        limits = plane.ranges[name]
        typical = limits.typical(here[name]) if limits.low * limits.high > 0 else limits.width / 3
        return abs(w @ sensitivity(moved, site.u, here[name], limits)) * typical

    unfolding, base = sum(map(effect, here)), site.operator.residual(site.u)
    return lambda h: max(abs(w @ (site.operator.residual(site.u + d * v) - base)) for d in (h, -h)) / unfolding


def _hopf_bend(site: Site) -> Callable[[float], float]:
    """How far the Jacobian changes over a move within the plane, relative to its rate there."""
    right, left, base = site.modes.right, site.modes.left, site.linear.jacobian.sparse()

    def bend(h: float) -> float:
        change = sum(abs(site.operator.jacobian(site.u + h * v).sparse() - base) for v in right.T)
        return (np.abs(left).T @ (change @ np.abs(right))).max() / site.modes.stretch

    return bend


def _reach(bend: Callable[[float], float]) -> float | None:
    """About the longest move that bends little; None if every move does, or none."""
    h = 1e-2
    rising = bend(h) < 0.1
    for _ in range(40):
        further = 3 * h if rising else h / 3
        if (bend(further) < 0.1) != rising:
            return min(h, further)
        h = further
    return None


def _per_field(u: np.ndarray, fields: np.ndarray) -> np.ndarray:
    sizes = np.zeros(fields.max() + 1)
    sizes[fields] = field_sizes(u, fields)
    return sizes


def _rounded(sizes: np.ndarray) -> np.ndarray:
    """Powers of two, which divide without rounding. A field that has no size to tell gets 1."""
    return np.exp2(np.round(np.log2(np.where(sizes > 1e-15 * sizes.max(), sizes, 1.0))))
