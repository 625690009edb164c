"""The minimally augmented System of a fold or Hopf curve: F = 0, and the conditions of the critical modes.

Its unknowns have no units. They are the states over their sizes, the position of q in its range and, on a
Hopf curve, κ = ω² over the square of a rate.
"""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.scales import field_sizes
from contfish.continuation.system import Operator, Residual
from contfish.linear.bordered import bordered
from contfish.linear.matrices import Dense, Matrix, Solvable
from contfish.steady.base import SteadyProblem
from contfish.steady.curves.modes import Linearization, ModeAtlas, Modes

_WHOLE = 100  # up to this many states the Jacobian is stored in full


@dataclass(frozen=True, eq=False)
class Units:
    """The scales that make a curve's unknowns free of units."""

    sizes: np.ndarray
    """That of each field."""
    rate: float | None
    """That of the frequency; None on a fold curve."""
    speeds: np.ndarray
    """How fast each field's equation is, beside the slowest."""
    pooled: bool = False
    """Whether they hold for the whole curve, so that the engine may measure all unknowns by one size."""


@dataclass(frozen=True, eq=False)
class Site:
    """A point, in the model's own units."""

    u: np.ndarray
    p: float
    q: float
    operator: Operator
    linear: Linearization
    modes: Modes


class Augmented:
    """A minimally augmented system (Govaerts 2000), whose solutions are folds or Hopf points."""

    def __init__(self, steady: SteadyProblem, plane: ParameterPlane, units: Units) -> None:
        self.steady, self.plane, self.units = steady, plane, units
        self.states, self.sizes = len(steady.fields), units.sizes[steady.fields]
        extra = steady.fields.max() + 1 + np.arange(1 if units.rate is None else 2)
        self.fields = np.append(steady.fields, extra) * (not units.pooled)
        self._atlas = ModeAtlas(len(self.fields) + 1)
        self._dynamics = lru_cache(maxsize=8)(partial(plane.dynamics, steady))
        self._sites = lru_cache(maxsize=8)(self._site)

    def point(self, u: np.ndarray, p: float, q: float, frequency: float) -> np.ndarray:
        kappa = [] if self.units.rate is None else [(frequency / self.units.rate) ** 2]
        return np.concatenate([u / self.sizes, [self.plane.position(q), *kappa, p]])

    def site(self, x: np.ndarray) -> Site:
        return self._sites(x.tobytes())

    def arrive(self, x: np.ndarray) -> None:
        """Find the modes at a point of the curve that may lie far from all that were visited."""
        if not self._atlas.covers(self._place(x)):
            self._atlas.add(self._place(x), self.site(x).linear.modes())
            self._sites.cache_clear()

    def visit(self, x: np.ndarray) -> Site:
        """The site of a point of the curve, whose modes will serve its neighbours."""
        site = self.site(x)
        self._atlas.add(self._place(x), site.modes)
        return site

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        return self._residual(self.site(np.append(u, p)))

    def residual_near(self, x: np.ndarray) -> Residual:
        """A residual for differences about x. It keeps the modes of x, and so factors nothing."""
        modes = self.site(x).modes
        return lambda u, p: self._residual(self._site(np.append(u, p).tobytes(), modes))

    @np.errstate(all="ignore")
    def jacobian(self, u: np.ndarray, p: float) -> Solvable:
        site, n, bounds = self.site(np.append(u, p)), self.states, self.plane.bounds
        rows = self.gradients(site)
        step = max(2e-5 * bounds.typical(bounds.clip(site.q)), 1e-11 * abs(site.q)) / bounds.width
        shift, residual = step * (np.arange(len(u)) == n), self.residual_near(np.append(u, p))
        column = (residual(u + shift, p) - residual(u - shift, p)) / (2 * step)
        if n > _WHOLE:
            return _Bordered(site.linear.jacobian, column, rows, self.sizes, self.units.rate)
        whole = np.zeros((len(u), len(u)))
        whole[:, :n], whole[:, n] = np.vstack([site.linear.jacobian.dense(), rows]) * self.sizes, column
        if self.units.rate is not None:
            whole[-1, -1] = -(self.units.rate**2)
        return Dense(whole)

    def conditions(self, site: Site) -> np.ndarray:
        """The conditions that make a steady state critical."""
        return site.modes.conditions(site.linear.kappa)

    def gradients(self, site: Site) -> np.ndarray:
        """Conditions × states."""
        return np.einsum("cij,jni->cn", site.modes.gradients, self.curvatures(site))

    def curvatures(self, site: Site) -> np.ndarray:
        """The second derivative B of F on the critical modes: entry [j, :, i] is wᵢᵀB(vⱼ, ·)."""
        local = np.maximum(field_sizes(site.u, self.steady.fields), 1e-2 * self.sizes)

        def along(v: np.ndarray) -> np.ndarray:
            for h in np.array([1e-4, 1e-6, 1e-8]) / np.abs(v / local).max():  # shorter at the domain's edge
                up, down = (_transposed(site.operator.jacobian(site.u + d * v), site.modes.left) for d in (h, -h))
                if np.isfinite(up - down).all():
                    break
            return (up - down) / (2 * h)

        if not np.isfinite(site.modes.right).all():
            return np.full((len(site.modes.block), *site.modes.left.shape), np.nan)
        return np.array([along(v) for v in site.modes.right.T])

    @np.errstate(all="ignore")
    def _residual(self, site: Site) -> np.ndarray:
        return np.append(site.operator.residual(site.u), self.conditions(site))

    def _place(self, x: np.ndarray) -> np.ndarray:
        return np.append(x[:-1], (x[-1] - self.plane.limits.low) / self.plane.limits.width)

    def _site(self, key: bytes, kept: Modes | None = None) -> Site:
        x, rate = np.frombuffer(key), self.units.rate
        u, p, q = x[: self.states] * self.sizes, float(x[-1]), self.plane.value(x[self.states])
        operator = self._dynamics(p, q)
        kappa = None if rate is None else float(x[-2]) * rate**2
        speeds = self.units.speeds[self.steady.fields]
        linear = Linearization(operator.jacobian(u), operator.mass, self.sizes, kappa, speeds)
        if kept:
            return Site(u, p, q, operator, linear, linear.with_modes(kept))
        known = self._atlas.nearest(self._place(x))
        return Site(u, p, q, operator, linear, linear.modes_near(known) if known else linear.modes())


class _Bordered:
    """J with the column of q and the row of the first condition. κ enters the second condition alone."""

    def __init__(
        self, jacobian: Matrix, column: np.ndarray, rows: np.ndarray, sizes: np.ndarray, rate: float | None
    ) -> None:
        self.size, n = len(column), len(sizes)
        self._rows, self._scale, self._rate = np.column_stack([rows, column[n:]]), np.append(sizes, 1.0), rate
        self._solve = bordered(jacobian, column[:n], self._rows[0], self._scale)

    def solve(self, b: np.ndarray) -> np.ndarray:
        head = self._solve(b[: len(self._scale)])
        kappa = [] if self._rate is None else [(self._rows[1] @ head - b[-1]) / self._rate**2]
        return np.append(head / self._scale, kappa)


def _transposed(matrix: Matrix, columns: np.ndarray) -> np.ndarray:
    return (matrix.array if isinstance(matrix, Dense) else matrix.sparse()).T @ columns
