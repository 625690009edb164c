"""The minimally augmented System of a curve of cycles: the collocation equations, and the gaps of critical multipliers.

Its unknowns are those of the cycle, the position of q in its range and, on a torus curve, 2 + cos θ, which unlike the
cosine of the critical pair's angle always has a size.
"""

from functools import cached_property, lru_cache

import numpy as np

from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.newton import field_sizes
from contfish.continuation.system import Rejected
from contfish.linear.bordered import bordered
from contfish.periodic.curves.critical import Borders, FloquetMode, pair_with
from contfish.periodic.linearization import CollocationJacobian
from contfish.periodic.problem import CycleProblem

FOLD, TORUS = "cycle-fold", "torus"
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
        return self.cycles.dense_jacobian(self.u, self.p)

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
    def __init__(self, cycles: CycleProblem, plane: ParameterPlane, follow: str, reference: np.ndarray) -> None:
        """The `reference` is a point on the curve or near it. It gives the borders, and the scales."""
        self.cycles, self.plane, self.follow, self.reference = cycles, plane, follow, reference
        self.position = len(cycles.fields)
        self.fields = np.append(cycles.fields, cycles.fields.max() + 1 + np.arange(1 + (follow == TORUS)))
        self._sites = lru_cache(maxsize=2)(lambda key: CriticalCycle(self, np.frombuffer(key)))
        self._residuals = lru_cache(maxsize=8)(lambda key: self._sites(key).residual)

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
        states = np.tile(site.jacobian.scales.max(axis=0), len(self.cycles.mesh.nodes))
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
        """A step may pass a bound of q before it is cut back. The model is never evaluated there, but extrapolated."""
        x = np.append(u, p)
        excess = x[self.position] - self.plane.position(self.q_at(x))
        if not abs(excess) > 1e-15:
            return self._residuals(x.tobytes())
        bound, near, far = (self._residuals(self._moved(x, -i * excess).tobytes()) for i in (1, 2, 3))
        return 3 * (bound - near) + far

    @np.errstate(all="ignore")
    def jacobian(self, u: np.ndarray, p: float) -> "AugmentedJacobian":
        x, bounds = np.append(u, p), self.plane.bounds
        site, q = self.site(x), self.q_at(x)
        step = max(2e-5 * bounds.typical(q), 1e-11 * abs(q)) / bounds.width
        above, below = (self.residual(self._moved(x, h)[:-1], p) for h in (step, -step))
        return AugmentedJacobian(site, (above - below) / (2 * step), self.scales)

    def _moved(self, x: np.ndarray, shift: float) -> np.ndarray:
        return x + shift * (np.arange(len(x)) == self.position)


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
