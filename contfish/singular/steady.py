"""Exact steady states of a model with linear controls, each of which is in one regime wherever it acts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from contfish.continuation.system import Event, EventTests, MonitoredNode
from contfish.linear.matrices import Matrix, Solvable
from contfish.records import PointKind, PointRecord
from contfish.singular.rewriting import shown
from contfish.singular.spectrum import SingularFlow, stable_half
from contfish.space.discretization import Discretization
from contfish.steady.base import STORED
from contfish.steady.problem import ModelProblem, Settings, is_derived

FRACTIONS = "shares"
"""The array of a point that holds each linear control's s: its fraction, or beyond [0, 1] if it rests on a bound."""
FRACTION_PROFILES = "share_profiles"
"""The same as nodes × controls, on a domain. `FRACTIONS` is then the mean."""

_FAINT = 1e-11
_FAINT_ON_MESH = 1e-8  # Galerkin's projections do not commute, and at a fainter ε that would outweigh Kelley's term


@dataclass(frozen=True, eq=False)
class _SingularIndicators(EventTests):
    flow: SingularFlow | None = None


class SingularProblem(ModelProblem):
    """The steady states of the model `with_fractions`, reported as those of the model itself."""

    def __init__(self, space: Discretization, settings: Settings, regularized: Discretization) -> None:
        """`regularized` is the model without the fractions, on any mesh."""
        super().__init__(space, settings)
        self._regularized = regularized
        self._blocks = space.width // space.states  # the states, and each agent's costates
        self._own = space.canonical.state < regularized.states

    def on(self, space: Discretization) -> Self:
        return self if space is self.space else type(self)(space, self.settings, self._regularized)

    def indicators(self, x: np.ndarray, jacobian: Solvable) -> EventTests:
        """The infinite eigenvalues are among the tests: one changes sides where Kelley's condition begins to fail."""
        if not self.settings.stability:
            return EventTests()
        flow, discount = self._flow(x, cast(Matrix, jacobian)), self.galerkin(float(x[-1])).discount
        spectrum = stable_half(flow.eigenvalues, discount) if self._derived else np.sort(flow.eigenvalues)[::-1]
        noise = 1e-11 * (np.abs(spectrum) + discount) + 1e-15 * np.abs(spectrum).max()
        return _SingularIndicators(spectrum.real, -noise, spectrum, flow)

    def event(self, indicators: EventTests, vanishing: tuple[int, ...], turn: PointKind | None) -> Event | None:
        """An infinite eigenvalue that changes sides makes a fold or a branch point, or no event at all."""
        flow = indicators.flow if isinstance(indicators, _SingularIndicators) else None
        if flow and len(flow.gain) and (turn or flow.is_degenerate):
            indicators = _with_zeros(indicators, vanishing)
        elif flow and (np.abs(indicators.spectrum[list(vanishing)]) >= flow.horizon).any():
            return None
        elif flow:  # beside the infinite ones, any frequency would pass for rounding
            indicators = _with_zeros(indicators, tuple(np.flatnonzero(np.abs(indicators.spectrum) >= flow.horizon)))
        return super().event(indicators, vanishing, turn)

    def values(self, u: np.ndarray, p: float) -> dict[str, float]:
        return shown(super().values(u, p))

    def records(self, points: Sequence[MonitoredNode]) -> list[PointRecord]:
        full = super().records([_with_fractions(point) for point in points])
        return [self._without_fractions(record, point) for record, point in zip(full, points, strict=True)]

    def _without_fractions(self, full: PointRecord, point: MonitoredNode) -> PointRecord:
        """The record of the model itself, from that of the model with fractions."""
        node, indicators, event = point.node, point.indicators, point.event
        count = len(indicators.positive - set(event.tests))
        surplus = 0 if self._derived else len(indicators.spectrum) - len(indicators.spectrum) // self._blocks
        defect = {"defect": count - surplus} if self.settings.stability else {}
        fractions = self.fractions(node.u)
        arrays = {
            "solution": full.arrays["solution"][:, self._own],
            "eigenvalues": finite_eigenvalues(indicators, slice(min(surplus, count), count + STORED)),
            FRACTIONS: fractions.mean(axis=0),
            **({FRACTION_PROFILES: fractions} if self.space.spec.domain else {}),
        }
        measures = {**full.measures, **event.measures, **defect}
        parameters, values, profiles = shown(full.parameters), shown(full.values), shown(full.profiles)
        record = PointRecord(event.kind, parameters, values, measures, profiles, {**full.arrays, **arrays})
        if full in self._estimates:
            self._estimates[record] = self._estimates[full]
        return record

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        solution = np.zeros((len(record.arrays["solution"]), self.space.width))
        solution[:, self._own] = record.arrays["solution"]
        fractions = record.arrays.get(FRACTION_PROFILES, record.arrays.get(FRACTIONS, np.empty(0)))
        fits = fractions.shape[-1] == self.space.states - self._regularized.states
        solution[:, self._regularized.states : self.space.states] = fractions if fits else 0.5
        return super().restore(replace(record, arrays={**record.arrays, "solution": solution}))

    def fractions(self, u: np.ndarray) -> np.ndarray:
        """Nodes × linear controls: the unknowns s."""
        return self.space.embedded(u[None])[0, :, self._regularized.states : self.space.states].copy()

    @cached_property
    def _derived(self) -> bool:
        return is_derived(self._regularized.spec)

    def _flow(self, x: np.ndarray, jacobian: Matrix) -> SingularFlow:
        space, p = self.space, float(x[-1])
        is_fraction = ~self._own[space.fields] & ~space.backward
        whole, beyond = jacobian.dense(), self.jacobian(np.where(is_fraction, 2.0, x[:-1]), p).dense()
        kept, mass = ~space.massless, self.galerkin(p).frame.mass
        weights = (whole - beyond)[np.ix_(kept, kept)]  # beyond a bound the rate of s gains −N s, and so shows N
        if not kept.all():  # no fraction enters an algebraic equation
            whole, mass = space.elimination.complements(whole[None])[0], self.galerkin(p).frame.condensed_mass
        own, fractions = self._own[space.fields][kept], is_fraction[kept]
        singular = fractions & whole[own].any(axis=0)  # a fraction that rests on a bound moves nothing
        rates = whole[own] if mass is None else np.linalg.solve(mass.dense()[np.ix_(own, own)], whole[own])
        gain = np.linalg.solve(weights[np.ix_(singular, singular)], whole[np.ix_(singular, own)])
        epsilon = _FAINT if mass is None else _FAINT_ON_MESH
        return SingularFlow(rates[:, own], rates[:, singular], gain, epsilon, self._blocks == 2)


def _with_fractions(point: MonitoredNode) -> MonitoredNode:
    """The fractions' states have no dynamics to speak of, so only an eigenvalue at 0 is one of their Jacobian too."""
    event = point.event
    zeros = np.zeros(len(event.tests) if event.kind in (PointKind.FOLD, PointKind.BRANCH) else 0, complex)
    plain = Event() if event.kind == PointKind.HOPF else replace(event, tests=tuple(range(len(zeros))))
    return MonitoredNode(point.node, EventTests(zeros.real, 0.0, zeros), plain)


def _with_zeros(indicators: EventTests, tests: tuple[int, ...]) -> EventTests:
    chosen = np.isin(np.arange(len(indicators.spectrum)), tests)
    return replace(indicators, spectrum=np.where(chosen, 0, indicators.spectrum))


def finite_eigenvalues(indicators: EventTests, wanted: slice) -> np.ndarray:
    """The eigenvalues of the model itself."""
    if not isinstance(indicators, _SingularIndicators) or indicators.flow is None:
        return np.empty(0, complex)
    spectrum = indicators.spectrum[wanted]
    return spectrum[np.abs(spectrum) < indicators.flow.horizon]
