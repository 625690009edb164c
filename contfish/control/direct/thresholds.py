"""Where a policy's states pass a jump of the model, or rest beside one. The jump is a ramp for the optimizer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from contfish.control.direct.candidate import Candidate
from contfish.control.direct.inequalities import runs
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.rewriting import terms
from contfish.model.expressions.tree import Expression
from contfish.model.layout import TIME

CROSSING_ERROR = 1e-4
"""The relative error of a policy that crosses a jump. The cells hold its time of crossing a little off the best."""

_NEAR = 6.0  # widths of the ramp
_CLOSE = 0.06  # to a jump, relative to the terms that are compared
_FREE = 0.05
_LASTING = 0.02  # the fraction of the time from which a state rests and does not pass


@dataclass(frozen=True, eq=False)
class Threshold:
    """One jump of the model, as one policy meets it."""

    candidate: Candidate
    function: Expression
    """It changes sign at the jump."""

    @cached_property
    def _x(self) -> np.ndarray:
        return self.candidate.chart.states(self.candidate.y)

    @cached_property
    def _width(self) -> np.ndarray:
        sizes = (np.abs(self._at(term, self._x)) for _, term in terms(self.function))
        return self.candidate.ramp * sum(sizes, np.full(self._x.shape[:2], 1e-300))

    @cached_property
    def _places(self) -> np.ndarray:
        """Cells × Radau points: the function in widths of the ramp, which runs from −1 to 1."""
        return self._at(self.function, self._x) / self._width

    @property
    def is_crossed(self) -> bool:
        return bool(self._places.min() < 0 < self._places.max())

    @property
    def strides(self) -> np.ndarray:
        """The widths of the ramp that each cell on or near it spans.

        The optimizer feels the worth of an earlier or a later crossing only if its points lie on the ramp.
        """
        places = np.column_stack([np.append(self._places[0, 0], self._places[:-1, -1]), self._places])
        near = (places.min(axis=1) < _NEAR) & (places.max(axis=1) > -_NEAR)
        return np.nan_to_num(np.ptp(places, axis=1), posinf=0.0) * near

    def fences(self) -> list[tuple[int, int, int, float]]:
        """Bounds for the cells that rest beside the ramp: the cell, a state, and 0 and its least y or 1 and its most.

        They keep it from the far half of the ramp. Newton's method sees no ramp from beside it, and would leap off.
        """
        candidate, x, sides = self.candidate, self._x, np.sign(self._places[:, 1])
        close = np.abs(self._places) * candidate.ramp < _CLOSE
        beside = ((sides[:, None] * self._places > 0.55) & close).all(axis=1)
        times, fenced = candidate.times[:, 1], np.zeros(len(beside), bool)
        for run in runs(beside):
            if candidate.mesh.lengths[run].sum() > _LASTING * candidate.mesh.breaks[candidate.tail]:
                # Near its ends a run is left free, so that the times of arrival and departure can move.
                own, stays = times[run], run[-1] + 1 == len(times)
                fenced[run] = (own > (1 + _FREE) * own[0]) & ((own < (1 - _FREE) * own[-1]) | stays)
        nudges, excess = 1e-6 * np.abs(x).max(axis=(0, 1)), self._places * self._width
        changes = np.array([(self._at(self.function, x + nudge) - excess)[:, 1] for nudge in np.diag(nudges)])
        found = []
        for cell in np.flatnonzero(fenced & changes.any(axis=0)).tolist():
            state = int(np.abs(changes[:, cell]).argmax())
            slope, moved = changes[state, cell] / nudges[state], x[cell].copy()
            moved[:, state] += (0.5 * sides[cell] * self._width[cell] - excess[cell]) / slope
            levels, side = candidate.chart.coordinates(moved)[:, state], int(slope * sides[cell] < 0)
            found.append((cell, state, side, float(levels.max() if side else levels.min())))
        return found

    def _at(self, expression: Expression, x: np.ndarray) -> np.ndarray:
        problem = self.candidate.chart.problem
        states = dict(zip(problem.spec.states, np.moveaxis(x, -1, 0), strict=True))
        return np.asarray(evaluate(expression, {**problem.galerkin.parameters, **states, TIME: self.candidate.times}))


def thresholds(candidate: Candidate) -> list[Threshold]:
    return [Threshold(candidate, switch.function) for switch in candidate.chart.problem.jumps]
