"""A fold or Hopf curve as a Problem: its test functions, its events, its ends and its records."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from contfish.continuation.curves.indicators import CurveTest, columns, plane_tests
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.scales import field_sizes
from contfish.continuation.system import Event, EventTests, Node
from contfish.linear.matrices import Solvable
from contfish.records import End, PointKind, PointRecord
from contfish.steady.base import SteadyProblem, isolated_node
from contfish.steady.curves.augmented import Augmented, Site, Units
from contfish.steady.curves.units import fold_bend
from contfish.steady.lyapunov import FIRST_STEP, Oscillation

_NO_FREQUENCY = 1e-8  # in the unit of κ
_LOW_FREQUENCY = 1e-6  # below this κ the Lyapunov coefficient, which has a pole at 0, is not computed


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveIndicators(EventTests):
    """The test functions at a point of a curve, with what its record needs of them."""

    site: Site
    steady: EventTests
    """That of the steady state."""
    kinds: tuple[PointKind | None, ...]
    """What the point is at which each of the first tests vanishes."""
    measures: dict[str, float] = field(default_factory=dict)


class CurveProblem(Augmented):
    """A fold or Hopf curve, with its points of codimension two."""

    def __init__(self, steady: SteadyProblem, plane: ParameterPlane, units: Units) -> None:
        super().__init__(steady, plane, units)
        self._degenerate = True
        """Whether the Lyapunov coefficient has been 0, but for rounding, at every point so far."""

    @property
    def position(self) -> int:
        return self.states

    @property
    def scales(self) -> np.ndarray:
        return np.where(np.arange(len(self.fields)) == self.position, 1 / 3, 1.0)

    def on(self, steady: SteadyProblem) -> Self:
        return self if steady is self.steady else type(self)(steady, self.plane, self.units)

    def held(self, q: float) -> SteadyProblem:
        """The steady states along p, at this q."""
        return self.steady.with_dynamics(lambda p: self._dynamics(p, self.plane.bounds.clip(q)))

    @np.errstate(all="ignore")
    def indicators(self, x: np.ndarray, jacobian: Solvable) -> CurveIndicators:
        site = self.visit(x)
        steady = self.held(site.q).indicators(np.append(site.u, site.p), site.linear.jacobian)
        tests = plane_tests(self.plane, self.residual_near(x), x, jacobian, self.position)
        measures: dict[str, float] = {}
        if self.units.rate is None:
            tests += [*self.fold_tests(site, steady), *self._other_eigenvalues(site, steady)]
        else:
            bautin, measures = self._bautin(site)
            tests += [bautin, *self._other_eigenvalues(site, steady)]
        kinds, values, thresholds = columns(tests)
        return CurveIndicators(values, thresholds, site=site, steady=steady, kinds=kinds, measures=measures)

    def conservative(self, site: Site) -> bool:
        """Whether the eigenvalues pair as μ and −μ, so that every fold has a double 0."""
        return False

    @np.errstate(all="ignore")
    def event(self, indicators: EventTests, vanishing: tuple[int, ...], turn: PointKind | None) -> Event | None:
        assert isinstance(indicators, CurveIndicators)
        found = {indicators.kinds[index]: index for index in vanishing if index < len(indicators.kinds)}
        if PointKind.CUSP in found and self._flat_on_bound(indicators.site):
            del found[PointKind.CUSP]
        for kind in (
            PointKind.BOGDANOV_TAKENS,
            PointKind.CUSP,
            PointKind.ZERO_HOPF,
            PointKind.DOUBLE_HOPF,
            PointKind.BAUTIN,
            PointKind.AT,
            PointKind.REGULAR,
        ):
            if kind in found:
                return Event(kind, (found[kind],))
        return Event() if turn else None

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        """A curve ends at the states' bounds, at those of q, and where κ turns negative."""
        n, inside = self.states, self.plane.margin(self.plane.value(x[self.position]))
        return float(min(self._state_margin(x, scale), inside, *x[n + 1 : -1]))

    def end(self, node: Node, record: PointRecord) -> End | None:
        return None

    def bound_at(self, record: PointRecord) -> End:
        """Which margin has run out at the last point of a leg."""
        if record.kind == PointKind.BOGDANOV_TAKENS and self.units.rate is not None:
            return End.BOGDANOV_TAKENS
        if self.plane.is_on_bound(record.parameters):
            return End.RANGE
        problem, x = self.restore(record)
        scale = np.full(len(x), max(1.0, np.abs(x[:-1]).max()))
        return End.STATE_BOUND if problem._state_margin(x, scale) < 1e-3 else End.STALLED

    def record(self, node: Node, indicators: EventTests, event: Event) -> PointRecord:
        assert isinstance(indicators, CurveIndicators)
        site, kind, measures = self.site(node.x), event.kind, indicators.measures
        if site.linear.kappa is not None and self._slower_than(site, _NO_FREQUENCY):
            kind, measures = PointKind.BOGDANOV_TAKENS, {"frequency": 0.0}
        elif kind == PointKind.BAUTIN:
            measures = measures | {"lyapunov": 0.0}
        held = self.held(self.plane.snapped(site.q))
        critical = _critical(
            indicators.steady.spectrum, 0.0 if kind == PointKind.BOGDANOV_TAKENS else site.linear.kappa
        )
        record = held.record(isolated_node(held, site.u, site.p), indicators.steady, Event(tests=critical))
        return replace(record, kind=kind, measures={**record.measures, **measures})

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        return None

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        q, n = self.plane.value(x[other.states]), other.states
        carried = self.held(q).adopt(other.held(q), np.append(x[:n] * other.sizes, x[-1]))
        return np.concatenate([carried[:-1] / self.sizes, x[n:]])

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        steady, x = self.steady.restore(record)
        problem, (p, q) = self.on(steady), (record.parameters[name] for name in (self.plane.p, self.plane.q))
        x = problem.point(x[:-1], p, q, record.frequency)
        problem.arrive(x)
        return problem, x

    def _state_margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        units, kept = np.append(self.sizes, 1.0), np.r_[: self.states, -1]
        return self.held(self.plane.value(x[self.states])).margin(x[kept] * units, scale[kept] * units)

    def fold_tests(self, site: Site, steady: EventTests) -> list[CurveTest]:
        """wᵀB(v, v) vanishes at a cusp, and wᵀMv where the eigenvalue 0 gains a Jordan block."""
        v, w = site.modes.right[:, 0], site.modes.left[:, 0]
        jordan = CurveTest(PointKind.BOGDANOV_TAKENS, w @ site.linear.weighted(v), 1e-12)
        cusp = CurveTest(PointKind.CUSP, self.curvatures(site)[0, :, 0] @ v)
        return [cusp, CurveTest(None, 0.0) if self.conservative(site) else jordan]

    def _other_eigenvalues(self, site: Site, steady: EventTests) -> list[CurveTest]:
        """Tests for the crossings of all other eigenvalues. Those are also poles of the Lyapunov coefficient."""
        others = np.delete(np.arange(len(steady.tests)), _critical(steady.spectrum, site.linear.kappa))
        values, rate = steady.spectrum[others], self.units.rate or 1.0
        paired = (values.imag != 0) & np.isclose(values.conj()[:, None], values, 1e-6, 0).any(axis=1)
        # Beside a fold's own eigenvalue, a real one makes a Bogdanov-Takens point, which has a better test.
        kinds = (PointKind.ZERO_HOPF, PointKind.DOUBLE_HOPF) if self.units.rate else (None, PointKind.ZERO_HOPF)
        named = not self.conservative(site)
        tests = zip(paired.tolist(), values.real, (steady.threshold + 0 * steady.tests)[others], strict=True)
        return [CurveTest(kinds[pair] if named else None, value / rate, level / rate) for pair, value, level in tests]

    def _flat_on_bound(self, site: Site) -> bool:
        """Whether the terms of every order vanish together at the end of a range, as at a growth rate of 0."""
        pairs = ((site.p, self.plane.limits), (site.q, self.plane.bounds))
        gap = min(abs(value - end) / r.width for value, r in pairs for end in (r.low, r.high))
        return gap < 1e-8 and fold_bend(self, site)(1.0) < 1e-8

    def _slower_than(self, site: Site, fraction: float) -> bool:
        """Whether κ is small in its unit, and also beside the rate that a Jordan block keeps."""
        assert site.linear.kappa is not None
        assert self.units.rate is not None
        return site.linear.kappa < min(fraction * self.units.rate**2, 1e-4 * site.modes.stretch**2)

    def _bautin(self, site: Site) -> tuple[CurveTest, dict[str, float]]:
        """The test for a Bautin point, with the frequency and the Lyapunov coefficient."""
        frequency = float(np.sqrt(max(site.linear.kappa or 0.0, 0.0)))
        if self._slower_than(site, _LOW_FREQUENCY):
            return CurveTest(None, 0.0), {"frequency": frequency}
        weights = np.array([1j * frequency, site.modes.stretch])
        right, left = site.modes.right @ weights, site.modes.left @ weights[::-1]
        mode = Oscillation(site.operator, site.u, site.linear.jacobian, frequency, right, left)
        sizes = np.maximum(field_sizes(site.u, self.steady.fields), self.sizes)
        value, error = mode.lyapunov(FIRST_STEP / np.abs(mode.q / sizes).max())
        # This value would change the growth rate by the frequency, at an amplitude of the states' units.
        unit = float(np.abs(mode.q / self.sizes).max() ** 2)
        self._degenerate &= not abs(value) > 30 * error + 1e-9 * unit
        value = 0.0 if self._degenerate and np.isfinite(value) else value
        kind = None if self._degenerate or np.isnan(value) else PointKind.BAUTIN
        return CurveTest(kind, value / unit), {"frequency": frequency, "lyapunov": value}


def _critical(spectrum: np.ndarray, kappa: float | None) -> tuple[int, ...]:
    """The indices of the eigenvalue 0, or of the pair ±√−κ, in the spectrum."""
    found: list[int] = []
    for target in [0.0] if kappa is None else np.sqrt(complex(-kappa)) * np.array([1, -1]):
        found += [int(i) for i in np.argsort(np.abs(spectrum - target)) if i not in found][:1]
    return tuple(found)
