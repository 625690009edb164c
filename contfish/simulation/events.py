"""Windows and pulses in the states, which a long step may pass over unseen, and thresholds on which steps get stuck.

An integrator sees the rates only at the ends of its steps. So the switching functions are followed along each step's
interpolant. Around each change of sign the interpolant must solve the equations; if it does not, the step is taken
again, to land there.
"""

from collections.abc import Callable, Iterable

import numpy as np

from contfish.model import layout
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import Call, Expression
from contfish.model.switching import BLUR
from contfish.simulation.flow import Flow

Interpolant = Callable[[np.ndarray], np.ndarray]
"""From times to times × unknowns."""

_SAMPLES = np.linspace(0, 1, 5)
_ZOOM = np.linspace(0, 1, 17)
_MOST_CHANGES = 256
_MOST_NODES = 64
_DEFECT = 100  # times what the integrator's own errors may cause


class Watch:
    """`sizes` are typical of each state."""

    def __init__(self, flow: Flow, sizes: np.ndarray) -> None:
        self._flow, self._sizes = flow, sizes
        self._some = slice(None, None, 1 + len(flow.space.mesh.nodes) // _MOST_NODES)

    def overlooked(
        self, ends: np.ndarray, at: Interpolant, rates: Callable, errors: Callable[[np.ndarray], np.ndarray]
    ) -> float | None:
        """The first time at which the steps between these `ends` passed over a feature.

        `rates` takes t and y, and `errors` gives the error that a step may make in y.
        """
        scan = np.append(ends[:-1, None] + np.diff(ends)[:, None] * _SAMPLES[:-1], ends[-1])
        functions = self._values((label.arguments[0] for label in self._labels), scan, at(scan), self._some)
        changes, rest = self._changes(np.union1d(scan, _grazes(scan, functions)), at)
        marks = np.union1d(ends, changes)
        beside = np.isin(marks[:-1], changes) | np.isin(marks[1:], changes)
        for t in np.union1d(changes, ((marks[:-1] + marks[1:]) / 2)[beside]):
            step = min(int(ends.searchsorted(t, side="right")), len(ends) - 1)
            if t < rest and _has_defect(t, ends[step - 1], ends[step], at, rates, errors):
                return float(t)
        return rest if rest < ends[-1] else None

    def widen(self, t: float, y: np.ndarray) -> bool:
        """Give a width to each ramp that has none, if the states are on it. Returns whether there was one."""
        flow, widened = self._flow, False
        nudged = [y, *(y + 1e-6 * size * np.append(flow.space.fields == i, 0) for i, size in enumerate(self._sizes))]
        for gap, name in flow.narrow_ramps.items():
            here, *beside = self._values([gap], np.full(len(nudged), t), np.array(nudged), slice(None))
            widths = flow.ramp * np.abs(beside - here).sum(axis=0) / 1e-6
            if (on := here < widths / 10).any():
                flow.widen(name, float(widths[on].max()))
                widened = True
        return widened

    @property
    def _labels(self) -> list[Call]:
        return self._flow.state_labels

    def _changes(self, scan: np.ndarray, at: Interpolant) -> tuple[np.ndarray, float]:
        """The times just after a label changes; and, if there are too many, the time from which they are left out."""
        cells, rest = scan[None], np.inf
        while len(cells):
            labels = self._values(self._labels, cells.ravel(), at(cells.ravel()), self._some).reshape(*cells.shape, -1)
            rows, columns = np.nonzero((np.abs(np.diff(labels, axis=1)) > 0.5).any(axis=2))
            low, high = cells[rows, columns], cells[rows, columns + 1]
            if len(low) > _MOST_CHANGES:
                low, high, rest = low[:_MOST_CHANGES], high[:_MOST_CHANGES], float(high[_MOST_CHANGES - 1])
            if (high - low <= 1e-10 * scan[-1]).all():
                break
            cells = low[:, None] + (high - low)[:, None] * _ZOOM
        return high, rest

    def _values(self, expressions: Iterable[Expression], t: np.ndarray, y: np.ndarray, nodes: slice) -> np.ndarray:
        """Times × (expressions × nodes)."""
        flow, spec = self._flow, self._flow.space.spec
        states = np.clip(flow.nodal(y[:, :-1], t)[:, nodes], *flow.bounds)
        places = zip(layout.place_names(spec), flow.node_places[nodes].T, strict=True)
        known = {**flow.parameters, **{name: row for name, row in places if name}, layout.TIME: t[:, None]}
        known |= zip(spec.states, np.moveaxis(states, -1, 0), strict=True)
        return np.hstack([np.broadcast_to(evaluate(each, known), states.shape[:2]) for each in expressions])


@np.errstate(all="ignore")
def _grazes(scan: np.ndarray, functions: np.ndarray) -> np.ndarray:
    """The times at which a parabola through three samples of a step turns near 0: it may cross 0 twice there."""
    before, middle, after = functions[:-2:2], functions[1::2], functions[2::2]
    slope, bend = (after - before) / 2, before - 2 * middle + after
    turn = -slope / bend
    rows, columns = np.nonzero((np.abs(turn) < 1.2) & (np.abs(middle + slope * turn / 2) < np.abs(bend)))
    return np.clip(scan[1::2][rows] + turn[rows, columns] * np.diff(scan)[::2][rows], scan[0], scan[-1])


@np.errstate(all="ignore")
def _has_defect(t: float, begin: float, end: float, at: Interpolant, rates: Callable, errors: Callable) -> bool:
    """Whether the rates at t differ from the slope of the step's interpolant by more than its errors explain."""
    length = end - begin
    if min(t - begin, end - t) < max(1e-9 * length, 8 * BLUR * t) or length < 1e-9 * end:
        return False
    reach = min(1e-4 * length, (t - begin) / 2, (end - t) / 2)
    before, y, after = at(times := t + reach * np.array([-1, 0, 1]))
    allowed, found = errors(y), rates(t, y)
    defect = np.abs(found - (after - before) / (times[2] - times[0]))
    slack = allowed / length + 1e-15 * np.abs(y) / reach
    if not (defect > _DEFECT * slack).any():
        return False
    nudge = allowed * np.cos(2.4 * np.arange(len(y)))  # of mixed signs and sizes, so that no difference cancels it
    stiffness = np.abs(rates(t, y + nudge) - found) + np.abs(rates(t, y - nudge) - found)
    return bool((defect > _DEFECT * (slack + stiffness)).any())
