"""The minimally augmented System of a curve of cycles: the collocation equations, and the gaps of critical multipliers.

Its unknowns are those of the cycle, the position of q in its range and, on a torus curve, 2 + cos θ, which unlike the
cosine of the critical pair's angle always has a size. The method is that of Kuznetsov, Govaerts, Doedel and Dhooge
(2005, SIAM J. Numer. Anal. 43).
"""

from functools import cached_property, lru_cache
from typing import cast

import numpy as np

from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.parameter import sensitivity
from contfish.continuation.scales import field_sizes
from contfish.continuation.system import Rejected, Residual
from contfish.linear.bordered import bordered
from contfish.periodic.curves.critical import Borders, FloquetMode, pair_with
from contfish.periodic.dense.jacobian import CollocationJacobian
from contfish.periodic.problem import CycleProblem
from contfish.records import PointKind

FOLD, TORUS = PointKind.CYCLE_FOLD, PointKind.TORUS
OFFSET = 2.0
"""What is added to cos θ."""

_TURN = 1e-6  # the step of differences in cos θ


class CriticalCycle:
    """A point of the System, with its parameters within their ranges."""

    def __init__(self, system: "AugmentedCycles", x: np.ndarray) -> None:
        self.cycles, self.u, self.p = system.held(x), x[: system.position], float(x[-1])
        self.follow, self.cosine = system.follow, float(x[-2]) - OFFSET if system.follow == TORUS else np.nan
        self._borders = lambda: system.borders

    @cached_property
    def jacobian(self) -> CollocationJacobian:
        return cast(CollocationJacobian, self.cycles.jacobian(self.u, self.p, dense=True))

    @property
    def multipliers(self) -> list[tuple[complex, np.ndarray]]:
        """The critical ones, but for conjugates, each with the weights of its gap in the conditions."""
        return pair_with(self.cosine) if self.follow == TORUS else [(1 if self.follow == FOLD else -1, np.ones(1))]

    @cached_property
    def modes(self) -> list[tuple[FloquetMode, np.ndarray]]:
        return self._modes_of(self.multipliers)

    @cached_property
    def residual(self) -> np.ndarray:
        cycle = self.cycles.residual(self.u, self.p)
        if not (np.isfinite(cycle).all() and self.jacobian.defined):
            return np.full(len(cycle) + 1 + (self.follow == TORUS), np.nan)
        return np.append(cycle, _conditions(self.modes))

    @np.errstate(all="ignore")
    def residual_beside(self, cycles: CycleProblem, p: float) -> np.ndarray:
        """The residual of the same unknowns at parameters close by, to first order and but for a constant."""
        orbit = cycles.orbit(self.u, p)
        forms = [weights * mode.form(cycles, orbit) for mode, weights in self.modes]
        return np.append(cycles.residual_of(orbit, self.u), np.sum(forms, axis=0).real)

    @cached_property
    def rows(self) -> np.ndarray:
        """The gradients of the conditions by the cycle's unknowns."""
        terms = [np.outer(weights, mode.gradient(self.cycles, self.u)) for mode, weights in self.modes]
        return np.sum(terms, axis=0).real

    @property
    def turning(self) -> np.ndarray:
        """The derivatives of a torus point's conditions by cos θ."""
        above, below = (_conditions(self._modes_of(pair_with(self.cosine + h))) for h in (_TURN, -_TURN))
        return (above - below) / (2 * _TURN)

    def _modes_of(self, multipliers: list[tuple[complex, np.ndarray]]) -> list[tuple[FloquetMode, np.ndarray]]:
        return [(FloquetMode(self.jacobian, value, self._borders()), weights) for value, weights in multipliers]


class AugmentedCycles:
    """The equations of cycles that have critical multipliers."""

    def __init__(self, cycles: CycleProblem, plane: ParameterPlane, follow: str, reference: np.ndarray) -> None:
        """The `reference` is a point on the curve or near it. It gives the borders, and the scales."""
        self.cycles, self.plane, self.follow, self.reference = cycles, plane, follow, reference
        self.position = len(cycles.fields)
        self.fields = np.append(cycles.fields, cycles.fields.max() + 1 + np.arange(1 + (follow == TORUS)))
        self._sites = lru_cache(maxsize=2)(lambda key: CriticalCycle(self, np.frombuffer(key)))

    @cached_property
    def borders(self) -> Borders:
        site = self.site(self.reference)
        return Borders.suiting(site.jacobian, site.multipliers[0][0])

    @cached_property
    def scales(self) -> np.ndarray:
        """The size of each field or, if greater, what the others can make of it. That of q is a third of its range."""
        site = self.site(self.reference)
        if not site.jacobian.defined:
            raise Rejected
        states = np.tile(site.jacobian.scales.max(axis=0), len(self.cycles.mesh.times))
        sizes = field_sizes(np.append(states, site.u[len(states) :]), self.cycles.fields)
        return np.concatenate([sizes, [1 / 3], [1.0] * (self.follow == TORUS)])

    def q_at(self, x: np.ndarray) -> float:
        return self.plane.bounds.clip(self.plane.value(x[self.position]))

    def held(self, x: np.ndarray) -> CycleProblem:
        """The cycles along p, at the q of a point."""
        return self.cycles.holding(float(x[-1]), {self.plane.q: self.q_at(x)})

    def site(self, x: np.ndarray) -> CriticalCycle:
        return self._sites(x.tobytes())

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        """The residual. Beyond a bound of q, which a step may pass before it is cut back, it is extrapolated."""
        x = np.append(u, p)
        site, excess = self.site(x), x[self.position] - self.plane.position(self.q_at(x))
        return site.residual + excess * self._column(site) if abs(excess) > 1e-15 else site.residual

    def residual_near(self, x: np.ndarray) -> Residual:
        """The residual for differences in p about x. It keeps the modes of x, and so factors nothing."""
        site, others = self.site(x), {self.plane.q: self.q_at(x)}
        if not np.isfinite(site.residual).all():
            raise Rejected
        return lambda u, p: site.residual_beside(self.cycles.holding(p, others), p)

    @np.errstate(all="ignore")
    def jacobian(self, u: np.ndarray, p: float) -> "AugmentedJacobian":
        site = self.site(np.append(u, p))
        return AugmentedJacobian(site, self._column(site), self.scales)

    def _column(self, site: CriticalCycle) -> np.ndarray:
        """The derivative of the residual by the position of q. NaN where there is none."""
        name, bounds = self.plane.q, self.plane.bounds

        def moved(u: np.ndarray, q: float) -> np.ndarray:
            return site.residual_beside(self.cycles.holding(site.p, {name: q}), site.p)

        if not np.isfinite(site.residual).all():
            return site.residual * np.nan
        return sensitivity(moved, site.u, site.cycles.flow.others[name], bounds) * bounds.width


class AugmentedJacobian:
    """The cycle's Jacobian, with the `column` of q and the row of one condition.

    A torus point's two conditions are first combined so that cos θ enters only the second.
    """

    def __init__(self, site: CriticalCycle, column: np.ndarray, scales: np.ndarray) -> None:
        self.site, self.size, n = site, len(column), len(site.u)
        self.defined = bool(np.isfinite(site.residual).all() and np.isfinite(column).all())
        if not self.defined:
            return
        self._mixing = np.eye(1)
        if site.follow == TORUS:
            a, b = site.turning
            self._mixing = np.array([[-b, a], [a, b]]) / (a * a + b * b)
        self._rows = self._mixing @ np.column_stack([site.rows, column[n:]])
        self._solve = bordered(site.jacobian, column[:n], self._rows[0], scales[: n + 1])

    @np.errstate(all="ignore")
    def solve(self, b: np.ndarray) -> np.ndarray:
        if not self.defined:
            return np.full(self.size, np.nan)
        n = len(self.site.u)
        conditions = self._mixing @ b[n:]
        head = self._solve(np.append(b[:n], conditions[0]))
        return np.append(head, conditions[1:] - self._rows[1:] @ head)


def _conditions(modes: list[tuple[FloquetMode, np.ndarray]]) -> np.ndarray:
    return np.sum([weights * mode.gap for mode, weights in modes], axis=0).real
