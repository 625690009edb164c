"""Curves of folds, period doublings and torus points of a map, in two parameters.

The point's equations are augmented by one condition on its critical multipliers (Kuznetsov 2004, section 10.3).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Self

import numpy as np
import scipy.linalg as la

from contfish.continuation.curves.following import Follower
from contfish.continuation.curves.indicators import CurveTest, columns, plane_tests
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.scales import by_field
from contfish.continuation.system import Event, EventTests, Node, Place
from contfish.linear.matrices import Dense, Solvable
from contfish.records import End, PointKind, PointRecord
from contfish.steady.base import SteadyProblem, isolated_node

KINDS = (PointKind.FOLD, PointKind.PERIOD_DOUBLING, PointKind.TORUS)

_NEAR = 0.5  # multipliers this close to the critical one may meet it, so the condition is their product
_STEP = 1e-6  # of differences, relative
_MET = 1e-6  # how close to 1 the cosine of a torus point's angle is at a strong resonance


class MapCurve:
    """A PlaneProblem. Its unknowns are those of the point, and the position of q."""

    def __init__(
        self, steady: SteadyProblem, plane: ParameterPlane, kind: PointKind, near: Sequence[PointRecord]
    ) -> None:
        """The points that are `near` give the sizes of the fields."""
        self.steady, self.plane, self.kind, self.position = steady, plane, kind, len(steady.fields)
        self.fields = np.append(steady.fields, steady.fields.max() + 1)
        sizes = np.max([by_field(steady.restore(point)[1][:-1], steady.fields) for point in near], axis=0)
        sizes = np.where(sizes > 1e-12 * sizes.max(), sizes, sizes.max() or 1.0)
        self.scales = np.append(sizes[steady.fields], 1 / 3)
        self._held = lru_cache(maxsize=8)(self._at_position)
        self._mode: np.ndarray | None = None

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        return np.append(self._held(u[-1]).residual(u[:-1], p), self._condition(u, p))

    def jacobian(self, u: np.ndarray, p: float) -> Dense:
        steps = np.diag(_STEP * np.maximum(np.abs(u), 1e-2 * self.scales))
        whole = np.empty((len(u), len(u)))
        whole[:-1, :-1] = self._held(u[-1]).jacobian(u[:-1], p).dense()
        whole[:, -1] = (self.residual(u + steps[-1], p) - self.residual(u - steps[-1], p)) / (2 * steps[-1, -1])
        for i, step in enumerate(steps[:-1]):
            whole[-1, i] = (self._condition(u + step, p) - self._condition(u - step, p)) / (2 * step[i])
        return Dense(whole)

    @np.errstate(all="ignore")
    def indicators(self, x: np.ndarray, jacobian: Solvable) -> EventTests:
        """The tests are for a turn of q, for a cusp, and for each wanted value of q."""
        turn, *wanted = plane_tests(self.plane, self.residual, x, jacobian, self.position)
        cusp = CurveTest(PointKind.CUSP, self._bend(x[:-1], float(x[-1])) if self.kind == PointKind.FOLD else 0.0)
        return EventTests(*columns([turn, cusp, *wanted])[1:])

    def event(self, indicators: EventTests, vanishing: tuple[int, ...], turn: PointKind | None) -> Event | None:
        if 1 in vanishing:
            return Event(PointKind.CUSP, (1,))
        return Event(PointKind.AT if max(vanishing, default=0) else PointKind.REGULAR, vanishing)

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        """A curve ends at the states' bounds, at those of q, and where a torus point's multipliers turn real."""
        u, p, inside = x[:-1], float(x[-1]), self.plane.margin(self.plane.value(x[-2]))
        valid = self._held(u[-1]).margin(np.delete(x, -2), np.delete(scale, -2))
        return float(min(inside, valid, self._from_resonance(u, p)))

    def bound_at(self, record: PointRecord) -> End:
        if self.plane.is_on_bound(record.parameters):
            return End.RANGE
        x = self.restore(record)[1]
        return End.RESONANCE if self._from_resonance(x[:-1], float(x[-1])) < _MET else End.STATE_BOUND

    def end(self, node: Node, record: PointRecord) -> End | None:
        return None

    def record(self, node: Node, indicators: EventTests, event: Event) -> PointRecord:
        held, u = self._at(self.plane.snapped(self.plane.value(node.u[-1]))), node.u[:-1]
        point = isolated_node(held, u, node.p)
        steady = held.indicators(point.x, point.jacobian)
        critical = self._critical(steady.spectrum + 1)[: 2 if self.kind == PointKind.TORUS else 1]
        return replace(held.record(point, steady, Event(tests=tuple(critical.tolist()))), kind=event.kind)

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        return None

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        return x

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        p, q = (record.parameters[name] for name in (self.plane.p, self.plane.q))
        return self, np.append(self.steady.restore(record)[1][:-1], [self.plane.position(q), p])

    def _at_position(self, position: float) -> SteadyProblem:
        return self._at(self.plane.value(position))

    def _at(self, q: float) -> SteadyProblem:
        """The points along p, at this q. A step may pass its bound, before it is cut back."""
        at = lru_cache(maxsize=4)(lambda p: self.steady.operator({self.plane.p: p, self.plane.q: q}))
        return self.steady.with_dynamics(at)

    def _multipliers(self, u: np.ndarray, p: float) -> np.ndarray:
        held = self._held(u[-1])
        return held.indicators(np.append(u[:-1], p), held.jacobian(u[:-1], p)).spectrum + 1

    def _critical(self, values: np.ndarray) -> np.ndarray:
        """The indices of a torus point's pair or else, nearest first, of the multipliers that are about 1 or −1."""
        if self.kind != PointKind.TORUS:
            gaps = np.abs(values - (1 if self.kind == PointKind.FOLD else -1))
            return np.argsort(gaps)[: max(1, (gaps < _NEAR).sum())]
        pairs = np.transpose(np.triu_indices(len(values), 1))
        products, means = values[pairs].prod(axis=1), values[pairs].mean(axis=1)
        return pairs[(np.abs(products - 1) + np.abs(means - np.clip(means.real, -1, 1))).argmin()]

    def _condition(self, u: np.ndarray, p: float) -> float:
        values = self._multipliers(u, p)
        critical = values[self._critical(values)]
        if self.kind == PointKind.TORUS:
            return float(critical.prod().real - 1)
        return float((critical - (1 if self.kind == PointKind.FOLD else -1)).prod().real)

    def _from_resonance(self, u: np.ndarray, p: float) -> float:
        if self.kind != PointKind.TORUS:
            return np.inf
        values = self._multipliers(u, p)
        return float(1 - abs(values[self._critical(values)].mean()))

    def _bend(self, u: np.ndarray, p: float) -> float:
        """wᵀF''(v, v), for the null vectors v and w of the Jacobian J. The adjugate of J, ±vwᵀ, gives w its sign."""
        jacobian, sizes = partial(self._held(u[-1]).jacobian, p=p), self.scales[:-1]
        matrix = jacobian(u[:-1]).dense() * sizes / sizes[:, None]
        if not np.isfinite(matrix).all():
            return np.nan
        left, _, right = la.svd(matrix)
        sense = 1.0 if self._mode is None else np.sign(right[-1] @ self._mode)
        self._mode = v = sense * right[-1]
        w = sense * np.sign(la.det(left) * la.det(right)) * left[:, -1]
        step = 1e-4 * v * sizes
        return float(w / sizes @ (jacobian(u[:-1] + step) @ step - jacobian(u[:-1] - step) @ step) / 2e-8)


@dataclass(frozen=True)
class MapFollower(Follower):
    """Traces one kind of event of a map in two parameters."""

    steady: Callable[[str, PointRecord], SteadyProblem]
    """Gives the fixed or periodic points along a parameter that are like a given one."""

    def opened(self, plane: ParameterPlane, start: PointRecord) -> Place:
        problem = MapCurve(self.steady(plane.p, start), plane, PointKind(self.follow), [start])
        node = self.solved_near(problem, problem.restore(start)[1])
        return Place(problem, node.x, node.tangent)

    def along(self, points: Sequence[PointRecord], name: str) -> MapCurve:
        return MapCurve(self.steady(name, points[0]), replace(self.plane, p=name), PointKind(self.follow), points)
