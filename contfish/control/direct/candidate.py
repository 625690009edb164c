"""A policy and its states on a mesh in time, as Radau collocation holds them.

In each cell the states are cubics, through the end of the last cell and three Radau points. The control variables are
straight lines between their two ends, so they keep to their box throughout and may jump between cells.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.control.direct.charts import CollocationChart
from contfish.control.direct.inequalities import SLACK_POINTS, SLACK_WEIGHTS, Activity

_ROOT = np.sqrt(6.0)
POINTS = np.array([(4 - _ROOT) / 10, (4 + _ROOT) / 10, 1.0])
WEIGHTS = np.array([(16 - _ROOT) / 36, (16 + _ROOT) / 36, 1 / 9])
INSIDE = 1e-9
"""The fraction of a cell by which its ends are kept off the breaks, where a coefficient may jump."""

_CONTACT = 1e-6  # the relative distance within which a state is on its bound
_CUBICS = np.linalg.inv(np.vander([0.0, *POINTS], increasing=True))
_PARABOLAS = np.linalg.inv(np.vander(POINTS, increasing=True))
SLOPES = (np.vander(POINTS, 3, increasing=True) * [1, 2, 3]) @ _CUBICS[1:]
"""Maps a cubic's values at the start and the Radau points to its slopes at the Radau points."""


def cubics_at(fractions: np.ndarray) -> np.ndarray:
    """Maps a cubic's values at the start and the Radau points to those at these fractions, with exact zeros."""
    weights = np.vander(fractions, 4, increasing=True) @ _CUBICS
    return np.where(np.isin(fractions, POINTS)[:, None], weights.round(), weights)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A guess, or a solution of the optimizer, in the coordinates of a chart."""

    chart: CollocationChart
    mesh: TimeMesh
    tail: int
    """The cell from which on the control variables have one value. Over a finite horizon there is no such cell."""
    y: np.ndarray
    """Cells × Radau points × states."""
    w: np.ndarray
    """Cells × their two ends × control variables."""
    prices: np.ndarray
    """Like y: the costates in present value, for the gain and in the chart. A guess has zeros."""
    ramp: float = 0.05
    """The relative width over which switches on the states and the controls are rounded off."""
    activity: Activity | None = None
    """A guess has none."""

    @cached_property
    def times(self) -> np.ndarray:
        """Cells × Radau points."""
        return self.mesh.spread(np.minimum(POINTS, 1 - INSIDE)).reshape(-1, 3)

    @cached_property
    def weights(self) -> np.ndarray:
        return np.outer(self.mesh.lengths, WEIGHTS)

    @cached_property
    def ends(self) -> np.ndarray:
        """y at the breaks."""
        return np.vstack([self.chart.start, self.y[:, -1]])

    @cached_property
    def peaks(self) -> np.ndarray:
        """The greatest size of each state's field at each time, in the shape of y."""
        fields, peaks = self.chart.problem.fields, np.abs(self.y)
        for field in np.unique(fields) if self.chart.problem.spec.domain else ():
            peaks[..., fields == field] = peaks[..., fields == field].max(axis=2, keepdims=True)
        return peaks

    @cached_property
    def prices_at_ends(self) -> np.ndarray:
        """The change of the value with each of the `ends`."""
        return np.vstack([np.einsum("k,jkn->jn", _PARABOLAS[0], self.prices), self.prices[-1, -1]])

    @cached_property
    def touching(self) -> np.ndarray:
        """(Min, max) × breaks × states: whether the state is on that bound."""
        sizes = np.where(self.chart.logs, 1.0, np.maximum.accumulate(np.abs(self.ends)))
        return np.abs(self.ends - self.chart.bounds[:, None]) <= _CONTACT * sizes

    @cached_property
    def multipliers(self) -> np.ndarray:
        """Cells × SLACK_POINTS × inequalities: those that hold at all times, per unit of time and in present value."""
        running = [not each.at_horizon for each in self.chart.problem.inequalities]
        masses = self.activity.multipliers * running if self.activity else np.zeros(len(running))
        return masses / np.outer(self.mesh.lengths, SLACK_WEIGHTS)[..., None]

    def multipliers_at(self, times: np.ndarray) -> np.ndarray:
        """The multipliers in present value. Within a cell they are straight lines in current value."""
        cells, s = self.mesh.located(times)
        factors = np.exp(self.chart.problem.discount * self.mesh.lengths[cells] * (SLACK_POINTS[:, None] - s))
        first, last = self.multipliers[cells].transpose(1, 0, 2) * factors[..., None]
        return np.maximum(first + (last - first) * ((s - SLACK_POINTS[0]) / np.ptp(SLACK_POINTS))[:, None], 0.0)

    def slacks(self, times: np.ndarray) -> np.ndarray:
        """Times × inequalities."""
        y, w, _ = self.at(times)
        return self.chart.slacks(y.T, w.T, times[None], 0.0).full().reshape(-1, len(times)).T

    def at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """y, w and the prices. After the last cell they are held."""
        cells, s = self.mesh.located(times)
        nodes = np.concatenate([self.ends[:-1, None], self.y], axis=1)
        return (
            np.einsum("tk,tkn->tn", np.vander(s, 4, increasing=True) @ _CUBICS, nodes[cells]),
            np.einsum("tk,tkn->tn", np.column_stack([1 - s, s]), self.w[cells]),
            np.einsum("tk,tkn->tn", np.vander(s, 3, increasing=True) @ _PARABOLAS, self.prices[cells]),
        )

    @np.errstate(all="ignore")
    def sampled(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The model's own states, control variables and costates."""
        chart, (y, w, prices) = self.chart, self.at(times)
        x = chart.states(y)
        present = chart.problem.sign * prices / np.where(chart.logs, np.maximum(x, 1e-300), 1.0)
        return x, chart.variables(y, w), present * np.exp(chart.problem.discount * times)[:, None]

    def on(self, mesh: TimeMesh, tail: int) -> "Candidate":
        """A guess for the same policy on another mesh. Beyond its own horizon, each logarithm keeps its trend."""
        times, shape = mesh.spread(POINTS), (mesh.elements, 3, -1)
        y, _, prices = self.at(times)
        trends = self.chart.logs * (self.ends[-1] - self.ends[-2]) / self.mesh.lengths[-1]
        y = y + np.maximum(times - self.mesh.horizon, 0)[:, None] * trends
        w = self.at(mesh.spread(np.array([INSIDE, 1 - INSIDE])))[1].reshape(mesh.elements, 2, -1)
        w[tail:] = w[tail:][:1].mean(axis=1, keepdims=True)
        return replace(self, mesh=mesh, tail=tail, y=y.reshape(shape), w=w, prices=prices.reshape(shape), activity=None)

    @classmethod
    def through(
        cls, chart: CollocationChart, mesh: TimeMesh, tail: int, t: np.ndarray, x: np.ndarray, v: np.ndarray
    ) -> "Candidate":
        """A guess from samples of the model's own states and control variables."""

        def interpolated(rows: np.ndarray, fractions: np.ndarray) -> np.ndarray:
            columns = [np.interp(mesh.spread(fractions), t, column) for column in rows.T]
            return np.reshape(np.transpose(columns), (mesh.elements, len(fractions), rows.shape[1]))

        y = chart.coordinates(x)
        states, w = interpolated(y, POINTS), interpolated(chart.settings(y, v), np.array([INSIDE, 1 - INSIDE]))
        w[tail:] = w[tail:][:1].mean(axis=1, keepdims=True)
        return cls(chart, mesh, tail, states, w, np.zeros_like(states))

    def is_posed_as(self, other: "Candidate") -> bool:
        """Whether the two have the same unknowns."""
        return (self.chart, self.mesh, self.tail) == (other.chart, other.mesh, other.tail)

    def in_chart(self, chart: CollocationChart) -> "Candidate":
        if chart is self.chart:
            return self
        times = np.append(0.0, self.mesh.spread(np.array([2 * INSIDE, *POINTS[:2], 1 - 2 * INSIDE])))
        return replace(Candidate.through(chart, self.mesh, self.tail, times, *self.sampled(times)[:2]), ramp=self.ramp)

    @np.errstate(all="ignore")
    def apart(self, times: np.ndarray, x: np.ndarray) -> float:
        """How far its states are from these at the same times: relative, times the root of the discount factor."""
        problem, own = self.chart.problem, self.sampled(times)[0]
        both = np.maximum(np.abs(own), np.abs(x))
        sizes = np.where(problem.sizes > 0, problem.sizes, both.max(axis=0) + 1e-300)
        relative = np.nan_to_num(np.abs(own - x) / np.maximum(np.maximum.accumulate(both), sizes), nan=1.0)
        return float((relative.max(axis=1) * problem.discount_factor(times / 2)).max())
