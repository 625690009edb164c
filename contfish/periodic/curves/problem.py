"""A curve of cycles as a Problem: its test functions, its events, its ends and its records."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self, cast

import numpy as np

from contfish.continuation.curves.indicators import CurveTest, columns, plane_tests
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.failures import Failure
from contfish.continuation.system import Event, EventTests, Node, Rejected
from contfish.linear.matrices import Solvable
from contfish.periodic.curves.augmented import FOLD, OFFSET, TORUS, AugmentedCycles, AugmentedJacobian, CriticalCycle
from contfish.periodic.curves.origins import Birthplaces
from contfish.periodic.endings import lingers
from contfish.periodic.families.offshoots import DOUBLING
from contfish.periodic.problem import FAR, REAL, CycleProblem
from contfish.records import End, PointKind, PointRecord

_SECOND: dict[str, tuple[PointKind, ...]] = {
    FOLD: (PointKind.RESONANCE_1_1, PointKind.FOLD_FLIP, PointKind.FOLD_TORUS),
    DOUBLING: (PointKind.FOLD_FLIP, PointKind.RESONANCE_1_2, PointKind.FLIP_TORUS),
    TORUS: (PointKind.FOLD_TORUS, PointKind.FLIP_TORUS, PointKind.DOUBLE_TORUS),
}
"""What a point of each curve is at which a further multiplier is 1, is −1, or is complex and on the unit circle."""

TOUCHED = 1e-4
"""With cos θ this close to ±1, the critical pair has come as close as it can where the equations are singular."""

# cos θ at the strong resonances that a torus curve passes
_PASSED = {PointKind.RESONANCE_1_3: -0.5, PointKind.RESONANCE_1_4: 0.0}
_MET = 1e-8  # with cos θ this close to ±1, the critical pair has met
_CLUSTER = 0.05  # multipliers this close together share their errors, of which only the sum is small
_ALIGNED = 0.8  # borders are renewed once a mode keeps less than this fraction of its alignment with them
_SETTLED = 1e-4  # the fraction by which the parameters move for each factor e in the period, near a homoclinic orbit


@dataclass(frozen=True, eq=False, kw_only=True)
class CycleCurveTests(EventTests):
    """The test functions: first those with these `kinds`, and then those of the multipliers that are not critical."""

    kinds: tuple[PointKind | None, ...]
    cycle: EventTests
    critical: tuple[int, ...]
    others: np.ndarray
    """Like `critical`, indices among the tests of the `cycle`."""
    near_resonance: bool


class CycleCurve(AugmentedCycles):
    """The PlaneProblem of folds of cycles, period doublings or torus points."""

    def __init__(
        self, cycles: CycleProblem, plane: ParameterPlane, birthplaces: Birthplaces, reference: np.ndarray
    ) -> None:
        super().__init__(cycles, plane, birthplaces.follow, reference)
        self.birthplaces = birthplaces
        self._last: np.ndarray | None = None
        """The end of the last step that was completed with these borders."""

    @np.errstate(all="ignore")
    def indicators(self, x: np.ndarray, jacobian: Solvable) -> CycleCurveTests:
        linearization = cast(AugmentedJacobian, jacobian)
        if not linearization.defined:
            raise Rejected(Failure.SINGULAR)
        site = linearization.site
        cycle = site.cycles.indicators(np.append(site.u, site.p), site.jacobian)
        tests = plane_tests(self.plane, self.residual_near(x), x, jacobian, self.position)
        if self.follow == FOLD:  # the fold's quadratic coefficient
            tests.append(CurveTest(PointKind.CUSP, site.rows[0] @ site.modes[0][0].change))
        if self.follow == TORUS:
            tests += [CurveTest(kind, site.cosine - cosine, 1e-12) for kind, cosine in _PASSED.items()]
        kinds, values, thresholds = columns(tests)
        critical, others, growths = _apart(cycle.spectrum, site)
        return CycleCurveTests(
            np.nan_to_num(np.append(values, growths)),
            np.append(thresholds, np.full(len(others), cycle.threshold)),
            kinds=kinds,
            cycle=cycle,
            critical=critical,
            others=others,
            near_resonance=self._before_resonance(x) < TOUCHED,
        )

    def event(self, indicators: EventTests, vanishing: tuple[int, ...], turn: PointKind | None) -> Event | None:
        assert isinstance(indicators, CycleCurveTests)
        crossing = _crossing(indicators, vanishing)
        if len(crossing):
            angle = np.abs(indicators.cycle.spectrum[crossing].imag).min()
            return Event(_SECOND[self.follow][0 if angle < REAL else 1 if angle > np.pi - REAL else 2], vanishing)
        found = {indicators.kinds[index] for index in vanishing}
        if turn == PointKind.BRANCH or (turn and indicators.near_resonance):
            return Event(PointKind.BRANCH, vanishing)
        kind = next(
            (kind for kind in (PointKind.CUSP, *_PASSED, PointKind.AT, PointKind.REGULAR) if kind in found), None
        )
        return Event(kind or PointKind.REGULAR, vanishing) if kind or turn else None

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        """The distance from the cycles' bounds and borders, those of q, and where a torus's pair turns real."""
        own = self.held(x).margin(np.append(x[: self.position], x[-1]), scale)
        return min(own, self._within_range(x), self._before_resonance(x))

    def end(self, node: Node, record: PointRecord) -> End | None:
        self._last, orbit = node.x, self.held(node.x).orbit(node.x[: self.position], node.p)
        end = self.cycles.reached(orbit, node.tangent[: self.position], self._pace(node))
        if self.birthplaces.ends_here(orbit, self._remaining(node)):
            return End.HOPF
        return End.RESONANCE if self._touches_resonance(node) else end

    def beyond(self, node: Node, sizes: np.ndarray, end: End) -> End:
        """Why a leg has ended. None goes on: past a border the critical multipliers would jump."""
        held = self.held(node.x)
        orbit = held.orbit(node.x[: self.position], node.p)
        if end in (End.STATE_BOUND, End.STALLED, End.UNBOUNDED):
            if self._within_range(node.x) < 1e-7:
                return End.RANGE
            if self.birthplaces.ends_here(orbit, self._remaining(node)):
                return End.HOPF
            if self._before_resonance(node.x) < TOUCHED:
                return End.RESONANCE
            lengthening = 0.0 if orbit.flow.period else node.tangent[self.position - 1] / orbit.period
            if self._pace(node) < _SETTLED * lengthening and lingers(orbit):
                return End.HOMOCLINIC
        return held.cause(orbit, sizes, end)

    def bound_at(self, record: PointRecord) -> End:
        """Every other margin has been named by `beyond`."""
        return End.STATE_BOUND

    def record(self, node: Node, indicators: EventTests, event: Event) -> PointRecord:
        assert isinstance(indicators, CycleCurveTests)
        kind, measures, cosine = event.kind, {}, float(node.x[-2]) - OFFSET
        if self.follow == TORUS:
            met = self._before_resonance(node.x) < _MET
            measures["angle"] = float(np.arccos(np.sign(cosine) if met else cosine))
            if kind != PointKind.BRANCH and (met or self._touches_resonance(node)):
                kind = resonance_at(measures["angle"])
        neutral = (*indicators.critical, *_crossing(indicators, event.tests).tolist())
        held = self.cycles.holding(node.p, {self.plane.q: self.plane.snapped(self.q_at(node.x))})
        return held.record(self._of_cycle(node), indicators.cycle, Event(kind, neutral, measures))

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        """The problem on finer meshes, or with new borders. The step is taken again, from the last point."""
        cycles, last = self.cycles.refined(self._of_cycle(node), record), self._last
        site = cast(AugmentedJacobian, node.jacobian).site
        if cycles is None and (last is None or (site.modes[0][0].alignments > _ALIGNED * self._alignments).all()):
            return None
        cycles = cycles or self.cycles
        return type(self)(cycles, self.plane, self.birthplaces, self._carried(node.x if last is None else last, cycles))

    def renewed(self, node: Node, record: PointRecord) -> Self | None:
        if (cycles := self.cycles.renewed(self._of_cycle(node), record)) is None:
            return None
        return type(self)(cycles, self.plane, self.birthplaces, self._carried(node.x, cycles))

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        return other._carried(x, self.cycles)

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        return self.through(self.cycles, self.plane, self.birthplaces, record)

    @classmethod
    def through(
        cls, cycles: CycleProblem, plane: ParameterPlane, birthplaces: Birthplaces, record: PointRecord
    ) -> tuple[Self, np.ndarray]:
        """The problem on a stored cycle's meshes, and its point. At a birthplace the reference is a small cycle."""
        p, q = record.parameters[plane.p], record.parameters[plane.q]
        cycles, x = cycles.holding(p, {plane.q: q}).restore(record)
        pair = [OFFSET + np.cos(record.angle)] if birthplaces.follow == TORUS else []
        rest = [plane.position(q), *pair, p]
        reference = cycles.placed(cycles.phase.reference) if cycles.phase else x
        return cls(cycles, plane, birthplaces, np.append(reference[:-1], rest)), np.append(x[:-1], rest)

    @cached_property
    def _alignments(self) -> np.ndarray:
        return self.site(self.reference).modes[0][0].alignments

    def _carried(self, x: np.ndarray, cycles: CycleProblem) -> np.ndarray:
        """A point of this problem, on the meshes of other cycles."""
        if cycles is self.cycles:
            return x
        there = cycles.holding(float(x[-1]), {self.plane.q: self.q_at(x)})
        return np.append(there.adopt(self.held(x), np.append(x[: self.position], x[-1]))[:-1], x[self.position :])

    def _of_cycle(self, node: Node) -> Node:
        kept = np.r_[: self.position, -1]
        return Node(node.x[kept], node.tangent[kept], node.jacobian, node.sensitivity, node.solve)

    def _within_range(self, x: np.ndarray) -> float:
        return self.plane.margin(self.plane.value(x[self.position]))

    def _before_resonance(self, x: np.ndarray) -> float:
        return 1 - abs(float(x[-2]) - OFFSET) if self.follow == TORUS else np.inf

    def _touches_resonance(self, node: Node) -> bool:
        """Whether the pair is about to meet where both parameters turn back, as it does where a symmetry breaks.

        The equations are singular there, so that point cannot be solved for.
        """
        gap, closing = self._before_resonance(node.x), (node.x[-2] - OFFSET) * node.tangent[-2] > 0
        keeps_its_size = self.cycles.swelling(node.x, node.tangent) > -2  # unlike one beside a zero-Hopf point
        return bool(closing and gap < TOUCHED and self._pace(node) ** 2 < gap and keeps_its_size)

    def _heading(self, node: Node) -> np.ndarray:
        """The tangent's two parameters, in the order and in the widths of their ranges."""
        plane = self.plane
        moves = {plane.p: node.tangent[-1] / plane.limits.width, plane.q: node.tangent[self.position]}
        return np.array([moves[name] for name in plane.ranges])

    def _pace(self, node: Node) -> float:
        return float(np.abs(self._heading(node)).max())

    def _remaining(self, node: Node) -> np.ndarray:
        """How far the parameters go until the cycle has shrunk to a point, if that is as a parabola."""
        swelling = self.cycles.swelling(node.x, node.tangent)
        return self._heading(node) / (-2 * swelling) if swelling < 0 else np.full(2, np.inf)


def resonance_at(angle: float) -> PointKind:
    """The strong resonance at which a torus's two multipliers meet."""
    return PointKind.RESONANCE_1_1 if angle < np.pi / 2 else PointKind.RESONANCE_1_2


def _apart(logs: np.ndarray, site: CriticalCycle) -> tuple[tuple[int, ...], np.ndarray, np.ndarray]:
    """The indices of the critical multipliers, those of the others, and the others' log moduli."""
    multipliers = np.exp(np.clip(logs.real, -FAR, FAR) + 1j * logs.imag)
    targets = [value for value, _ in site.multipliers]
    targets += [np.conj(value) for value in targets if isinstance(value, complex)]
    others, critical = np.arange(len(logs)), []
    if len(others) < len(targets):  # as for a torus of a plane flow
        raise Rejected
    for target in targets:
        critical.append(int(others[np.abs(multipliers[others] - target).argmin()]))
        others = others[others != critical[-1]]
    growths = np.clip(logs.real[others], -FAR, FAR)
    # Beside a critical multiplier another is part of a Jordan block, of which only the determinant is accurate.
    if len(others) and (gaps := np.abs(multipliers[others] - targets[0])).min() < _CLUSTER and site.follow != TORUS:
        growths[gaps.argmin()] += logs.real[critical].sum()
    return tuple(critical), others, growths


def _crossing(indicators: CycleCurveTests, vanishing: tuple[int, ...]) -> np.ndarray:
    """The multipliers among these tests, by their indices in the cycle's spectrum."""
    first = len(indicators.kinds)
    return indicators.others[[index - first for index in vanishing if first <= index < len(indicators.tests)]]
