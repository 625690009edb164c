"""What a policy earns in an accurate simulation, by CVODES (Hindmarsh et al. 2005) and with no switch rounded off."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from contfish.continuation.scales import field_sizes
from contfish.control.direct.candidate import INSIDE, POINTS, Candidate
from contfish.control.direct.charts import CollocationChart

_MOST_STEPS = 2000  # in one cell
_BETWEEN = np.arange(1, 18) / 18  # fractions of a cell at which constraints are tested
_FADED = 1e-3  # a state is measured against no less than this fraction of its greatest size so far
_SLIDING = 1e-9  # the ramp, on which a state can rest where it would chatter about a threshold


class CellIntegrator:
    """Follows the states and the gain through one cell, under control variables that are straight lines.

    It works in its own buffers, so only one thread at a time may call it.
    """

    def __init__(self, chart: CollocationChart, accuracy: float) -> None:
        problem, n = chart.problem, len(chart.start)
        moved, s = ca.SX.sym("moved", n + 1), ca.SX.sym("s")
        y, sizes, w = ca.SX.sym("y", n), ca.SX.sym("sizes", n + 1), ca.SX.sym("w", len(problem.variables), 2)
        begin, length = ca.SX.sym("begin"), ca.SX.sym("length")
        here = y + sizes[:n] * moved[:n]
        if not problem.spec.domain:
            here = ca.fmin(
                ca.fmax(here, np.where(chart.logs, -np.inf, problem.low)), np.where(chart.logs, np.inf, problem.high)
            )
        inside = ca.fmin(ca.fmax(s, INSIDE), 1 - INSIDE)
        rates, gain = chart.function(here, w @ ca.vertcat(1 - inside, inside), begin + length * inside, _SLIDING)
        slopes = length * ca.vertcat(ca.sparsify(ca.DM(problem.inverse_mass)) @ rates, gain) / sizes
        equations = {"t": s, "x": moved, "p": ca.vertcat(y, sizes, ca.vec(w), begin, length), "ode": slopes}
        options = {"abstol": accuracy, "reltol": accuracy, "max_num_steps": _MOST_STEPS}
        options |= {"disable_internal_warnings": True, "show_eval_warnings": False}
        cvodes = ca.integrator("cell", "cvodes", equations, 0.0, POINTS.tolist(), options)
        # An ordinary call takes as long to convert its arguments as a short cell takes to integrate.
        self._buffer, self._integrate = cvodes.buffer()
        self._given, self._moved = np.empty(cvodes.nnz_in("p")), np.empty((len(POINTS), n + 1))
        self._buffer.set_arg(cvodes.index_in("p"), self._given.data)  # type: ignore[call-arg]
        self._buffer.set_res(cvodes.index_out("xf"), self._moved.data)  # type: ignore[call-arg]

    def __call__(self, y: np.ndarray, sizes: np.ndarray, w: np.ndarray, begin: float, length: float) -> np.ndarray:
        """Integrate y and the gain to each Radau point. `sizes` are typical of these. All are NaN if it fails."""
        np.concatenate([y, sizes, w, begin, length], axis=None, out=self._given)
        try:
            self._integrate()
        except RuntimeError:  # CasADi's word for a simulation that fails
            return np.full(self._moved.shape, np.nan)
        found = sizes * self._moved
        found[:, :-1] += y
        return found


@lru_cache(maxsize=8)
def integrator(chart: CollocationChart, accuracy: float) -> CellIntegrator:
    return CellIntegrator(chart, accuracy)


@dataclass(frozen=True, eq=False)
class Valued:
    """A candidate with the value of its policy.

    With its controls given, a stock may be unstable, so that the least error would grow without bound. So each cell is
    simulated from the candidate's own state, and what the simulation misses of the next one is valued at the costate.
    """

    candidate: Candidate
    accuracy: float
    negligible: float = 0.0
    """A gain that counts as none."""

    @cached_property
    def earnings(self) -> np.ndarray:
        """The discounted gain of each cell, as the collocation has it."""
        c = self.candidate
        y, w, _ = c.at(times := c.times.ravel())
        return (c.chart.function(y.T, w.T, times[None], 0.0)[1].full().reshape(-1, 3) * c.weights).sum(axis=1)

    @cached_property
    def salvage(self) -> float:
        c = self.candidate
        return float(c.chart.salvage(c.ends[-1], c.mesh.horizon, 0.0))

    @cached_property
    def gross(self) -> float:
        """The gross value: all gains and losses, each counted as positive."""
        return float(np.abs(self.earnings).sum() + abs(self.salvage) + self.negligible)

    @cached_property
    def size(self) -> float:
        """What an error of the value is measured against: the value, unless it is nil or its parts cancel."""
        is_nil = self.gross < 2 * self.negligible
        return max(abs(self.gain), 1e2 * self.negligible if is_nil else 1e-2 * self.gross, 1e-300)

    @cached_property
    def _sizes(self) -> np.ndarray:
        """The sizes against which a miss is measured, as cells × states."""
        c = self.candidate
        local = c.peaks.max(axis=1)
        peaks = np.maximum(local, _FADED * np.maximum(np.maximum.accumulate(local), np.abs(c.chart.start)))
        return np.where(c.chart.logs | (peaks == 0), 1.0, peaks)

    @cached_property
    def _simulated(self) -> np.ndarray:
        """The simulated states at the end of each cell, and then its gain."""
        c = self.candidate
        sizes = np.column_stack([self._sizes, np.abs(self.earnings) + (self.gross or 1.0) / c.mesh.elements])
        cells = zip(c.ends, sizes, c.w, c.mesh.breaks, c.mesh.lengths, strict=False)
        return np.array([integrator(c.chart, self.accuracy)(*cell)[-1] for cell in cells])

    @cached_property
    def gaps(self) -> np.ndarray:
        """The gain of the simulation over the collocation in each cell; NaN where it fails."""
        c = self.candidate
        worth = ((self._simulated[:, :-1] - c.ends[1:]) @ c.chart.problem.mass) * c.prices_at_ends[1:]
        return self._simulated[:, -1] - self.earnings + worth.sum(axis=1)

    @cached_property
    def straying(self) -> float:
        """The most by which the simulation misses a state at the end of a cell before the tail; relative."""
        c = self.candidate
        return float(np.abs((self._simulated[:, :-1] - c.ends[1:]) / self._sizes)[: c.tail].max())

    @cached_property
    def doubts(self) -> np.ndarray:
        """The error of each cell's part in the value. Where the simulation fails, that is all of it."""
        failed = np.abs(self.earnings) + self._worth_of_changes
        return np.where(np.isfinite(self.gaps), np.abs(self.gaps) + self._second_order + self._breaches, failed)

    @cached_property
    def _breaches(self) -> np.ndarray | float:
        """The worth in each cell of the slack that a constraint has or lacks between the points that impose it."""
        c = self.candidate
        if not (c.chart.problem.inequalities and c.activity):
            return 0.0
        slacks = c.slacks(c.times.ravel()).reshape(*c.times.shape, -1)
        kept = np.abs(np.einsum("jk,jki->ji", c.weights, slacks)) * c.activity.binding.all(axis=1)
        between = c.slacks(c.mesh.spread(_BETWEEN)).reshape(c.mesh.elements, len(_BETWEEN), -1)
        # At a junction, the price of a breach is paid in the next cell or the last.
        masses = np.pad(c.multipliers.mean(axis=1) * c.mesh.lengths[:, None], ((1, 1), (0, 0)))
        masses = np.max([masses[:-2], masses[1:-1], masses[2:]], axis=0)
        return np.nansum(kept * c.multipliers.mean(axis=1) + np.maximum(-between.min(axis=1), 0) * masses, axis=1)

    @cached_property
    def _second_order(self) -> np.ndarray:
        """The cost that a miss in each cell may have beyond its worth at the costate: its square times the gross value.

        A long cell can carry a stock to where no control takes it, and there the costate says nothing of the loss.
        """
        c = self.candidate
        ends, simulated = c.chart.states(c.ends), c.chart.states(self._simulated[:, :-1])
        peaks = field_sizes(np.abs(ends).max(axis=0), c.chart.problem.fields)
        misses = np.nan_to_num(np.abs(simulated - ends[1:]) / np.where(peaks > 1e-8, peaks, np.inf)).max(axis=1)
        discounted = c.chart.problem.discount_factor(c.mesh.breaks[:-1])
        return np.minimum(misses, 1.0) ** 2 * discounted * self.gross * (np.arange(len(misses)) < c.tail)

    @cached_property
    def blur(self) -> float:
        """About what the policy loses by having been made for switches that are rounded off."""
        c = self.candidate
        y, w, prices = c.at(times := c.times.ravel())
        (rates, gains), (true_rates, true_gains) = (c.chart.function(y.T, w.T, times[None], r) for r in (2 * c.ramp, 0))
        changes = np.abs((gains - true_gains).full()[0]) + np.abs((rates - true_rates).full().T * prices).sum(axis=1)
        ends = (float(c.chart.salvage(c.ends[-1], c.mesh.horizon, r)) for r in (2 * c.ramp, 0))
        return float(np.fmin(c.weights.ravel() @ changes + np.ptp([*ends]), c.ramp * self.gross))

    @cached_property
    def remainder(self) -> float:
        """The gain after the last cell, if the earnings go on falling as they did; infinite if they do not fall."""
        c = self.candidate
        if c.chart.problem.horizon < np.inf:
            return 0.0
        sizes, ends = np.abs(self.earnings) + 1e-300, c.mesh.breaks
        first, middle = (int(np.abs(ends[:-1] - fraction * ends[-1]).argmin()) for fraction in (0.6, 0.8))
        first = min(first, middle - 1)
        earlier, later = sizes[first:middle].sum(), sizes[middle:].sum()
        spans = ends[middle] - ends[first], ends[-1] - ends[middle]
        if later < 1e-14 * self.gross:
            return 0.0
        decay = np.log(earlier / spans[0] / (later / spans[1])) / (sum(spans) / 2)
        if not decay > 1e-3 / ends[-1] and later < 1e-4 * self.gross:  # which the optimizer's tolerance may leave
            return float(self.earnings[middle:].sum())
        if not decay > 1e-3 / ends[-1]:
            return float(np.copysign(np.inf, self.earnings[middle:].sum()))
        return float(self.earnings[middle:].sum() / np.expm1(min(decay * spans[1], 700)))

    @cached_property
    def gain(self) -> float:
        """The value, or minus a cost. Where that is infinite, it is what is earned on the mesh."""
        rest = self.remainder if np.isfinite(self.remainder) else 0.0
        return float(self.earnings.sum() + self.salvage + np.nansum(self.gaps) + rest)

    @cached_property
    def error(self) -> float:
        """The absolute error of the gain. It does not count what a finer policy would add."""
        return float(np.nan_to_num(self.doubts.sum() + abs(self.remainder), nan=np.inf, posinf=np.inf))

    @property
    def _worth_of_changes(self) -> np.ndarray:
        c = self.candidate
        return np.abs((np.diff(c.ends, axis=0) @ c.chart.problem.mass) * c.prices_at_ends[1:]).sum(axis=1)
