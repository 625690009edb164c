"""The prices along a course: the costates and the multipliers of direct adjoining, and what is paid at an instant."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from contfish.bvp.elements import LOBATTO
from contfish.control.arcs.conditions import ArcConditions
from contfish.control.arcs.ends import ArcEnd, Terminal
from contfish.control.arcs.system import Course

NOISE = 1e-6
"""A slack or a price that is this small, relative, counts as 0. A multiplier is a derivative, and loses digits."""


@dataclass(frozen=True)
class Jump:
    name: str
    time: float
    amount: float
    size: float
    """That of a price which would move the costates by as much as they are."""


@dataclass(frozen=True, eq=False)
class Priced:
    conditions: ArcConditions
    end: ArcEnd
    course: Course

    @cached_property
    def slacks(self) -> np.ndarray:
        """Nodes × limits, relative to their sizes."""
        return self._relative([limit.chain[0] for limit in self.conditions.limits])

    @cached_property
    def end_slacks(self) -> np.ndarray:
        """Likewise, for the end limits."""
        return self._relative([limit.chain[0] for limit in self.conditions.end_limits])

    @cached_property
    def multipliers(self) -> np.ndarray:
        """Nodes × limits."""
        columns = [self._derived(i)[-1] for i in range(len(self.conditions.limits))]
        return np.reshape(columns, (-1, len(self.course.z))).T

    @cached_property
    def multiplier_sizes(self) -> np.ndarray:
        c, course, sizes = self.conditions, self.course, []
        for i, limit in enumerate(c.limits):
            pace = c.problem.discount + c.pace + 1 / np.diff(course.structure.times)
            largest = np.array([np.abs(arc[:, i - len(c.limits)]).max() for arc in course.arcs])
            sizes.append((largest * pace**limit.order).max())
        return np.array(sizes)

    @cached_property
    def costates(self) -> np.ndarray:
        c, course = self.conditions, self.course
        costates = course.z[:, c.n : 2 * c.n].copy()
        for i, limit in enumerate(c.limits):
            for factor, term in zip(self._derived(i), limit.chain[-2::-1], strict=False):
                on = course.active[:, i]
                costates[on] += factor[on, None] * c.of(ca.gradient(term, c.x), course.z, course.t)[on]
        return costates

    @cached_property
    def jumps(self) -> list[Jump]:
        """Each is the amount by which its constraint's gradient accounts for a jump of the costates."""
        c, course, found = self.conditions, self.course, []
        junctions, nodes = course.structure.junctions, np.cumsum([len(arc) for arc in course.arcs])
        for before, junction, j in zip(junctions, junctions[1:], nodes, strict=False):
            binding = np.flatnonzero(before.active | junction.active | (np.arange(len(c.limits)) == junction.touch))
            own = [(c.limits[i].name, c.limits[i].chain[0]) for i in binding if c.limits[i].order]
            found += self._shared(own, j, junction.time, self.costates[j - 1] - self.costates[j], np.ones(c.n, bool))
        if isinstance(self.end, Terminal):
            held = {c.limits[i].name for i in np.flatnonzero(junctions[-1].active) if c.limits[i].order}
            ending = zip(c.end_limits, course.structure.ending, strict=True)
            own = [
                (g.name * (not g.side), g.chain[0]) for g, binds in ending if binds or (g.name in held and not g.side)
            ]
            surplus = self.costates[-1] - c.of(ca.gradient(c.salvage, c.x), course.z[-1:], course.t[-1:])[0]
            found += self._shared(own, len(course.z) - 1, course.structure.horizon, surplus, ~c.problem.fixed)
        return [jump for jump in found if jump.name and abs(jump.amount) > NOISE * jump.size]

    @cached_property
    def earnings(self) -> np.ndarray:
        """The discounted gain of each element."""
        c, course = self.conditions, self.course
        rates = c.of(c.gain, course.z, course.t)[:, 0] * np.exp(-c.problem.discount * course.t)
        arcs = np.split(rates, np.cumsum([len(arc) for arc in course.arcs])[:-1])
        each = zip(arcs, course.breaks, strict=True)
        return np.concatenate([LOBATTO.by_element(own) @ LOBATTO.integrals[-1] * np.diff(t) for own, t in each])

    @cached_property
    def gain(self) -> float:
        return float(self.earnings.sum()) + self.end.rest(self.course.z[-1], self.course.structure.horizon)

    @cached_property
    def size(self) -> float:
        """What an error of the value is measured against: the value, unless gains and losses cancel in it."""
        return max(abs(self.gain), 1e-2 * float(np.abs(self.earnings).sum()), 1e-300)

    def _derived(self, limit: int) -> list[np.ndarray]:
        """η, (ρ + κ − D) η and so on up to μ. They are exactly 0 off the limit."""
        c, course = self.conditions, self.course
        own = zip(course.arcs, course.structure.junctions, strict=True)
        levels = [[arc[:, [limit - len(c.limits)]] * junction.active[limit] for arc, junction in own]]
        for _ in range(c.limits[limit].order):
            each = zip(levels[-1], course.breaks, strict=True)
            levels.append([(c.problem.discount + c.pace) * eta - LOBATTO.slopes(t, eta) for eta, t in each])
        return [np.concatenate(level)[:, 0] for level in levels]

    def _shared(
        self, limits: list[tuple[str, ca.SX]], node: int, time: float, change: np.ndarray, free: np.ndarray
    ) -> list[Jump]:
        if not limits:
            return []
        c, course, sizes = self.conditions, self.course, np.abs(self.costates).max(axis=0) + 1e-300
        gradients = [c.of(ca.gradient(g, c.x), course.z[[node]], course.t[[node]])[0] for _, g in limits]
        columns = np.transpose(gradients) * (free / sizes)[:, None]
        units = 1 / np.maximum(np.abs(columns).max(axis=0), 1e-150)
        amounts = units * np.linalg.lstsq(columns * units, change * free / sizes)[0]
        return [Jump(name, time, *own) for (name, _), *own in zip(limits, amounts.tolist(), units, strict=True)]

    def _relative(self, slacks: list[ca.SX]) -> np.ndarray:
        c, course = self.conditions, self.course
        g = ca.vertcat(ca.SX(0, 1), *slacks)
        changes = c.of(ca.fabs(ca.jacobian(g, c.z)) @ np.abs(course.z).max(axis=0), course.z, course.t)
        return c.of(g, course.z, course.t) / (np.median(np.nan_to_num(changes, posinf=0.0), axis=0) + 1e-300)
