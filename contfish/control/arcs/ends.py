"""What holds at the end of the last arc: at a finite horizon, near a saddle point, or beside a policy."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np
import scipy.linalg as la

from contfish.continuation.newton import damped_newton
from contfish.control.arcs.conditions import ArcConditions, Unresolved
from contfish.control.arcs.structure import Structure
from contfish.control.direct.symbols import Symbol
from contfish.linear.matrices import Dense


class Terminal:
    """The transversality conditions of a finite horizon."""

    def __init__(self, conditions: ArcConditions) -> None:
        self._conditions = conditions

    def equations(self, structure: Structure, prices: Symbol) -> Symbol:
        """What must vanish, in the last z and t. `prices` has one for each limit that binds at the horizon."""
        c, problem = self._conditions, self._conditions.problem
        slacks = ca.vertcat(ca.SX(0, 1), *(c.end_limits[i].chain[0] for i in np.flatnonzero(structure.ending)))
        worth = c.salvage + ca.dot(prices, slacks)
        free = c.costates - ca.gradient(worth, c.x)
        rows = [c.x[i] - problem.final[i] if fixed else free[i] for i, fixed in enumerate(problem.fixed)]
        return ca.vertcat(*rows, slacks, *[self.delay(worth)] * structure.chosen)

    def delay(self, worth: Symbol) -> Symbol:
        """The gain from a later horizon, per unit of time and in current value."""
        c = self._conditions
        return c.hamiltonian + ca.gradient(worth, c.t) - c.problem.discount * c.salvage

    def rest(self, z: np.ndarray, t: float) -> float:
        """What is gained at the end and after it, in present value."""
        c = self._conditions
        return float(c.problem.discount_factor(t) * c.of(c.salvage, z[None], np.array([t]))[0, 0])


@dataclass(frozen=True, eq=False)
class Tied:
    """An infinite horizon without a target. At a late time the costates are those of a policy, which then goes on."""

    conditions: ArcConditions
    states: np.ndarray
    costates: np.ndarray
    remainder: float
    """What the policy gains from then on, in present value."""

    def equations(self, structure: Structure, prices: Symbol) -> Symbol:
        """What must vanish. A singular control fixes the price of what it moves: only the other costates are tied."""
        c, singular = self.conditions, self.conditions.singular(structure.junctions[-1].active)
        z = np.pad(np.append(self.states, self.costates), (0, c.width - 2 * c.n))[None]
        effects = c.of(ca.jacobian(c.rates, c.u), z, np.array([structure.horizon])).reshape(c.m, c.n)[singular]
        return ca.DM(la.null_space(effects).T if singular.any() else np.eye(c.n)) @ (c.costates - self.costates)

    def rest(self, z: np.ndarray, t: float) -> float:
        surplus = self.costates @ (z[: len(self.states)] - self.states)
        return self.remainder + float(self.conditions.problem.discount_factor(t) * surplus)


class ArcSaddle:
    """The steady state of the last arc. The path ends on its stable subspace (Beyn 1990)."""

    def __init__(
        self, conditions: ArcConditions, active: np.ndarray, guess: np.ndarray, like: "ArcSaddle | None" = None
    ) -> None:
        """`like` is the same at nearby parameters. Its subspace is kept, since another would have another basis."""
        self._conditions, self.active, self.fields = conditions, active, np.arange(conditions.width)
        rows = conditions.equations(conditions.z, 0.0, conditions.regime(active))
        self._function = ca.Function("steady", [conditions.z], [rows, ca.jacobian(rows, conditions.z)])
        if (z := damped_newton(self, guess, 0.0).u) is None:
            raise Unresolved("its last arc has no steady state nearby")
        self.z, k = z, 2 * conditions.n
        whole = self.jacobian(z, 0.0).dense()
        flow = whole[:k, :k] - whole[:k, k:] @ Dense(whole[k:, k:]).solve(whole[k:, :k])
        if not np.isfinite(flow).all():
            raise Unresolved("the controls are not determined at the steady state of its last arc")
        flow, (scale, _) = la.matrix_balance(flow, permute=False, separate=True)
        triangle, basis, stable = la.schur(flow, sort=lambda real, _: real < conditions.problem.discount / 2)
        self.eigenvalues = np.sort(la.eigvals(triangle[:stable, :stable]))[::-1]
        if not stable or self.eigenvalues[0].real >= 0:
            raise Unresolved("the steady state of its last arc is no saddle point")
        self._unstable: np.ndarray = like._unstable if like else basis[:, stable:].T / scale

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        return self._function(u)[0].full().ravel()

    def jacobian(self, u: np.ndarray, p: float) -> Dense:
        return Dense(np.nan_to_num(self._function(u)[1].full(), posinf=0.0, neginf=0.0))

    def equations(self, structure: Structure, prices: Symbol) -> Symbol:
        k = self._unstable.shape[1]
        return ca.DM(self._unstable) @ (self._conditions.z[:k] - self.z[:k])

    @cached_property
    def gain(self) -> float:
        return float(self._conditions.of(self._conditions.gain, self.z[None], np.zeros(1))[0, 0])

    def rest(self, z: np.ndarray, t: float) -> float:
        n, discount = self._conditions.n, self._conditions.problem.discount
        staying = self.gain / discount if discount else 0.0
        return float(self._conditions.problem.discount_factor(t) * (staying + self.z[n : 2 * n] @ (z - self.z)[:n]))


ArcEnd = Terminal | Tied | ArcSaddle


def moved(end: ArcEnd, conditions: ArcConditions) -> ArcEnd:
    """An end condition, posed again at nearby parameters."""
    if isinstance(end, ArcSaddle):
        return ArcSaddle(conditions, end.active, end.z, like=end)
    return replace(end, conditions=conditions) if isinstance(end, Tied) else Terminal(conditions)
