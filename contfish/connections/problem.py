"""A curve of connecting orbits as a Problem: its test functions, its ends and its records."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from contfish.bvp.collocation import Collocation
from contfish.bvp.peaks import peaks
from contfish.connections.dynamics import AutonomousField
from contfish.connections.equations import ConnectionSystem
from contfish.connections.meshing import MOST_ELEMENTS, Resolution
from contfish.connections.orbit import Connection
from contfish.continuation.curves.indicators import CurveTest, columns, plane_tests
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.system import Event, EventTests, Node
from contfish.errors import ComputationError
from contfish.linear.matrices import Solvable
from contfish.records import End, PointKind, PointRecord
from contfish.steady.base import SteadyProblem, isolated_node

_NEUTRAL = 1e-3  # a rate this small, beside the orbit's own pace, counts as 0 where a curve has ended
_ARRIVED = 1e-3  # of a range: what may be left of the way to the point into which the orbit shrinks
_STILL = 1e-5  # the parameters stand still if they move this little beside the orbit
_SHARP = 1e3  # the time of an extreme is found this many times as well as on the mesh


@dataclass(frozen=True, eq=False, kw_only=True)
class ConnectionIndicators(EventTests):
    """The test functions, with the kind of point at which each vanishes."""

    kinds: tuple[PointKind | None, ...]


class ConnectionProblem(ConnectionSystem):
    """The PlaneProblem of orbits about one reference."""

    def __init__(self, steady: SteadyProblem, plane: ParameterPlane, reference: Connection, tolerance: float) -> None:
        super().__init__(steady, plane, reference)
        self.tolerance = tolerance
        # Until a step has been completed on a mesh it is only refined, so that no two points undo each other's.
        self._proven = False

    def about(self, reference: Connection) -> Self:
        return type(self)(reference.dynamics.steady, self.plane, reference, self.tolerance)

    @np.errstate(all="ignore")
    def indicators(self, x: np.ndarray, jacobian: Solvable) -> ConnectionIndicators:
        orbit, tests = self.orbit(x[:-1], float(x[-1])), plane_tests(self.plane, self.residual, x, jacobian, len(x) - 2)
        if orbit.is_homoclinic:
            saddle = orbit.saddles[0]
            leaving, arriving = saddle.slowest.real
            tests.append(CurveTest(PointKind.NEUTRAL_SADDLE, (leaving + arriving) / (leaving - arriving), 1e-10))
            sides = saddle.spectrum[orbit.unstable - 1 :: -1], saddle.spectrum[orbit.unstable :]
            tests += [CurveTest(PointKind.BELYAKOV, _discriminant(side), 1e-10) for side in sides]
        kinds, values, thresholds = columns(tests)
        return ConnectionIndicators(values, thresholds, kinds=kinds)

    def event(self, indicators: EventTests, vanishing: tuple[int, ...], turn: PointKind | None) -> Event | None:
        assert isinstance(indicators, ConnectionIndicators)
        found = {indicators.kinds[index] for index in vanishing}
        ranked = (PointKind.NEUTRAL_SADDLE, PointKind.BELYAKOV, PointKind.AT)
        return Event(next((kind for kind in ranked if kind in found), PointKind.REGULAR))

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        return min(self.margins(self.orbit(x[:-1], float(x[-1]))).values())

    def margins(self, orbit: Connection) -> dict[End, float]:
        """How far an orbit is from each end of its curve. A tail may run along a bound, and miss it by its error."""
        return {
            End.RANGE: self.plane.margin(orbit.dynamics.q),
            End.SADDLE: _hyperbolicity(orbit),
            End.STATE_BOUND: 10 * self.tolerance - orbit.dynamics.excess(orbit.states, orbit.sizes),
        }

    def bound_at(self, record: PointRecord) -> End:
        if self.plane.is_on_bound(record.parameters):
            return End.RANGE
        margins = self.margins(self.restore(record)[0].reference)
        if margins[End.SADDLE] < _NEUTRAL:
            return End.SADDLE
        return End.STATE_BOUND if margins[End.STATE_BOUND] < self.tolerance else End.STALLED

    def end(self, node: Node, record: PointRecord) -> End | None:
        self._proven, orbit, plane = True, self.orbit(node.u, node.p), self.plane
        moves = np.array([node.tangent[-2], node.tangent[-1] / plane.limits.width])
        changes = node.tangent[: orbit.offsets.size].reshape(orbit.offsets.shape) / orbit.sizes
        shape = orbit.offsets / orbit.sizes
        swelling = (changes * shape).sum() / (shape * shape).sum()
        if swelling < 0 and (end := self._shrinks(orbit, moves / -swelling)):
            return end
        if np.abs(moves).max() < _STILL * np.abs(changes).max() and _lingers(orbit):
            return End.SPLIT
        # Towards a Hopf point of a saddle, a tail has ever more turns.
        starved = orbit.mesh.elements > MOST_ELEMENTS / 2 and record.error > self.tolerance
        return End.SADDLE if starved and _hyperbolicity(orbit) < 30 * _NEUTRAL else None

    def record(self, node: Node, indicators: EventTests, event: Event) -> PointRecord:
        orbit = self.orbit(node.u, node.p)
        dynamics = AutonomousField(self.steady, self.plane, node.p, self.plane.snapped(orbit.dynamics.q))
        held = self.steady.with_dynamics(lambda p: dynamics.flow.operator)
        rest = isolated_node(held, orbit.rests[0], node.p)
        saddle = held.record(rest, held.indicators(rest.x, rest.jacobian), Event())
        series = {name: np.array(samples) for name, samples in dynamics.series(orbit.states).items()}
        values = {**saddle.values, **_extremes(orbit, [*series])}
        measures = {**saddle.measures, "error": Resolution(orbit, self.tolerance).error}
        if orbit.is_homoclinic:
            measures["saddle_quantity"] = float(orbit.saddles[0].slowest.real.sum())
        else:
            values |= {f"{name}.end": float(value[0]) for name, value in dynamics.series(orbit.rests[1:]).items()}
        profiles = {"t": orbit.times - orbit.centre, **series}
        return PointRecord(event.kind, saddle.parameters, values, measures, profiles, {**saddle.arrays, **orbit.arrays})

    def refined(self, node: Node, record: PointRecord | None = None) -> Self | None:
        """The problem on a mesh, and about a reference, that suit this solution better."""
        orbit = self.orbit(node.u, node.p)
        resolution = Resolution(orbit, self.tolerance)
        stale = self._proven and (resolution.is_wasteful or not self._resembles(orbit))
        if resolution.suffices and not stale:
            return None
        mesh = resolution.mesh(afresh=self._proven)
        if mesh.elements > MOST_ELEMENTS or not (self._proven or mesh.elements > orbit.mesh.elements):
            return self.about(orbit) if stale else None
        return self.about(orbit.on(mesh))

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        """Carry an orbit over, shifted in time until it meets the phase condition, by the secant method."""
        if other is self:
            return x
        orbit, mesh = other.orbit(x[:-1], float(x[-1])), self.reference.mesh
        first = shift = orbit.centre - self.reference.centre
        lead, slope, pace = self.lead(orbit(mesh.times + shift)), 1.0, self.reference.speeds.max()
        for _ in range(12):
            if abs(step := -lead / slope) * pace < 1e-13:
                break
            before, lead = lead, self.lead(orbit(mesh.times + shift + step))
            shift, slope = shift + step, float(np.clip((lead - before) / step, 0.1, 10))
        shift = shift if abs(lead) * pace < 1e-3 else first  # it is too unlike the reference to have a phase
        return self.point(orbit.on(mesh, shift))

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        """The problem and the point of a record. An orbit is its own reference."""
        problem = self.about(stored_orbit(self.steady, self.plane, record))
        return problem, problem.point(problem.reference)

    def _resembles(self, orbit: Connection) -> bool:
        reference = self.reference
        roots = np.sqrt(reference.mesh.weights)[:, None] / reference.sizes
        own, known = ((roots * each.slopes).ravel() for each in (orbit, reference))
        alike = own @ known > 0.9 * np.linalg.norm(own) * np.linalg.norm(known)
        return bool(alike and np.abs(np.log(orbit.sizes / reference.sizes)).max() < 1 and not self.has_turned(orbit))

    def _shrinks(self, orbit: Connection, remaining: np.ndarray) -> End | None:
        """The end, if the orbit is about to shrink into a point. `remaining` is how far q and p would move till then.

        Near a Bogdanov-Takens point the saddle's slowest rates are ±ω, but for a part of the order of ω².
        """
        plane, dynamics, left = self.plane, orbit.dynamics, np.abs(remaining).max()
        if left > _ARRIVED:
            return None
        ways = zip((plane.q, plane.p), (dynamics.q, dynamics.p), remaining, strict=True)
        ahead = any(
            0 < (wanted - value) / plane.ranges[name].width * np.sign(way) < 2 * abs(way)
            for name, value, way in ways
            for wanted in plane.at.get(name, ())
        )
        leaving, arriving = orbit.saddles[0].slowest
        if orbit.is_homoclinic and abs(leaving + arriving) < 0.1 * abs(leaving):
            return End.BOGDANOV_TAKENS if not ahead or left < _ARRIVED**2 else None
        return End.SADDLE if left < 10 * _ARRIVED**2 else None


def stored_orbit(steady: SteadyProblem, plane: ParameterPlane, record: PointRecord) -> Connection:
    if "orbit" not in record.arrays:
        raise ComputationError("the orbit is too small to be solved so close to its Bogdanov-Takens point.")
    steady = steady.restore(record)[0]
    return Connection.stored(
        AutonomousField(steady, plane, *(record.parameters[n] for n in (plane.p, plane.q))), record.arrays
    )


def _hyperbolicity(orbit: Connection) -> float:
    return min(saddle.hyperbolicity for saddle in orbit.saddles) / orbit.speeds.max()


def _discriminant(side: np.ndarray) -> float:
    """The discriminant of the two slowest eigenvalues on one side of the axis: negative for a complex pair."""
    if len(side) < 2:
        return 0.0
    first, second = side[:2]
    return float((-1 if first.imag else 1) * (abs(first - second) / (abs(first) + abs(second))) ** 2)


def _lingers(orbit: Connection) -> bool:
    """Whether it all but stops on the way, as it does beside another steady state."""
    speeds = orbit.speeds
    around = np.minimum(np.maximum.accumulate(speeds), np.maximum.accumulate(speeds[::-1])[::-1])
    return bool((speeds < 3e-2 * around).any())


def _extremes(orbit: Connection, names: list[str]) -> dict[str, float]:
    """The least and the greatest value of each quantity, along the orbit and at its saddles."""

    def signed(states: np.ndarray) -> np.ndarray:
        return np.array([sign * samples for samples in orbit.dynamics.series(states).values() for sign in (-1, 1)])

    along = peaks(lambda t: signed(Collocation.__call__(orbit, t) + orbit.rests[0]), orbit.mesh, _SHARP, True)[1]
    tops = np.maximum(along, signed(orbit.rests).max(axis=1)) * np.tile([-1, 1], len(names))
    return dict(zip((f"{name}.{part}" for name in names for part in ("min", "max")), tops.tolist(), strict=True))
