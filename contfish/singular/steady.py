"""Exact steady states, for linear controls that are single numbers: in an ODE, or at the ends of an interval."""

from dataclasses import replace
from typing import Self

import numpy as np

from contfish.continuation.system import Event, Node, Reading
from contfish.linear.matrices import Solvable
from contfish.model import layout
from contfish.records import PointRecord
from contfish.singular.rewriting import levers, shown
from contfish.space.discretization import Discretization
from contfish.space.easing import with_values
from contfish.space.problem import ModelProblem, Settings, is_derived

SHARES = "shares"
"""The array of a point that holds each lever's s: its share, or beyond [0, 1] if it rests on a bound."""

_FAINT = 1e-7
_STORED = 12


class SingularProblem(ModelProblem):
    """It solves the model `with_shares`, and reports the model itself.

    Stability is that of the faintly `eased` model. A singular control gives that two fast eigenvalues, which
    count for the defect (they are not real where Kelley's condition fails), but are not stored.
    """

    def __init__(self, space: Discretization, settings: Settings, eased: Discretization) -> None:
        super().__init__(space, settings)
        self._eased = Discretization(eased.spec, space.mesh, eased.kernel, space.warp)
        self._centres = [layout.centre(*lever) for lever in levers(eased.spec)]
        self._own = np.tile(np.arange(space.states) < eased.states, 2)

    def on(self, space: Discretization) -> Self:
        return self if space is self.space else type(self)(space, self.settings, self._eased)

    def reading(self, x: np.ndarray, jacobian: Solvable, ease: float = _FAINT) -> Reading:
        centres = dict(zip(self._centres, self._shares(x).clip(0, 1).tolist(), strict=True))
        problem = ModelProblem(with_values(self._eased, {**centres, layout.EASE: ease}), self.settings)
        own = x[np.append(self._own[self.fields], True)]
        return problem.reading(own, problem.jacobian(own[:-1], float(own[-1])))

    def values(self, u: np.ndarray, p: float) -> dict[str, float]:
        return shown(super().values(u, p))

    def record(self, node: Node, reading: Reading, event: Event) -> PointRecord:
        # A Hopf point's criticality needs the dynamics, and the shares' states have none to speak of.
        full = super().record(node, reading, Event() if event.kind == "hopf" else event)
        count = len(reading.positive - set(event.tests))
        surplus = 0 if is_derived(self._eased.spec) else self._eased.size // 2
        defect = {"defect": count - surplus} if self.settings.stability else {}
        arrays = {
            "solution": full.arrays["solution"][:, self._own],
            "eigenvalues": self._slow(node, reading.spectrum[min(surplus, count) : count + _STORED]),
            SHARES: self._shares(node.x),
        }
        measures = {**full.measures, **event.measures, **defect}
        record = PointRecord(
            event.kind, full.parameters, shown(full.values), measures, shown(full.profiles), {**full.arrays, **arrays}
        )
        if full in self._estimates:
            self._estimates[record] = self._estimates[full]
        return record

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        solution = np.zeros((len(record.arrays["solution"]), self.space.width))
        solution[:, self._own] = record.arrays["solution"]
        shares = record.arrays.get(SHARES, ())
        solution[:, self._eased.states : self.space.states] = shares if len(shares) == len(self._centres) else 0.5
        return super().restore(replace(record, arrays={**record.arrays, "solution": solution}))

    def _slow(self, node: Node, eigenvalues: np.ndarray) -> np.ndarray:
        """Those that do not depend on the ease."""
        if len(eigenvalues) and (np.abs(self._shares(node.x) - 0.5) < 0.5).any():
            others = self.reading(node.x, node.jacobian, 1e3 * _FAINT).spectrum
            moves = np.abs(eigenvalues[:, None] - others).min(axis=1)
            eigenvalues = eigenvalues[moves < 0.5 * np.abs(eigenvalues) + 1e-3 * np.abs(others).min()]
        return eigenvalues.astype(complex)

    def _shares(self, x: np.ndarray) -> np.ndarray:
        return self.space.embedded(x[None, :-1])[0, 0, self._eased.states : self.space.states].copy()
