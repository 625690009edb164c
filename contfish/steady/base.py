"""Steady states of M u' = F(u): their stability, and what a change of it is called."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Self, cast

import numpy as np

from contfish.continuation.scales import field_sizes
from contfish.continuation.system import Event, EventTests, MonitoredNode, Node, Operator
from contfish.linear.eigenvalues import Tracker, eigenvectors
from contfish.linear.eigenvalues.dense import SLOW, SLOW_ON_MESH
from contfish.linear.eigenvalues.tracker import SMALL
from contfish.linear.matrices import Dense, Matrix, Solvable, Sparse, fastest_rate, weighted
from contfish.linear.vectors import max_norm
from contfish.records import End, PointKind, PointRecord
from contfish.steady.conserved.holding import SURPLUS, Holding, Totals, leading_but_totals, mean_weights
from contfish.steady.lyapunov import first_lyapunov
from contfish.steady.neutral import NEUTRAL, Neutral, Pinned

_EPSILON = float(np.finfo(float).eps)
_FEW = 12  # unknowns, up to which a system is a small ODE
_KEPT = 4  # operators: those at a point and on both sides of it, and one more
STORED = 12  # eigenvalues that are kept with a point, beyond those that are not stable


class SteadyProblem(ABC):
    """The steady states along one parameter. A subclass says what F is, and what is reported of u."""

    fields: np.ndarray

    def __init__(self, parameter: str | None, totals: Totals | None = None, neutral: Neutral | None = None) -> None:
        self.parameter, self.totals, self.neutral = parameter, totals, neutral
        self.tracker = Tracker()
        self._operators: dict[float, Operator] = {}

    def at(self, p: float) -> Operator:
        """The dynamics at this value of the parameter. The last few are kept."""
        if (operator := self._operators.get(p)) is None:
            if len(self._operators) >= _KEPT:
                del self._operators[next(iter(self._operators))]
            operator = self._operators[p] = self.operator(self.changed(p))
        return operator

    def with_dynamics(self, at: Callable[[float], Operator]) -> Self:
        """A copy that has these dynamics at each p, as it does when another parameter is held at a new value."""
        other = copy(self)
        other.at = at  # type: ignore[method-assign, assignment]
        return other

    def changed(self, p: float) -> dict[str, float]:
        return {self.parameter: p} if self.parameter else {}

    @property
    def held(self) -> int:
        """How many conserved totals are held."""
        return len(self.totals or ())

    @abstractmethod
    def operator(self, changed: Mapping[str, float]) -> Operator:
        """The dynamics with some parameters changed."""

    @abstractmethod
    def values(self, u: np.ndarray, p: float) -> dict[str, float]:
        """The reported values of a point that vary smoothly with it."""

    @abstractmethod
    def record(self, node: Node, indicators: EventTests, event: Event) -> PointRecord: ...

    @abstractmethod
    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]: ...

    @property
    def stretch(self) -> int:
        return 1

    @property
    def extrapolates(self) -> bool:
        return self.neutral is None

    def records(self, points: Sequence[MonitoredNode]) -> list[PointRecord]:
        return [self.record(point.node, point.indicators, point.event) for point in points]

    def revalued(self, record: PointRecord, x: np.ndarray) -> PointRecord:
        p = float(x[-1])
        return replace(record, parameters=self.at(p).parameters, values=self.values(x[:-1], p))

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        return self.at(p).residual(u)

    def jacobian(self, u: np.ndarray, p: float) -> Matrix:
        jacobian = self.at(p).jacobian(u)
        return Pinned(jacobian, self.at(p).mass, len(self.neutral.unstable)) if self.neutral else jacobian

    def indicators(self, x: np.ndarray, jacobian: Solvable) -> EventTests:
        operator = self.at(float(x[-1]))
        matrix, mass = jacobian.free if isinstance(jacobian, Pinned) else cast(Matrix, jacobian), operator.mass
        if isinstance(operator, Holding):
            matrix = operator.free.jacobian(x[:-1])
            spectrum = leading_but_totals(self.tracker, matrix, mass, self.held)
        else:
            spectrum = self.tracker.leading(matrix, mass)
        indicators = EventTests(spectrum.real, rounding(spectrum, matrix, mass), spectrum)
        return self.neutral.signed(indicators) if self.neutral else indicators

    def neutral_at(self, node: Node, record: PointRecord) -> Neutral | None:
        """The modes to pin at a point of a branch. A small ODE has no fronts, and so none."""
        values, mass = record.arrays["eigenvalues"], self.at(node.p).mass
        if record.is_critical or len(node.u) <= _FEW:
            return self.neutral
        if not (neutral := Neutral.among(values, self.neutral)):
            return None
        count, sizes = len(neutral.unstable), field_sizes(node.u, self.fields)
        slowest, following = np.sort(np.abs(values))[count - 1 : count + 1]
        # Per unit of length along the branch. One that runs along the mode itself has no change of p to speak of.
        scale = np.where(sizes > 0, sizes, np.inf)
        pinned = Pinned(self.at(node.p).jacobian(node.u), mass, count)
        drive = max_norm(pinned.drive(node.sensitivity * node.tangent[-1]) / scale)
        along = max_norm(pinned.drive(weighted(mass, node.tangent[:-1])) / scale)
        at_rest = sizes.any() and along < 0.1 and drive < 1e-3 * slowest + (1e-8 if self.neutral else 1e-11) * following
        return neutral if at_rest else None

    def event(self, indicators: EventTests, vanishing: tuple[int, ...], turn: PointKind | None) -> Event | None:
        crossing = indicators.spectrum[list(vanishing)]
        # Rounding splits a double real eigenvalue into a pair, by up to the root of its own size.
        noise = np.abs(np.broadcast_to(indicators.threshold, len(indicators.spectrum))[list(vanishing)])
        split = 1e-7 * np.minimum(_typical(indicators.spectrum), noise / _EPSILON)
        oscillating = np.abs(crossing.imag) > 1e3 * np.abs(crossing.real) + split
        if turn is None and oscillating.all():
            frequency = float(np.abs(crossing.imag).max())
            return Event(PointKind.HOPF, vanishing, {"frequency": frequency, "multiplicity": (len(crossing) + 1) // 2})
        multiplicity = max(1, int((~oscillating).sum()))
        if turn == PointKind.FOLD and multiplicity == 1:
            return Event(PointKind.FOLD, vanishing)
        return Event(PointKind.BRANCH, vanishing, {"multiplicity": multiplicity})

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        return np.inf

    def has_symmetry(self, x: np.ndarray) -> bool:
        return False

    @property
    def repeatability(self) -> float:
        """Rounding moves a state that was found on its own along its neutral modes."""
        return 1e-2 if self.neutral else 1e-7

    def null_space(self, u: np.ndarray, p: float, count: int) -> np.ndarray:
        return eigenvectors(self.jacobian(u, p), self.at(p).mass, 0.0, count)[1]

    def is_isolated(self, point: PointRecord, known: PointRecord) -> bool:
        same_totals = np.all(point.arrays.get(SURPLUS, 0) == known.arrays.get(SURPLUS, 0))
        return point.family <= self.held and bool(same_totals)

    def end(self, node: Node, record: PointRecord) -> End | None:
        return None

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        return None

    def adopt(self, other: Self, x: np.ndarray) -> np.ndarray:
        return x

    def stability(self, node: Node, indicators: EventTests, event: Event) -> tuple[int, dict[str, float], np.ndarray]:
        """The count of positive tests, the event's measures, and the eigenvalues to keep."""
        positive = indicators.positive - set(event.tests)
        measures = dict(event.measures)
        if self.held:
            measures["family"] = measures.get("family", 0) + self.held
        if event.kind == PointKind.HOPF and measures["multiplicity"] == 1:
            known = node.jacobian if isinstance(node.jacobian, Sparse) else None
            measures["lyapunov"] = first_lyapunov(self.at(node.p), node.u, self.fields, measures["frequency"], known)
        return len(positive), measures, indicators.spectrum[: len(positive) + STORED].astype(complex)

    def kept_arrays(self) -> dict[str, np.ndarray]:
        """What a point keeps of its totals and its neutral modes, so that it can be solved again."""
        totals = {SURPLUS: self.totals.surplus} if self.totals else {}
        return totals | ({NEUTRAL: np.array(self.neutral.unstable, float)} if self.neutral else {})

    def neutral_of(self, record: PointRecord) -> Neutral | None:
        """The pinned modes of a stored point. A branch point has none, since other branches may leave along them."""
        return None if record.kind == PointKind.BRANCH else Neutral.of_array(record.arrays.get(NEUTRAL))

    def totals_through(self, record: PointRecord, x: np.ndarray) -> Totals | None:
        """The conserved totals of the point x, as it was stored."""
        if not self.totals:
            return None
        if SURPLUS in record.arrays:
            return self.totals.with_surplus(record.arrays[SURPLUS])
        p = float(x[-1])
        means = np.bincount(self.fields, mean_weights(self.at(p).mass, self.fields) * x[:-1], len(self.totals.surplus))
        return self.totals.through(means, self.changed(p))


def isolated_node(problem: SteadyProblem, u: np.ndarray, p: float) -> Node:
    """The node of a solution that is not being followed: it has no tangent to speak of."""
    jacobian, nothing = problem.jacobian(u, p), np.zeros(len(u))
    return Node(np.append(u, p), np.append(nothing, 0.0), jacobian, nothing, jacobian.solve)


def rounding(spectrum: np.ndarray, jacobian: Matrix, mass: Matrix | None) -> np.ndarray:
    """The size below which an eigenvalue's real part cannot be told from 0."""
    sizes = np.abs(spectrum)
    largest = float(sizes[sizes.argmax()]) if len(sizes) else 0.0
    if 2 * len(spectrum) < jacobian.size:  # the fast ones are left out, and show on the diagonal
        largest = max(largest, fastest_rate(jacobian, mass))
    if not (len(sizes) and _is_stiff(sizes, largest, jacobian.size, mass)):
        return 1e-11 * sizes + 4 * _EPSILON * largest
    noise = np.full(len(spectrum), 4 * _EPSILON * largest)
    for i in np.flatnonzero(np.abs(spectrum.real) < 100 * noise)[:STORED]:
        noise[i] = np.fmin(noise[i], 16 * _EPSILON * _terms_of(spectrum[i], jacobian, mass))
    return 1e-11 * sizes + noise


@np.errstate(all="ignore")
def _terms_of(value: complex, jacobian: Matrix, mass: Matrix | None) -> float:
    """|ψ|ᵀ|J||φ| ÷ |ψ*Mφ|: how far an eigenvalue moves as each entry of J changes by a fraction of itself.

    Fast rates in which its mode has no part do not count.
    """
    _, right, left = (each[..., 0] for each in eigenvectors(jacobian, mass, value))
    terms = np.abs(left) @ abs(jacobian.array if isinstance(jacobian, Dense) else jacobian.sparse()) @ np.abs(right)
    return float(terms / abs(np.vdot(left, weighted(mass, right))))


def _is_stiff(rates: np.ndarray, largest: float, size: int, mass: Matrix | None) -> bool:
    """Whether the fastest rate is no measure of the rounding of the slow ones. In an ODE, each may have its own."""
    if size > SMALL:  # where modes are dear
        return _typical(rates) < SLOW**2 * largest
    if mass is None:
        return bool(rates[rates.argmin()] < SLOW * largest)
    return _typical(rates) < SLOW_ON_MESH * largest


def _typical(spectrum: np.ndarray) -> float:
    """The size of the slowest few eigenvalues, which does not depend on a mesh."""
    return float(np.sort(np.abs(spectrum))[:3].max(initial=0.0))
