"""The maximum principle with inequalities, on an arc along which the same ones bind.

Each constraint and each bound of a control is a limit g ≥ 0. One on the states alone has an order q: the number of
derivatives in time that it takes for a control to appear. It is adjoined indirectly (Bryson, Denham and Dreyfus 1963),
through G = (D + κ)^q g, where D is the derivative along the path. With L = H + Σ η G, an arc obeys

    x' = f,    λ' = ρλ − L_x,    L_u = 0,    and G = 0 or η = 0 for each limit,

which gives u and η from x and λ. The rate κ makes a drift off the limit decay (Baumgarte 1972). What is reported are
the multiplier and the costates of direct adjoining (Hartl, Sethi and Vickson 1995), which are the prices:

    μ = (ρ + κ − D)^q η,    λ + Σ_j (ρ + κ − D)^j η · ∇(D + κ)^(q−1−j) g.

A control in which L is linear, and which no limit holds, is singular. Then (D + κ)² L_u = 0 takes the place of L_u = 0.
"""

import operator
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from contfish.control.direct.policies import Scales
from contfish.control.direct.problem import ControlProblem
from contfish.control.direct.symbols import Symbol, Translation
from contfish.model.expressions.rewriting import ZERO
from contfish.model.layout import TIME
from contfish.model.specification import DOMAIN
from contfish.model.switching import expressions_of, switching_times

_HIGHEST_ORDER = 4
_CANCELLED = 1e-10  # a sum this small beside its terms is 0 but for rounding


class Unresolved(Exception):
    """The arcs could not be solved for. The message is the cause."""


@dataclass(frozen=True)
class ArcLimit:
    """An inequality g ≥ 0: a constraint, or a bound of a control or a state."""

    name: str
    """The name of the constraint or of the control."""
    side: int
    """−1 for a control's min, 1 for its max, and 0 for a constraint."""
    chain: tuple[Symbol, ...]
    """g, (D + κ) g, and so on up to G."""

    @property
    def order(self) -> int:
        return len(self.chain) - 1


def stabilizing_rate(problem: ControlProblem) -> float:
    """κ: between the slow and the fast rate of the problem, so that it adds no time scale of its own."""
    scales = Scales(problem)
    return float(np.sqrt(scales.slow * np.clip(scales.fast, scales.slow, 100 * scales.slow)))


class ArcConditions:
    """The equations of an arc, as symbols. The unknowns at one time are z = (x, λ, u, η).

    All is for the gain, which is maximized.
    """

    def __init__(self, problem: ControlProblem, pace: float, samples: np.ndarray) -> None:
        """`pace` is κ, and `samples` are rows of x, u and t along a path."""
        spec, objective = problem.spec, problem.spec.objective
        assert objective is not None
        self.problem, self.pace, self._samples = problem, pace, samples
        self.n, self.m = len(spec.states), len(spec.controls)
        self.x, self.costates, self.u = ca.SX.sym("x", self.n), ca.SX.sym("lambda", self.n), ca.SX.sym("u", self.m)
        self.t = ca.SX.sym("t")
        known = dict(zip((*spec.states, *spec.controls), ca.vertsplit(ca.vertcat(self.x, self.u)), strict=True))
        symbol = Translation({**problem.galerkin.parameters, **known, TIME: self.t}, set(), 0.0, {})
        self.rates = ca.vertcat(*(symbol(state.sources[DOMAIN]) for state in spec.states.values()))
        self.gain = problem.sign * symbol(objective.profits[DOMAIN])
        self.salvage = problem.sign * symbol(objective.salvage or ZERO)
        self.hamiltonian = self.gain + ca.dot(self.costates, self.rates)

        slacks = {name: symbol(constraint.slack) for name, constraint in spec.constraints.items()}
        self.limits = [ArcLimit(n, 0, self._chain(g)) for n, g in slacks.items() if not spec.constraints[n].at_horizon]
        for name, control in spec.controls.items():
            bounds = [(side, symbol(bound)) for side, bound in ((-1, control.min), (1, control.max)) if bound]
            self.limits += [ArcLimit(name, side, (side * (bound - known[name]),)) for side, bound in bounds]
        self.end_limits = [ArcLimit(name, 0, (g,)) for name, g in slacks.items() if not ca.depends_on(g, self.u)]
        """What may bind at the horizon alone: constraints on the states, and the states' own bounds."""
        for name, *bounds in zip(spec.states, problem.low, problem.high, strict=True):
            finite = [(side, bound) for side, bound in zip((-1, 1), bounds, strict=True) if np.isfinite(bound)]
            self.end_limits += [ArcLimit(name, side, (side * (bound - known[name]),)) for side, bound in finite]

        self.multipliers = ca.SX.sym("eta", len(self.limits))
        self.z = ca.vertcat(self.x, self.costates, self.u, self.multipliers)
        self.width = self.z.shape[0]
        self.mixed = ca.vertcat(ca.SX(0, 1), *(limit.chain[-1] for limit in self.limits))
        """Each G."""
        self.lagrangian = self.hamiltonian + ca.dot(self.multipliers, self.mixed)
        self.slopes = ca.gradient(self.lagrangian, self.u)
        self.linear = np.array([not self._feels(slope, self.u) for slope in ca.vertsplit(self.slopes)])
        self.holds = np.array([[self._feels(g.chain[-1], u) for u in ca.vertsplit(self.u)] for g in self.limits], bool)
        self.holds = self.holds.reshape(-1, self.m)
        """Limits × controls: whether the one involves the other."""

    def of_problem(self, problem: ControlProblem) -> "ArcConditions":
        """The conditions at other parameters. Raises Unresolved if their equations are of another kind."""
        other = ArcConditions(problem, self.pace, self._samples)
        orders = ([limit.order for limit in each.limits] for each in (self, other))
        if not (operator.eq(*orders) and (other.linear == self.linear).all() and (other.holds == self.holds).all()):
            raise Unresolved("its arcs change their kind")
        return other

    def anchors(self, horizon: float) -> np.ndarray:
        """The times at which a coefficient jumps."""
        return switching_times(expressions_of(self.problem.spec), self.problem.galerkin.parameters, 0.0, horizon)

    def singular(self, active: np.ndarray) -> np.ndarray:
        """Whether each control is singular where these limits bind."""
        return self.linear & ~self.holds[active].any(axis=0)

    def overdetermined(self, active: np.ndarray) -> bool:
        """Whether the controls are too few to meet all of these limits."""
        weights = np.random.default_rng(0).random(self.holds.shape)
        return bool(active.any() and np.linalg.matrix_rank((self.holds * weights)[active]) < active.sum())

    @cached_property
    def switching(self) -> list[tuple[Symbol, Symbol]]:
        """The switching function σ = H_u of each control, and (D + κ) σ. On a singular arc that has no control."""
        idle = ca.vertcat(self.u, self.multipliers)
        slopes = ca.vertsplit(ca.gradient(self.hamiltonian, self.u))
        return [(slope, ca.substitute(self._along(slope), idle, 0 * idle)) for slope in slopes]

    @cached_property
    def equations(self) -> ca.Function:
        """Maps z, t and the `regime` to the rates of x and λ, and then what vanishes for u and for η."""
        active, singular = ca.SX.sym("active", len(self.limits)), ca.SX.sym("singular", self.m)
        for_controls = [
            ca.if_else(singular[j], self._along(self.switching[j][1]), self.slopes[j]) if linear else self.slopes[j]
            for j, linear in enumerate(self.linear)
        ]
        for_limits = [ca.if_else(active[i], self.mixed[i], self.multipliers[i]) for i in range(len(self.limits))]
        # A root of a control has no value beyond its bound, to where rounding might carry it.
        held, names = ca.vertsplit(self.u), [*self.problem.spec.controls]
        for i, limit in enumerate(self.limits):
            if limit.side:
                j = names.index(limit.name)
                held[j] = ca.if_else(active[i], ca.substitute(limit.side * limit.chain[0], self.u, 0 * self.u), held[j])
        terms = ca.substitute(ca.vertcat(self._flow, *for_controls), self.u, ca.vertcat(*held))
        return ca.Function("arc", [self.z, self.t, ca.vertcat(active, singular)], [ca.vertcat(terms, *for_limits)])

    def regime(self, active: np.ndarray) -> np.ndarray:
        return np.append(active, self.singular(active)).astype(float)

    def of(self, expression: Symbol, z: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Times × entries, at rows of z."""
        function = ca.Function("of", [self.z, self.t], [ca.densify(ca.vec(expression))])
        return function(z.T, t[None]).full().reshape(-1, len(t)).T

    @cached_property
    def _flow(self) -> Symbol:
        return ca.vertcat(self.rates, self.problem.discount * self.costates - ca.gradient(self.lagrangian, self.x))

    def _along(self, term: Symbol) -> Symbol:
        """D + κ, of a term in x, λ and t."""
        moving = ca.vertcat(self.x, self.costates, self.t)
        return ca.jtimes(term, moving, ca.vertcat(self._flow, 1)) + self.pace * term

    def _chain(self, slack: Symbol) -> tuple[Symbol, ...]:
        chain, moving = [slack], ca.vertcat(self.x, self.t)
        felt = ca.depends_on(slack, self.u)
        while not felt and len(chain) <= _HIGHEST_ORDER:
            slopes, effects = ca.jacobian(chain[-1], self.x), ca.jacobian(self.rates, self.u)
            terms = self._sampled(ca.fabs(slopes) @ ca.fabs(effects))
            felt = bool((np.abs(self._sampled(slopes @ effects)) > _CANCELLED * terms).any())
            chain.append(ca.jtimes(chain[-1], moving, ca.vertcat(self.rates, 1)) + self.pace * chain[-1])
        return tuple(chain)

    def _feels(self, term: Symbol, controls: Symbol) -> bool:
        """Whether a term changes with some controls. One that only seems to, as u − u does, is found out by trial."""
        slopes = ca.jacobian(term, controls)
        prices = ca.vertcat(self.costates, self.multipliers)
        generic = np.sqrt(np.arange(2.0, prices.shape[0] + 2) + 0.3)
        return bool(np.nan_to_num(self._sampled(ca.substitute(slopes, prices, generic))).any())

    def _sampled(self, expression: Symbol) -> np.ndarray:
        inputs = ca.vertcat(self.x, self.u, self.t)
        return ca.Function("sampled", [inputs], [ca.densify(ca.vec(expression))])(self._samples.T).full()
