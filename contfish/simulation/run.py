"""One integration in time, on one mesh and at one accuracy."""

import warnings
from collections.abc import Callable
from itertools import pairwise
from typing import NoReturn

import numpy as np

from contfish.errors import ComputationError
from contfish.model.switching import BLUR
from contfish.simulation.arrivals import Arrival, Lookout
from contfish.simulation.flow import Flow
from contfish.simulation.steppers import stepper

STEPS_PER_REPORT = 200

_PATIENCE = 5000
_HUGE = 1e100


class Run:
    """`sizes` are typical of each state and of the value; one that is 0 is not known yet."""

    def __init__(self, flow: Flow, accuracy: float, sizes: np.ndarray | None, say: Callable[[str], None]) -> None:
        self.flow, self.accuracy, self._say = flow, accuracy, say
        self.t, self.y = 0.0, np.append(flow.setup.initial.unknowns(flow), 0.0)
        self.times, self.samples, self.breaks = [0.0], [self.y], [0.0]
        """The ends of its steps, y there, and the times at which it started anew."""
        self.stop: Arrival | None = None
        """What ended it early."""
        self._steps: list[tuple[float, Callable]] = []
        self._fields = np.append(flow.space.fields, flow.space.width)
        sizes = self.sizes if sizes is None else sizes
        sizes = np.where(sizes > 0, sizes, 1.0)
        self._lookout = Lookout(flow, sizes)
        self._floor = accuracy * (sizes * self._depths(sizes))[self._fields]

    @property
    def sizes(self) -> np.ndarray:
        peaks = np.abs(self.samples).max(axis=0)
        return np.array([peaks[self._fields == field].max(initial=0.0) for field in range(self._fields[-1] + 1)])

    @property
    def extinction(self) -> float | None:
        """A stock that never leaves its min was extinct from the start."""
        nodal, low = self.flow.nodal(np.array(self.samples)[:, :-1]), self.flow.bounds[0]
        if (nodal.max(axis=(0, 1)) <= low).any():
            return 0.0
        ended = [self.t] if self.stop and self.stop.bound == "min" else []
        return min([*self.flow.absorbed.values(), *ended], default=None)

    def at(self, times: np.ndarray) -> np.ndarray:
        """Times × unknowns."""
        if not self._steps:
            return np.tile(self.y, (len(times), 1))
        steps = np.clip(np.searchsorted(self.times, times, side="right") - 1, 0, len(self._steps) - 1)
        y = np.array([self._steps[i][1](t - self._steps[i][0]) for i, t in zip(steps, times, strict=True)])
        y[times == 0], y[times == self.t] = self.samples[0], self.y
        return y

    def advance(self, end: float) -> None:
        for _, until in pairwise(self.flow.breaks(self.t, end)):
            while self.t < until and not self.stop:
                with warnings.catch_warnings(action="ignore"):
                    self._cross(until)
        self.y = np.append(self.y[:-1], self.y[-1] + self.flow.salvage(self.t, self.y))

    def _cross(self, until: float) -> None:
        """Integrate a smooth piece, or up to an arrival. Time counts from its start, for the sake of small steps."""
        flow, begin = self.flow, self.t
        earliest, latest = begin * (1 + BLUR) + 1e-300, until * (1 - BLUR)

        def clock(elapsed: float) -> float:
            return min(max(begin + elapsed, earliest), max(latest, earliest))

        def rates(elapsed: float, y: np.ndarray) -> np.ndarray:
            rates = flow.rates(clock(elapsed), y)
            return np.where(np.isfinite(rates), rates, _HUGE)  # which has the step rejected, as NaN would not

        if not np.isfinite(flow.rates(clock(0.0), self.y)).all():
            self._fail()
        self.breaks.append(begin)
        first, options = len(self.times), {"rtol": self.accuracy, "atol": self._floor}
        solver = stepper(
            flow, rates, clock, self.y.copy(), until - begin, first_step=self._first_step(until, rates), **options
        )
        while solver.status == "running":
            solver.step()
            if solver.status == "failed" or not np.abs(solver.y).max() < _HUGE or self._stalls(first, until):
                self._fail()
            step = solver.dense_output()
            if arrival := self._lookout.first(step, solver.t_old, solver.t, clock):
                self._keep(begin, step, min(begin + arrival.elapsed, until), step(arrival.elapsed))
                self._arrive(arrival)
                return
            self._keep(begin, step, until if solver.status == "finished" else begin + solver.t, solver.y.copy())

    def _first_step(self, until: float, rates: Callable) -> float:
        """LSODA's own choice overflows for a stock that is nearly 0."""
        speed = np.abs(rates(0.0, self.y) / (np.abs(self.y) + self._floor / self.accuracy)).max()
        return self.accuracy**0.5 / (speed + 100 / (until - self.t))

    def _keep(self, begin: float, step: Callable, t: float, y: np.ndarray) -> None:
        self.t, self.y = t, y
        self._steps.append((begin, step))
        self.times.append(t)
        self.samples.append(y)
        if len(self.times) % STEPS_PER_REPORT == 0:
            self._say(f"simulating, t = {t:.6g}")

    def _arrive(self, arrival: Arrival) -> None:
        if arrival.bound == "max" or self.flow.space.spec.domain:
            self.stop = arrival
        else:
            self.y[arrival.state] = self.flow.bounds[0][arrival.state]
            self.flow.absorb(arrival.state, self.t)

    def _stalls(self, first: int, until: float) -> bool:
        """Whether the last steps have come to a standstill, or crawl without moving the states."""
        if len(self.times) - first < _PATIENCE:
            return len(self.times) - first > 200 and self.t - self.times[-200] < 1e-13 * self.t
        return len(self.times) % _PATIENCE == 0 and self.t - self.times[-_PATIENCE] < 1e-3 * self.t

    def _depths(self, sizes: np.ndarray) -> np.ndarray:
        """The share of its size down to which each field keeps its relative accuracy.

        A stock that grows in proportion to itself may recover from next to nothing.
        """
        flow, depths = self.flow, np.full(len(sizes), 1e-3)
        for state in np.flatnonzero(self.y[:-1]).tolist() if not flow.space.spec.domain else ():
            at_zero, beside = (flow.sources_with(0.0, self.y, state, level)[0] for level in (0, 1e-100 * sizes[state]))
            if flow.bounds[0][state] == 0 or at_zero == 0 != beside:
                depths[state] = 1e-80
        return depths

    def _fail(self) -> NoReturn:
        flow, names = self.flow, [f"'{name}'" for name in self.flow.names] + ["the value"]
        rates = flow.rates(self.t * (1 + BLUR), self.y)
        growth = np.abs(self.y) / (np.abs(self.samples[len(self.samples) // 4]) + self._floor / self.accuracy)
        if growth.max() > 1e3:
            cause = f"{names[self._fields[growth.argmax()]]} blows up"
        elif not np.isfinite(rates).all():
            cause = f"the rate of {names[self._fields[np.isfinite(rates).argmin()]]} is not a finite number"
        else:
            cause = "the steps become too small; look for a singular rate, or one that jumps back and forth"
        raise ComputationError(f"{flow.space.spec.source}: the simulation fails at t = {self.t:.7g}: {cause}.")
