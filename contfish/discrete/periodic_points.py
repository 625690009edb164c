"""Periodic points of a map or of its canonical system, by multiple shooting with one node in each period."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self, cast

import numpy as np
import scipy.linalg as la

from contfish.canonical.system import canonical_system
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.switching import Junction
from contfish.continuation.branches.tracing import Observer, Traced, junction_at, resume, trace_across, trace_from
from contfish.continuation.scales import field_sizes
from contfish.continuation.system import Event, EventTests, Node, Place
from contfish.discrete import multipliers
from contfish.discrete.fixed_points import FixedPointProblem
from contfish.errors import InputError
from contfish.linear.matrices import Dense, Solvable
from contfish.model.expressions.evaluation import evaluate
from contfish.model.layout import PROFIT, TIME
from contfish.model.specification import DOMAIN
from contfish.records import End, PointKind, PointRecord
from contfish.space.discretization import Galerkin
from contfish.space.outputs.quantities import Quantities
from contfish.steady.base import SteadyProblem

MOST_UNKNOWNS = 1024
"""Of all periods together. Their Jacobian is kept in full."""

_REPEATS = 1e-5  # the relative distance within which an orbit has a shorter period


class CyclicEquations:
    """The conditions of `contfish.discrete.rewriting` for periods that close up. It is an Operator."""

    mass = None

    def __init__(self, galerkin: Galerkin, roles: multipliers.Roles, period: int) -> None:
        self.galerkin, self.parameters, self.period = galerkin, galerkin.parameters, period
        unit = np.eye(period)
        ahead, behind = np.roll(unit, 1, axis=1) - unit, unit - np.roll(unit, -1, axis=1)
        self._changes = np.kron(ahead, np.diag(roles.states * (1 - galerkin.discount)))
        self._changes += np.kron(behind, np.diag(1.0 * roles.costates))

    def residual(self, u: np.ndarray) -> np.ndarray:
        return self.galerkin.residuals(u.reshape(self.period, -1)).ravel() - self._changes @ u

    def jacobian(self, u: np.ndarray) -> Dense:
        return Dense(la.block_diag(*self.galerkin.jacobians(u.reshape(self.period, -1))) - self._changes)


class PeriodicPointProblem(SteadyProblem):
    """The orbits of one period along a parameter. The unknowns are x(t) and λ(t+1), period after period."""

    def __init__(self, fixed: FixedPointProblem, period: int = 1) -> None:
        super().__init__(fixed.parameter)
        self.fixed, self.period, self.roles, self.spec = fixed, period, fixed.roles, fixed.space.spec
        self.fields = np.tile(fixed.fields, period)
        if len(self.fields) > MOST_UNKNOWNS:
            raise InputError(
                f"{self.spec.source}: a periodic point may have {MOST_UNKNOWNS} unknowns over all its periods, "
                f"and one of period {period} has {len(self.fields)}."
            )

    def of_period(self, period: int) -> Self:
        return self if period == self.period else type(self)(self.fixed, period)

    def operator(self, changed: Mapping[str, float]) -> CyclicEquations:
        return CyclicEquations(self.fixed.operator(changed), self.roles, self.period)

    def indicators(self, x: np.ndarray, jacobian: Solvable) -> EventTests:
        galerkin = self._galerkin(float(x[-1]))
        jacobians = galerkin.jacobians(self._rows(x[:-1]))
        return multipliers.stability(multipliers.multipliers(jacobians, self.roles, 1 - galerkin.discount), self.roles)

    def event(self, indicators: EventTests, vanishing: tuple[int, ...], turn: PointKind | None) -> Event | None:
        return multipliers.crossing(indicators, vanishing, turn)

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        low, high = (bound[self.fields] for bound in self._galerkin(float(x[-1])).bounds)
        return float((np.minimum(x[:-1] - low, high - x[:-1]) / scale[:-1]).min())

    def end(self, node: Node, record: PointRecord) -> End | None:
        """Past a point at which its period halves, a branch would be itself again, half a period later."""
        return End.BRANCH_POINT if record.kind == PointKind.BRANCH and self.least_period(node.u) < self.period else None

    def least_period(self, u: np.ndarray) -> int:
        rows, allowed = self._rows(u), _REPEATS * self._rows(field_sizes(u, self.fields))
        return next(k for k in range(1, self.period + 1) if (np.abs(np.roll(rows, k, 0) - rows) <= allowed).all())

    def values(self, u: np.ndarray, p: float) -> dict[str, float]:
        means = {name: float(each.mean()) for name, each in self._series(u, p).items()}
        return means | self._worth(u, p)

    def record(self, node: Node, indicators: EventTests, event: Event) -> PointRecord:
        series, values = self._series(node.u, node.p), dict[str, float]()
        for name, each in series.items():
            values |= {name: float(each.mean()), f"{name}.min": float(each.min()), f"{name}.max": float(each.max())}
        count = len(indicators.positive - set(event.tests))
        measures = {"defect": count - self.roles.forward} if self.spec.objective else {"unstable": count}
        return PointRecord(
            event.kind,
            self._galerkin(node.p).parameters,
            values,
            {"period": self.period, **measures, **self._worth(node.u, node.p), **event.measures},
            {TIME: np.arange(self.period + 1.0), **{name: np.append(each, each[0]) for name, each in series.items()}},
            {"solution": self._rows(node.u).copy(), **multipliers.stored(indicators), **self._mesh},
        )

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        rows = record.arrays["solution"]
        return self.of_period(len(rows)), np.append(rows, record.parameters.get(self.parameter or "", 0.0))

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        """A point of this Problem, from an orbit whose period divides its own."""
        return np.append(np.tile(x[:-1], self.period // other.period), x[-1])

    @cached_property
    def _mesh(self) -> dict[str, np.ndarray]:
        return self.fixed.space.at({}).frame.arrays

    def _galerkin(self, p: float) -> Galerkin:
        return cast(CyclicEquations, self.at(p)).galerkin

    def _rows(self, u: np.ndarray) -> np.ndarray:
        return u.reshape(self.period, -1)

    def _series(self, u: np.ndarray, p: float) -> dict[str, np.ndarray]:
        """Each quantity, from the period on in which the first state is greatest."""
        rows = self._rows(u)
        series = Quantities(self._galerkin(p), np.roll(rows, -int(rows[:, 0].argmax()), axis=0)).values()
        costates = canonical_system(self.spec).costates
        return {name: np.roll(each, 1) if name in costates else each for name, each in series.items()}

    def _worth(self, u: np.ndarray, p: float) -> dict[str, float]:
        """The value of going round for ever, and each player's; NaN without discounting."""
        if not self.spec.objective:
            return {}
        galerkin, series = self._galerkin(p), self._series(u, p)
        factors = (1 - galerkin.discount) ** np.arange(self.period + 1)
        weights = factors[:-1] / (1 - factors[-1]) if galerkin.discount > 0 else np.full(self.period, np.nan)
        worth = {"value": float(weights @ series[PROFIT]) * self.spec.sign}
        for name, player in self.spec.players.items():
            profits = evaluate(player.objective.profits[DOMAIN], {**galerkin.parameters, **series})
            worth[f"players.{name}"] = float((weights * profits).sum())
        return worth


def offshoots(
    problem: PeriodicPointProblem, points: Sequence[PointRecord], index: int, course: BranchPlan
) -> Iterator["Offshoot"]:
    """The families that leave the period doubling or the branch point with this index among a branch's points."""
    doubles = points[index].kind == PointKind.PERIOD_DOUBLING
    if doubles:
        points = [_repeated(point, 2) for point in points]
    junction = junction_at(problem, points, index, course.limits)
    known: list[Node] = []
    for node in junction.ways_out():
        valid = junction.problem.margin(node.x, junction.curve.scale) >= 0
        if valid and not any(_same_family(junction, node, other) for other in known):
            known.append(node)
            yield Offshoot(junction, node, doubles)


class Offshoot:
    """Calling it traces a family from the point at which it is born."""

    def __init__(self, junction: Junction, node: Node, doubles: bool) -> None:
        self._junction, self._node, self._doubles = junction, node, doubles

    def __call__(self, course: BranchPlan, observer: Observer) -> Traced:
        junction, node = self._junction, self._node
        problem = cast(PeriodicPointProblem, junction.problem)
        if not self._doubles:
            return trace_across(junction, node, course, observer)
        indicators = problem.indicators(junction.x, node.jacobian)
        critical = np.argsort(np.abs(indicators.spectrum))[: junction.record.multiplicity]
        birth = problem.record(
            replace(node, x=junction.x), indicators, Event(PointKind.BRANCH, tuple(critical.tolist()))
        )
        return trace_from(Place(problem, node.x, node.tangent), course, observer, birth, End.BRANCH_POINT)


def resumed(problem: PeriodicPointProblem, known: Traced, course: BranchPlan, observer: Observer) -> Traced:
    """Go on from each end of a family at which its period does not halve."""
    problem, halves = problem.restore(known.points[0])[0], [end is End.BRANCH_POINT for end in known.ends]
    if not any(halves):
        return resume(problem, known.points, course, observer)
    points = known.points if halves[0] else known.points[::-1]
    for position, point in enumerate(points):
        observer(position, point)
    if all(halves) or len(points) == 1:
        return known

    def observe(position: int, point: PointRecord) -> None:
        if position:
            observer(len(points) - 1 + position, point)

    before, x = (problem.restore(point)[1] for point in points[-2:])
    onward = trace_from(Place(problem, x, x - before), course, observe, points[-1], End.BRANCH_POINT)
    return Traced((*points, *onward.points[1:]), onward.ends)


def _repeated(point: PointRecord, times: int) -> PointRecord:
    """The point with a longer period, among whose points a period doubling is a branch point."""
    arrays = {**point.arrays, "solution": np.tile(point.arrays["solution"], (times, 1))}
    return replace(
        point, kind=PointKind.BRANCH if point.kind == PointKind.PERIOD_DOUBLING else point.kind, arrays=arrays
    )


def _same_family(junction: Junction, node: Node, other: Node) -> bool:
    """Whether two ways out are halves of one branch, or differ by a shift in time."""
    period, curve = cast(PeriodicPointProblem, junction.problem).period, junction.curve
    chord, theirs = node.x - junction.x, other.x - junction.x
    shifts = (np.append(np.roll(theirs[:-1].reshape(period, -1), k, axis=0), theirs[-1]) for k in range(period))
    return any(min(curve.turn(chord, each), curve.turn(chord, -each)) < 0.1 for each in shifts)
