"""One integration in time, on one mesh and at one accuracy."""

import math
from collections.abc import Callable
from copy import copy
from itertools import pairwise
from typing import NoReturn, Self

import numpy as np
from scipy.integrate import OdeSolver

from contfish.errors import ComputationError
from contfish.model.switching import BLUR
from contfish.progress import Listener
from contfish.simulation.arrivals import BoundArrival, Lookout
from contfish.simulation.events import Watch
from contfish.simulation.flow import Flow
from contfish.simulation.steppers import misses_stiffness, stepper
from contfish.threads import ignoring_warnings

_STEPS_PER_REPORT = 200
_PATIENCE = 5000
_REVIEWED = 64  # steps at a time
_CRAWLS = 5  # so many times in a row, those steps must cover next to no time
_MISSES = 50  # the same without a ramp, where LSODA often recovers, and is then much faster than Radau
_HUGE = 1e100


class Run:
    """`sizes` are typical of each state and of the value; one that is 0 is not known yet."""

    def __init__(self, flow: Flow, accuracy: float, sizes: np.ndarray | None, say: Listener) -> None:
        self.flow, self.accuracy, self._say = flow, accuracy, say
        self.t, self.y = 0.0, np.append(flow.setup.initial.unknowns(flow), 0.0)
        self.times, self.samples, self.breaks = [0.0], [self.y], [0.0]
        """The ends of its steps, y there, and the times at which it started anew."""
        self.stop: BoundArrival | None = None
        """What ended it early."""
        self._steps: list[tuple[float, Callable]] = []
        self._fields = np.append(flow.space.fields, flow.space.width)
        sizes = self._peaks if sizes is None else sizes
        self._sizes = sizes = np.where(sizes > 0, sizes, 1.0)
        self._lookout, self._watch = Lookout(flow, sizes), Watch(flow, sizes[:-1])
        self._stuck, self._stiff_until = False, 0.0
        """Whether it has widened a ramp, and the end of the last piece on which LSODA crawled or could not start."""
        self._floor = accuracy * (sizes * self._depths(sizes))[self._fields]

    @property
    def sizes(self) -> np.ndarray:
        """The peaks. A state that has only rested on a ramp shows no size, and keeps the one it was given."""
        peaks = self._peaks
        return np.where(self._stuck & (peaks < 2 * self.flow.ramp * self._sizes), self._sizes, peaks)

    @property
    def _peaks(self) -> np.ndarray:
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
        y, firsts = np.empty((len(times), len(self.y))), np.flatnonzero(np.diff(steps, prepend=-1))
        for first, last in pairwise([*firsts, len(times)]):
            begin, step = self._steps[steps[first]]
            y[first:last] = step(times[first:last] - begin).T
        y[times == 0], y[times == self.t] = self.samples[0], self.y
        return y

    def scout(self, accuracy: float, ramp: float) -> Self:
        """A cheaper run that goes on from here with a value of 0, and leaves this one as it is."""
        other = copy(self)
        other.flow, other.y = self.flow.copied(ramp), np.append(self.y[:-1], 0.0)
        other.times, other.samples, other.breaks, other._steps = [self.t], [other.y], [], []
        other.accuracy, other._floor = accuracy, self._floor * accuracy / self.accuracy
        other._lookout, other._watch = Lookout(other.flow, self._sizes), Watch(other.flow, self._sizes[:-1])
        return other

    def advance(self, end: float) -> None:
        stops = self.flow.breaks(self.t, end)[:0:-1].tolist()
        while stops and not self.stop:
            if self.t >= stops[-1]:
                stops.pop()
                continue
            with ignoring_warnings():
                overlooked = self._cross(stops[-1])
            stops += [] if overlooked is None else [overlooked]
        self.y = np.append(self.y[:-1], self.y[-1] + self.flow.salvage(self.t, self.y))

    def _cross(self, until: float) -> float | None:
        """Integrate a smooth piece, or as much of it as is right. Returns the time of a feature to land on next.

        Time counts from the piece's start, for the sake of small steps.
        """
        flow, begin = self.flow, self.t
        earliest, latest = begin * (1 + BLUR) + 1e-300, until * (1 - BLUR)

        def clock(elapsed: float) -> float:
            return min(max(begin + elapsed, earliest), max(latest, earliest))

        def rates(elapsed: float, y: np.ndarray) -> np.ndarray:
            rates = flow.rates(clock(elapsed), y)
            # A huge rate has the step rejected, as NaN would not.
            return rates if math.isfinite(rates @ rates) else np.where(np.isfinite(rates), rates, _HUGE)

        if not np.isfinite(flow.rates(clock(0.0), self.y)).all():
            self._fail()
        self.breaks.append(begin)
        stiff = begin < self._stiff_until
        options = {"rtol": self.accuracy, "atol": self._floor, "first_step": self._first_step(until, rates)}
        with stepper(flow, rates, clock, self.y.copy(), until - begin, stiff, **options) as solver:
            first, crawled, missed = len(self.times), 0, 0
            while solver.status == "running":
                reviewed = len(self._steps)
                arrival, failed = self._stride(solver, begin, until, clock, first)
                if (overlooked := self._review(reviewed, lambda t, y: rates(t - begin, y))) is not None:
                    return overlooked
                if arrival:
                    self._arrive(arrival)
                    break
                crawls = solver.status == "running" and self.t - self.times[reviewed] < 1e-4 * until
                if (failed or crawls) and self._watch.widen(self.t, self.y):
                    self._stuck = True
                    break
                crawled = crawled + 1 if crawls else 0
                missed = missed + 1 if crawls and misses_stiffness(solver) else 0
                stuck = missed == _MISSES or (crawled == _CRAWLS and flow.setup.spec.widenings)
                cannot_start = solver.status == "failed" and len(self.times) == first
                if (stuck or cannot_start) and not stiff:
                    self._stiff_until = until
                    break
                if failed:
                    self._fail()
        return None

    def _stride(
        self, solver: OdeSolver, begin: float, until: float, clock: Callable[[float], float], first: int
    ) -> tuple[BoundArrival | None, bool]:
        """Take the steps that are reviewed together. Returns the arrival that ended them, and whether a failure did."""
        for _ in range(_REVIEWED):
            solver.step()
            if solver.status == "failed" or not np.abs(solver.y).max() < _HUGE or self._stalls(first, until):
                return None, True
            step = solver.dense_output()
            if arrival := self._lookout.first(step, solver.t_old, solver.t, clock):
                self._keep(begin, step, min(begin + arrival.elapsed, until), step(arrival.elapsed))
                return arrival, False
            self._keep(begin, step, until if solver.status == "finished" else begin + solver.t, solver.y.copy())
            if solver.status == "finished":
                break
        return None, False

    def _review(self, first: int, rates: Callable) -> float | None:
        """If a step from the `first` on passed over a feature, undo it and return that feature's time."""
        if not self.flow.state_labels or first == len(self._steps):
            return None
        ends = np.array(self.times[first:])
        t = self._watch.overlooked(ends, self.at, rates, lambda y: self._floor + self.accuracy * np.abs(y))
        if t is not None:
            kept = first + max(int(ends.searchsorted(t)) - 1, 0)
            del self._steps[kept:], self.times[kept + 1 :], self.samples[kept + 1 :]
            self.t, self.y = self.times[-1], self.samples[-1]
        return t

    def _first_step(self, until: float, rates: Callable) -> float:
        """LSODA's own choice overflows for a stock that is nearly 0."""
        speed = np.abs(rates(0.0, self.y) / (np.abs(self.y) + self._floor / self.accuracy)).max()
        return self.accuracy**0.5 / (speed + 100 / (until - self.t))

    def _keep(self, begin: float, step: Callable, t: float, y: np.ndarray) -> None:
        self.t, self.y = t, y
        self._steps.append((begin, step))
        self.times.append(t)
        self.samples.append(y)
        if len(self.times) % _STEPS_PER_REPORT == 0:
            self._say(f"simulating, t = {t:.6g}")

    def _arrive(self, arrival: BoundArrival) -> None:
        if arrival.bound == "max" or self.flow.space.spec.domain:
            self.stop = arrival
        else:
            self.y[self.flow.space.index[0, arrival.state]] = self.flow.bounds[0][arrival.state]
            self.flow.absorb(arrival.state, self.t)

    def _stalls(self, first: int, until: float) -> bool:
        """Whether the last steps have come to a standstill, or crawl without moving the states."""
        if len(self.times) - first < _PATIENCE:
            return len(self.times) - first > 200 and self.t - self.times[-200] < 1e-13 * self.t
        return len(self.times) % _PATIENCE == 0 and self.t - self.times[-_PATIENCE] < 1e-3 * self.t

    def _depths(self, sizes: np.ndarray) -> np.ndarray:
        """The fraction of its size down to which each field keeps its relative accuracy.

        A stock that grows in proportion to itself may recover from next to nothing.
        """
        flow, depths = self.flow, np.full(len(sizes), 1e-3)
        for state in flow.space.fields[self.y[:-1] != 0].tolist() if not flow.space.spec.domain else ():
            at_zero, beside = (flow.sources_with(0.0, self.y, state, level)[0] for level in (0, 1e-100 * sizes[state]))
            if flow.bounds[0][state] == 0 or at_zero == 0 != beside:
                depths[state] = 1e-80
        return depths

    def _fail(self) -> NoReturn:
        flow, names = self.flow, [f"'{name}'" for name in self.flow.names] + ["the value"]
        rates = flow.rates(self.t * (1 + BLUR), self.y)
        growth = np.abs(self.y) / (np.abs(self.samples[len(self.samples) // 4]) + self._floor / self.accuracy)
        if collapse := flow.obstacle(self.t, self.y) or self._collapse():
            cause = collapse
        elif growth.max() > 1e3:
            cause = f"{names[self._fields[growth.argmax()]]} blows up"
        elif not np.isfinite(rates).all():
            cause = f"the rate of {names[self._fields[np.isfinite(rates).argmin()]]} is not a finite number"
        else:
            cause = "the steps become too small; look for a singular rate, or one that jumps back and forth"
        raise ComputationError(f"{flow.space.spec.source}: the simulation fails at t = {self.t:.7g}: {cause}.")

    def _collapse(self) -> str | None:
        """The cause of a failure, if a stock has fallen to its min, or to 0, and the model has no value there."""
        flow, t = self.flow, self.t * (1 + BLUR)
        for state, (name, low, peak) in enumerate(zip(flow.names, flow.bounds[0], self._peaks, strict=False)):
            level = low if low > -np.inf else 0.0
            gone = (self._fields == state) & (np.abs(self.y - level) < 1e-6 * abs(peak - level))
            undefined = ~np.isfinite(flow.rates(t, np.where(gone, level, self.y)))
            to_blame = name in flow.absorbed or np.isfinite(flow.rates(t, np.where(gone, peak, self.y))).all()
            if gone.any() and undefined.any() and to_blame:
                field = self._fields[undefined.argmax()]
                what = f"the rate of '{flow.names[field]}'" if field < len(flow.names) else "the objective"
                return f"'{name}' collapses to {level:g} then, where {what} has no finite value"
        return None
