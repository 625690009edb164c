"""Iterate a model under a policy, on one path or on many with random shocks."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from contfish.discrete.step import MOST_PERIODS, PeriodMap
from contfish.errors import ComputationError
from contfish.model.layout import PROFIT, TIME
from contfish.progress import Listener, ProgressStep
from contfish.simulation.conditions import Condition

Feedback = Callable[[np.ndarray, int], np.ndarray]
"""Gives the controls for rows of states, in a period."""

_BISECTIONS = 52
_NOTHING = 1e-13  # a fraction of the controls that takes nothing worth the search


@dataclass(frozen=True, eq=False)
class Period:
    """One period on all paths. Each array has a row for each path."""

    t: int
    x: np.ndarray
    u: np.ndarray
    """NaN at a finite horizon, as the gains are."""
    shocks: np.ndarray | float
    gains: np.ndarray
    extinct: np.ndarray
    """Which states rest at their min."""

    def quantities(self, step: PeriodMap) -> dict[str, np.ndarray]:
        spec = step.spec
        columns = np.hstack([self.x, self.u, step.definitions(self.x, self.u, self.t, self.shocks)])
        named = dict(zip([*spec.states, *spec.controls, *step.defined], columns.T, strict=True))
        return named | ({PROFIT: self.gains.sum(axis=1)} if spec.objective else {})


@dataclass(eq=False)
class Iteration:
    """Iterating yields the periods from 0 to the end, and keeps the accounts. The shocks follow from the seed alone."""

    step: PeriodMap
    feedback: Feedback
    start: np.ndarray
    end: int | None
    """Without one, it goes on until the rest of the value is below the tolerance, and then to `least`."""
    tolerance: float
    paths: int = 1
    seed: int = 0
    least: int = 0
    conditions: Mapping[str, Condition] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.values, self.undiscounted = np.zeros((2, self.paths, len(self.step.accounts)))
        """As gains, for each path and account."""
        self.firsts = np.full((self.paths, len(self.conditions)), np.inf)
        """The first period in which each condition held."""
        self.held = np.zeros(self.paths, bool)
        """The paths on which a state passed its max, and was held there."""
        self.error = 0.0
        """The fraction of the value that the periods after the last are taken to add."""
        self._tests = self.step.compiled([condition.test for condition in self.conditions.values()])

    def __iter__(self) -> Iterator[Period]:
        step, random = self.step, np.random.default_rng(self.seed)
        x, value_scale = np.tile(self.start, (self.paths, 1)), np.zeros(len(step.accounts))
        for t in count():
            with np.errstate(all="ignore"):
                shocks = random.standard_normal((len(step.spec.shocks), self.paths)).T if self.paths > 1 else 0.0
                period, following = self._period(t, x, shocks)
                weights, size = step.factors**t, np.abs(np.where(np.isfinite(period.gains), period.gains, 0)).mean(0)
                last = self._is_last(t, weights * size, value_scale)
                self._watch(period)
                if last:
                    self._close(period, weights, value_scale)
                else:
                    self._check(period, following)
                    self.values += weights * period.gains
                    self.undiscounted += period.gains
                    self.held |= (following > step.high).any(axis=1)
                    x, value_scale = np.clip(following, step.low, step.high), value_scale + weights * size
            yield period
            if last:
                return

    def _period(self, t: int, x: np.ndarray, shocks: np.ndarray | float) -> tuple[Period, np.ndarray]:
        step = self.step
        if t == step.horizon:
            u, gains = (np.full((len(x), width), np.nan) for width in (step.m, len(step.accounts)))
            return Period(t, x, u, shocks, gains, x <= step.low), x
        u = affordable(step, x, step.clipped(x, self.feedback(x, t), t), t) if step.m else np.empty((len(x), 0))
        following = step.following(x, u, t, shocks)
        return Period(t, x, u, shocks, step.gains(x, u, t), (x <= step.low) & (following <= step.low)), following

    def _is_last(self, t: int, earned: np.ndarray, value_scale: np.ndarray) -> bool:
        if self.end is not None:
            return t == self.end
        factors = self.step.factors
        if t == MOST_PERIODS or not (factors.max() ** t > 0 and np.isfinite(earned).all()):
            raise ComputationError(
                f"{self.step.spec.source}: the value has not settled after {t:,} periods, so it may be infinite. "
                "Give a time."
            )
        small = (factors**t <= self.tolerance) & (earned <= self.tolerance * value_scale * (1 - factors))
        return t >= self.least and bool(small.all())

    def _close(self, period: Period, weights: np.ndarray, value_scale: np.ndarray) -> None:
        """Add the salvage or, if there is no end, the last gain for ever."""
        if period.t == self.step.horizon:
            rest = self.step.salvages(period.x, t=period.t)
            self.values += weights * rest
            self.undiscounted += rest
        elif self.end is None:
            rest = weights * period.gains / (1 - self.step.factors)
            self.values += rest
            self.error = float(
                np.abs(np.nan_to_num(rest, posinf=0, neginf=0)).mean(axis=0).sum() / (value_scale.sum() or 1)
            )

    def _watch(self, period: Period) -> None:
        if self.conditions:
            applies = [period.t == self.step.horizon or not each.at_horizon for each in self.conditions.values()]
            holds = (self._tests(period.x, period.u, period.t) > 0) & applies
            self.firsts = np.where(holds, np.minimum(self.firsts, period.t), self.firsts)

    def _check(self, period: Period, following: np.ndarray) -> None:
        spec = self.step.spec
        faulty = np.hstack([np.isnan(period.u), ~np.isfinite(following), np.isnan(period.gains)])
        if faulty.any():
            path, column = np.argwhere(faulty)[0]
            parts = [*(f"the policy for {k}" for k in spec.controls), *(f"the next {v}" for v in spec.states)]
            where = ", ".join(f"{name} = {x:.6g}" for name, x in zip(spec.states, period.x[path], strict=True))
            what = parts[column] if column < len(parts) else "the objective"
            raise ComputationError(f"{spec.source}: in period {period.t}, at {where}, {what} has no finite value.")


def affordable(step: PeriodMap, x: np.ndarray, u: np.ndarray, t: int) -> np.ndarray:
    """The controls, cut back towards 0 wherever they would take more than there is of a stock."""

    def valid(rows: np.ndarray, controls: np.ndarray) -> np.ndarray:
        return np.all(step.following(x[rows], controls, t) >= step.low, axis=1)

    rows = np.flatnonzero(~(step.following(x, u, t) >= step.low).all(axis=1) & ~np.isnan(u).any(axis=1))
    if not len(rows):
        return u
    least = step.clipped(x[rows], np.zeros((len(rows), step.m)), t)
    helped = valid(rows, least)
    rows, least = rows[helped], least[helped]
    excess, u = u[rows] - least, u.copy()
    u[rows] = least
    some = valid(rows, least + _NOTHING * excess)
    rows, least, excess = rows[some], least[some], excess[some]
    enough, much = np.zeros((len(rows), 1)), np.ones((len(rows), 1))
    for _ in range(_BISECTIONS if len(rows) else 0):
        middle = (enough + much) / 2
        fits = valid(rows, least + middle * excess)[:, None]
        enough, much = np.where(fits, middle, enough), np.where(fits, much, middle)
    # The stock must end on its min, and not a rounding error above it, from where it would grow again.
    beyond = least + much * excess
    defined = ~np.isnan(step.following(x[rows], beyond, t)).any(axis=1, keepdims=True)
    u[rows] = np.where(defined, beyond, least + enough * excess)
    return u


def course(run: Iteration, say: Listener) -> tuple[dict[str, np.ndarray], dict[str, int]]:
    """The series of a run's one path, and the period from which each state that dies out is at its min."""
    periods = list(reported(run, say))
    t = np.arange(len(periods))
    x, u, gains, extinct = (np.vstack([getattr(p, n) for p in periods]) for n in ("x", "u", "gains", "extinct"))
    series = Period(t, x, u, 0.0, gains, extinct).quantities(run.step)  # type: ignore[arg-type]
    lasting = np.logical_and.accumulate(extinct[::-1])[::-1]
    gone = {name: int(rests.argmax()) for name, rests in zip(run.step.spec.states, lasting.T, strict=True) if rests[-1]}
    return {TIME: 1.0 * t, **series}, gone


def reported(run: Iteration, say: Listener) -> Iterator[Period]:
    """The run's periods, with word of its progress."""
    expected = run.end if run.end is not None else np.log(run.tolerance) / np.log(run.step.factors.max())
    for period in run:
        if period.t % (1 + int(expected) // 100) == 0:
            say(ProgressStep(f"simulating period {period.t}", min(period.t / (expected or 1), 1.0)))
        yield period
