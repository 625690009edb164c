"""The cycles of an ODE with linear controls, as those of the `smoothed` model with a faint regularization.

Means, values and events then have an error of the order of the regularization, which is measured. At the ends of a
singular arc the states have a layer whose width is the root of the regularization.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from contfish.model.layout import REGULARIZATION
from contfish.periodic.families.forced import MeanStates, Resolved, forced_cycles, resolved
from contfish.periodic.models import ModelFlow
from contfish.periodic.signals import Signals
from contfish.periodic.system import CycleSettings
from contfish.singular.rewriting import shown
from contfish.steady.problem import ModelProblem

FAINT = 5e-5
"""The regularization of a branch. Rounding errors grow as its inverse, and at a fifth of it stall the corrector."""
MESH_TOLERANCE = 1e-5
"""The most for the time mesh, whose error a singular control magnifies by the inverse of the regularization."""

_GENTLE, _COARSE = 0.05, 1e-3  # the regularization and the tolerance of the search
_RATIO = 3.0  # of the regularization from one step of its continuation to the next
_LEAST_RATIO = 1.1
_TURNS = 10.0  # radians of a fast oscillation over one period. The ramp of a jump has far less
_NUDGE = 1e-4


class SmoothedFlow(ModelFlow):
    """The flow of the smoothed model, reported as that of the model itself."""

    def __init__(
        self, steady: ModelProblem, p: float, others: Mapping[str, float] | None = None, signals: Signals | None = None
    ) -> None:
        super().__init__(steady, p, others, signals)
        self.parameters = shown(self.parameters)

    def regularized(self, regularization: float) -> ModelFlow:
        """The smoothed model as it is, with any regularization."""
        return ModelFlow(self.steady, self.p, {**self.others, REGULARIZATION: regularization}, self._signals)

    @property
    def rigid(self) -> bool:
        """Whether the time mesh must stay still. On a singular arc the control takes up any shift of its vertices."""
        return bool(self.period) and not self.has_thresholds

    def signals(self, u: np.ndarray, t: np.ndarray, reaches: Mapping[str, float]) -> np.ndarray:
        return self._whole.signals(u, t, reaches)

    def reaches(self, u: np.ndarray, t: np.ndarray) -> dict[str, float]:
        return self._whole.reaches(u, t)

    def series(self, u: np.ndarray, t: np.ndarray, extremes: bool = False) -> dict[str, np.ndarray]:
        return shown(super().series(u, t, extremes))

    def profiles(self, u: np.ndarray, t: np.ndarray) -> dict[str, np.ndarray]:
        return shown(super().profiles(u, t))

    def local_jacobians(self, u: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The Jacobians without the fast modes of a singular arc, whose multipliers stand for 0 and ∞."""
        return self.regularized(1.0).local_jacobians(u, t)

    def clearance(self, u: np.ndarray, t: np.ndarray) -> float:
        """The cycle's margin of validity. It runs out where Kelley's condition fails, and fast modes oscillate."""
        sharp, gentle = (_oscillations(flow.jacobians(u, t)) for flow in (self, self.regularized(1.0)))
        return min(super().clearance(u, t), 1 - float(np.trapezoid(np.maximum(sharp - gentle, 0.0), t)) / _TURNS)

    def bias(self, u: np.ndarray, t: np.ndarray) -> np.ndarray:
        steeper = self.regularized((1 - _NUDGE) * self.galerkin.parameters[REGULARIZATION])
        return (steeper.rates(u, t) - self.rates(u, t)) / _NUDGE

    @cached_property
    def _whole(self) -> ModelFlow:
        return self.regularized(self.galerkin.parameters[REGULARIZATION])


def unregularized_cycles(
    flow: ModelFlow, settings: CycleSettings, means: MeanStates, setbacks: list[str] | None = None
) -> Iterator[Resolved]:
    """Do what `forced_cycles` does: with a gentle regularization, from which each cycle is then continued."""
    assert isinstance(flow, SmoothedFlow)
    for found in forced_cycles(flow.regularized(_GENTLE), replace(settings, tolerance=_COARSE), means, setbacks):
        regularization, ratio = _GENTLE, _RATIO
        while regularization > FAINT and ratio > _LEAST_RATIO:
            (problem, x, _), steeper = found, max(regularization / ratio, FAINT)
            sharper_flow = flow.at(flow.p, {REGULARIZATION: steeper}) if steeper > FAINT else flow
            guess = replace(problem.orbit(x[:-1], flow.p), flow=sharper_flow)
            if sharper := resolved(guess, settings):
                found, regularization = sharper, steeper
            ratio = min(ratio**1.5, _RATIO) if sharper else np.sqrt(ratio)
        if regularization == FAINT:
            yield found
        elif setbacks is not None:
            setbacks.append(
                f"the cycle was lost as the regularization of the linear controls fell below {regularization:.0e}"
            )


def _oscillations(jacobians: np.ndarray) -> np.ndarray:
    """The greatest frequency, at each time, of a mode that is all but undamped."""
    spectra = np.linalg.eigvals(np.nan_to_num(jacobians))
    return np.where(np.abs(spectra.imag) > 10 * np.abs(spectra.real), np.abs(spectra.imag), 0.0).max(axis=1)
