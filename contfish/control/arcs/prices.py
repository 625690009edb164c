"""The prices along a path: the costates and the multipliers of direct adjoining, and what is paid at an instant."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from contfish.bvp.elements import LOBATTO
from contfish.control.arcs.conditions import ArcConditions
from contfish.control.arcs.ends import ArcEnd, Terminal
from contfish.control.arcs.system import ArcSolution

NOISE = 1e-6
"""A slack or a price that is this small, relative, counts as 0. A multiplier is a derivative, and loses digits."""


@dataclass(frozen=True)
class Jump:
    """What a constraint costs at one instant, at which the costates jump."""

    name: str
    time: float
    amount: float
    size: float
    """The size of a price which would move the costates by as much as they are."""


@dataclass(frozen=True, eq=False)
class Priced:
    """A solution of the arcs, with its value, its slacks and its prices."""

    conditions: ArcConditions
    end: ArcEnd
    solution: ArcSolution

    @cached_property
    def slacks(self) -> np.ndarray:
        """Nodes × limits, relative to their sizes."""
        return self._relative([limit.chain[0] for limit in self.conditions.limits])

    @cached_property
    def end_slacks(self) -> np.ndarray:
        """Nodes × end limits, relative to their sizes."""
        return self._relative([limit.chain[0] for limit in self.conditions.end_limits])

    @cached_property
    def multipliers(self) -> np.ndarray:
        """Nodes × limits."""
        columns = [self._derived(i)[-1] for i in range(len(self.conditions.limits))]
        return np.reshape(columns, (-1, len(self.solution.z))).T

    @cached_property
    def multiplier_sizes(self) -> np.ndarray:
        c, solution, sizes = self.conditions, self.solution, []
        for i, limit in enumerate(c.limits):
            pace = c.problem.discount + c.pace + 1 / np.diff(solution.structure.times)
            largest = np.array([np.abs(arc[:, i - len(c.limits)]).max() for arc in solution.arcs])
            sizes.append((largest * pace**limit.order).max())
        return np.array(sizes)

    @cached_property
    def costates(self) -> np.ndarray:
        c, solution = self.conditions, self.solution
        costates = solution.z[:, c.n : 2 * c.n].copy()
        for i, limit in enumerate(c.limits):
            for factor, term in zip(self._derived(i), limit.chain[-2::-1], strict=False):
                on = solution.active[:, i]
                costates[on] += factor[on, None] * c.of(ca.gradient(term, c.x), solution.z, solution.t)[on]
        return costates

    @cached_property
    def jumps(self) -> list[Jump]:
        """The costs at instants: the amounts by which the constraints' gradients account for the costates' jumps."""
        c, solution, found = self.conditions, self.solution, []
        junctions, nodes = solution.structure.junctions, np.cumsum([len(arc) for arc in solution.arcs])
        for before, junction, j in zip(junctions, junctions[1:], nodes, strict=False):
            binding = np.flatnonzero(before.active | junction.active | (np.arange(len(c.limits)) == junction.touch))
            own = [(c.limits[i].name, c.limits[i].chain[0]) for i in binding if c.limits[i].order]
            found += self._shared(own, j, junction.time, self.costates[j - 1] - self.costates[j], np.ones(c.n, bool))
        if isinstance(self.end, Terminal):
            held = {c.limits[i].name for i in np.flatnonzero(junctions[-1].active) if c.limits[i].order}
            ending = zip(c.end_limits, solution.structure.ending, strict=True)
            own = [
                (g.name * (not g.side), g.chain[0]) for g, binds in ending if binds or (g.name in held and not g.side)
            ]
            surplus = self.costates[-1] - c.of(ca.gradient(c.salvage, c.x), solution.z[-1:], solution.t[-1:])[0]
            found += self._shared(own, len(solution.z) - 1, solution.structure.horizon, surplus, ~c.problem.fixed)
        return [jump for jump in found if jump.name and abs(jump.amount) > NOISE * jump.size]

    @cached_property
    def earnings(self) -> np.ndarray:
        """The discounted gain of each element."""
        c, solution = self.conditions, self.solution
        rates = c.of(c.gain, solution.z, solution.t)[:, 0] * c.problem.discount_factor(solution.t)
        each = zip(solution.by_arc(rates), solution.breaks, strict=True)
        return np.concatenate([LOBATTO.by_element(own) @ LOBATTO.integrals[-1] * np.diff(t) for own, t in each])

    @cached_property
    def gain(self) -> float:
        return float(self.earnings.sum()) + self.end.rest(self.solution.z[-1], self.solution.structure.horizon)

    @cached_property
    def size(self) -> float:
        """What an error of the value is measured against: the value, unless gains and losses cancel in it."""
        return max(abs(self.gain), 1e-2 * float(np.abs(self.earnings).sum()), 1e-300)

    def _derived(self, limit: int) -> list[np.ndarray]:
        """η, (ρ + κ − D) η and so on up to μ. They are exactly 0 off the limit."""
        c, solution = self.conditions, self.solution
        own = zip(solution.arcs, solution.structure.junctions, strict=True)
        levels = [[arc[:, [limit - len(c.limits)]] * junction.active[limit] for arc, junction in own]]
        for _ in range(c.limits[limit].order):
            each = zip(levels[-1], solution.breaks, strict=True)
            levels.append([(c.problem.discount + c.pace) * eta - LOBATTO.slopes(t, eta) for eta, t in each])
        return [np.concatenate(level)[:, 0] for level in levels]

    def _shared(
        self, limits: list[tuple[str, ca.SX]], node: int, time: float, change: np.ndarray, free: np.ndarray
    ) -> list[Jump]:
        if not limits:
            return []
        c, solution, sizes = self.conditions, self.solution, np.abs(self.costates).max(axis=0) + 1e-300
        gradients = [c.of(ca.gradient(g, c.x), solution.z[[node]], solution.t[[node]])[0] for _, g in limits]
        columns = np.transpose(gradients) * (free / sizes)[:, None]
        units = 1 / np.maximum(np.abs(columns).max(axis=0), 1e-150)
        amounts = units * np.linalg.lstsq(columns * units, change * free / sizes)[0]
        return [Jump(name, time, *own) for (name, _), *own in zip(limits, amounts.tolist(), units, strict=True)]

    def _relative(self, slacks: list[ca.SX]) -> np.ndarray:
        c, solution = self.conditions, self.solution
        g = ca.vertcat(ca.SX(0, 1), *slacks)
        changes = c.of(ca.fabs(ca.jacobian(g, c.z)) @ np.abs(solution.z).max(axis=0), solution.z, solution.t)
        return c.of(g, solution.z, solution.t) / (np.median(np.nan_to_num(changes, posinf=0.0), axis=0) + 1e-300)
