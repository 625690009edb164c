"""A course of states and controls, and what it is worth."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from contfish.discrete.step import PeriodMap
from contfish.records import PointRecord
from contfish.simulation.conditions import magnitude


@dataclass(frozen=True, eq=False)
class PeriodPlan:
    """`u` has a row for each period, and the other arrays have one more, for the end."""

    step: PeriodMap
    x: np.ndarray
    u: np.ndarray
    costates: np.ndarray | None = None
    """Those of each agent, one after the other. They price gains, and so have the opposite sign for a cost."""
    target: PointRecord | None = None
    """The fixed point that it tends to."""
    lasts: bool = False
    """Whether its last period is repeated for ever."""
    strict: bool = False
    """Whether the second-order conditions for a local optimum were found to hold."""
    ramp: float = 0.0
    """The relative width over which switches were rounded off to find it, or what else blurs its controls."""
    prices: dict[str, np.ndarray] = field(default_factory=dict)
    """Each constraint's multiplier, in current value."""
    pressed: np.ndarray | None = None
    """For each state, the first period in which its min and its max hold it back. Only the direct search has it."""

    @property
    def periods(self) -> int:
        return len(self.u)

    @property
    def is_priced(self) -> bool:
        """Whether it has costates. If not, no condition for an optimum is known to hold."""
        return self.costates is not None and bool(np.isfinite(self.costates).any())

    @property
    def is_canonical(self) -> bool:
        """Whether it was solved for as a path to its target, and not by the direct search."""
        return self.target is not None and self.pressed is None

    @cached_property
    def t(self) -> np.ndarray:
        return np.arange(self.periods + 1.0)

    @cached_property
    def gains(self) -> np.ndarray:
        """Periods × accounts."""
        return self.step.gains(self.x[:-1], self.u, self.t[:-1])

    @cached_property
    @np.errstate(all="ignore")
    def earnings(self) -> np.ndarray:
        """The discounted gains, and then what comes after the last period."""
        step, weights = self.step, self.step.factors ** self.t[:, None]
        if step.horizon is not None:
            rest = step.salvages(self.x[-1:], t=self.periods)
        else:
            rest = self.gains[-1:] / (1 - step.factors) if self.lasts else 0 * self.gains[-1:]
        return weights * np.vstack([self.gains, rest])

    @cached_property
    def values(self) -> np.ndarray:
        """Of each account, as a gain."""
        return self.earnings.sum(axis=0)

    @property
    def gain(self) -> float:
        return float(np.nan_to_num(self.values.sum(), nan=-np.inf, neginf=-np.inf, posinf=-np.inf))

    @property
    def size(self) -> float:
        """What errors are measured against: the value, unless that is a small difference of large gains and losses."""
        return max(abs(self.gain), 0.01 * float(np.abs(self.earnings).sum())) or 1.0

    @cached_property
    def gaps(self) -> np.ndarray:
        """What each period's `next` misses of the states that follow it, valued at the costates and discounted."""
        assert self.costates is not None
        step, missed = self.step, self.step.following(self.x[:-1], self.u, self.t[:-1]) - self.x[1:]
        prices = np.nan_to_num(self.costates[1:]).reshape(self.periods, -1, step.n).sum(axis=1)
        return step.factors.max() ** self.t[1:] * (missed * prices).sum(axis=1)

    @property
    def breach(self) -> float:
        """The most by which `next` or a constraint is broken, relative. A stock that is gone for good is exempt."""
        step, later = self.step, self.x[1:]
        gone = np.logical_and.accumulate((later <= step.low)[::-1])[::-1]
        missed = np.where(gone, 0.0, np.abs(step.following(self.x[:-1], self.u, self.t[:-1]) - later))
        worst = (missed / (np.abs(self.x).max(axis=0) + 1e-300)).max()
        for constraint in step.spec.constraints.values():
            periods = slice(-1) if step.spec.is_mixed(constraint) else slice(1, None)
            terms = step.compiled([constraint.slack, magnitude(constraint.slack)])
            slacks, sizes = terms(self.x[periods], self.u, self.t[periods]).T
            worst = max(worst, -(slacks[-1] if constraint.at_horizon else slacks.min()) / (sizes.max() or 1.0))
        return float(worst)

    def distances(self, point: PointRecord) -> np.ndarray:
        """Of the states in each period from a fixed point, relative to their sizes."""
        there = np.array([point.values[name] for name in self.step.spec.states])
        sizes = np.maximum(np.abs(self.x).max(axis=0), np.abs(there))
        return (np.abs(self.x - there) / np.where(sizes > 0, sizes, 1.0)).max(axis=1)

    def resized(self, periods: int) -> "PeriodPlan":
        """Cut short, or with its last period repeated."""
        ends, during = (
            np.minimum(np.arange(periods + 1), self.periods),
            np.minimum(np.arange(periods), self.periods - 1),
        )
        costates = None if self.costates is None else self.costates[ends]
        prices = {name: each[ends] for name, each in self.prices.items()}
        return replace(self, x=self.x[ends], u=self.u[during], costates=costates, prices=prices)
