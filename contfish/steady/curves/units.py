"""The units in which a curve is measured. A state that is 0 at the start takes its size from the equations."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from contfish.continuation.curve import Curve
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.failures import Failure
from contfish.continuation.parameter import sensitivity
from contfish.continuation.scales import by_field, mere_rounding
from contfish.continuation.system import Rejected
from contfish.errors import ComputationError
from contfish.linear.eigenvalues import eigenvectors
from contfish.records import PointKind, PointRecord
from contfish.steady.base import SteadyProblem
from contfish.steady.curves.augmented import Augmented, Site, Units
from contfish.steady.curves.modes import Modes


@np.errstate(all="ignore")
def units_at(steady: SteadyProblem, plane: ParameterPlane, follow: str, point: PointRecord) -> Units:
    """The units at a point: each field's size or, if greater, a part of its linear reach along the modes."""
    steady, x = steady.restore(point)
    u, p, q, frequency = x[:-1], float(x[-1]), point.parameters[plane.q], point.frequency
    operator = plane.dynamics(steady, p, q)
    if not np.isfinite(operator.residual(u)).all():
        raise Rejected(Failure.UNDEFINED)
    if follow == PointKind.HOPF and not frequency:  # one eigenvector does not tell the shape of the plane
        shape = units_at(steady, plane, PointKind.FOLD, point).sizes
    else:
        _, right, left = eigenvectors(operator.jacobian(u), operator.mass, 1j * frequency)
        shape = by_field(right[:, 0], steady.fields)
    first = Units(_rounded(shape), frequency or 1.0 if follow == PointKind.HOPF else None, np.ones(len(shape)))
    system = Augmented(steady, plane, first)
    site = system.site(x := system.point(u, p, q, frequency))
    if not np.isfinite(site.modes.block).all():
        raise Rejected(Failure.SINGULAR)
    if follow == PointKind.FOLD:
        # Singular vectors depend on the units, which are not yet known. Eigenvectors do not.
        rate, site = None, replace(site, modes=Modes(right.real, left.real, site.modes.block))
        if reach := _reach(fold_bend(system, site)):
            shape = _envelope(shape, site, 0.3 * reach, steady.fields)
    else:
        rate = frequency or _frequency_nearby(system, x)
        turning = np.array([rate / site.modes.stretch, 1.0])  # in this basis the block is a rotation
        right = site.modes.right * turning / turning.max()
        shape = by_field(np.linalg.norm(right, axis=1), steady.fields)
        reach = _reach(_hopf_bend(site, right, site.modes.left / turning * turning.max() / rate))
    own = by_field(u, steady.fields)
    real = by_field(u * ~mere_rounding(steady, u, p), steady.fields) > 0
    sizes = _rounded(np.maximum(own, shape * (reach or (own.max() or 1.0) / shape.max())), real)
    return Units(sizes, rate, _speeds(site, sizes, reach or 0.0, steady.fields))


def units_along(steady: SteadyProblem, plane: ParameterPlane, follow: str, points: Sequence[PointRecord]) -> Units:
    """Units for the whole of a curve that has been traced."""
    units = units_at(steady, plane, follow, points[len(points) // 2])
    restored = map(steady.restore, points[:: max(1, len(points) // 16)])
    sizes = np.max([units.sizes, *(by_field(x[:-1], problem.fields) for problem, x in restored)], axis=0)
    rate = units.rate and max(units.rate, *(point.frequency for point in points))
    return Units(_rounded(sizes, real=True), rate, units.speeds, pooled=True)


def fold_bend(system: Augmented, site: Site) -> Callable[[float], float]:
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


def _speeds(site: Site, sizes: np.ndarray, reach: float, fields: np.ndarray) -> np.ndarray:
    """How fast each field's equation is, by its terms here and along the mode. On a mesh all count as alike."""
    if site.linear.mass is not None or site.linear.kappa is not None:
        return np.ones(len(sizes))
    jacobians = (site.operator.jacobian(site.u + d * site.modes.right[:, 0]) for d in (0.0, reach))
    speeds = by_field(np.fmax(*(abs(J.sparse()) @ sizes[fields] for J in jacobians)), fields) / sizes
    speeds = np.maximum(speeds, 1e-8 * speeds.max())
    return speeds / speeds.min() if speeds.min() > 0 else np.ones(len(sizes))


def _envelope(shape: np.ndarray, site: Site, h: float, fields: np.ndarray) -> np.ndarray:
    """A field may have no part in the null vector but rounding, and yet have one in the mode close by."""
    with suppress(ComputationError):  # beyond the edge of the model's domain
        jacobians = (site.operator.jacobian(site.u + d * site.modes.right[:, 0]) for d in (h, -h))
        near = np.max([by_field(eigenvectors(J, site.linear.mass, 0.0)[1][:, 0], fields) for J in jacobians], axis=0)
        felt = near > 1e-13 * near.max()
        return np.maximum(shape, near * (shape[felt] / near[felt]).max())
    return shape


def _hopf_bend(site: Site, right: np.ndarray, left: np.ndarray) -> Callable[[float], float]:
    """How far the Jacobian changes, between these columns, over a move along the right ones."""
    base = site.linear.jacobian.sparse()

    def bend(h: float) -> float:
        change = sum(abs(site.operator.jacobian(site.u + h * v).sparse() - base) for v in right.T)
        return (np.abs(left).T @ (change @ np.abs(right))).max()

    return bend


def _frequency_nearby(system: Augmented, x: np.ndarray) -> float:
    """The frequency on the Hopf curve a little way from the Bogdanov-Takens point x, with κ in the unit 1."""
    curve = Curve(system, system.plane.limits, np.ones(len(x) - 1))
    q, kappa, p = np.abs(curve.node(x, np.sqrt(np.arange(1, len(x) + 1)) * curve.scale).tangent[-3:])
    return float(np.sqrt(0.01 * kappa / max(q, p / system.plane.limits.width)))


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


def _rounded(sizes: np.ndarray, real: np.ndarray | bool = False) -> np.ndarray:
    """Powers of two, which divide without rounding. A field that has no size to tell gets 1, unless it is `real`."""
    return np.exp2(np.round(np.log2(np.where(real | (sizes > 1e-15 * sizes.max()), sizes, 1.0))))
