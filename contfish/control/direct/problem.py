"""A control problem as finitely many ODEs, M x' = F(x, v, t), with the gain that is to be maximized."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import casadi as ca
import numpy as np

from contfish.continuation.scales import field_sizes
from contfish.control.direct.cubature import QuadraturePoint, cubature, flux_loads, solved_totals
from contfish.control.direct.inequalities import Inequality, is_on_totals, yielding
from contfish.control.direct.local import PLAIN, Local, Mode, variable_for
from contfish.control.direct.symbols import Symbol
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.rewriting import ZERO
from contfish.model.expressions.tree import names
from contfish.model.layout import TIME
from contfish.model.specification import DOMAIN
from contfish.model.switching import On, Switch, switches
from contfish.space.discretization import Galerkin
from contfish.space.initial import Initial, Profile

NO_LIMITS = np.array([[-np.inf], [np.inf]])
"""(Min, max) × 1."""

_BESIDE = 1e-11  # how far from a break in time a constraint is taken, relative
_FLOOR = 1e-10  # on a domain, the sources are taken no closer to a state's bound than this fraction of its size


@dataclass(frozen=True)
class InterestAccount:
    """A state that bears interest, is spent from, and enters nothing else.

    Its debt could grow for ever at no cost, which no model means. So it must be paid off in the end: that is the
    no-Ponzi condition.
    """

    state: int
    side: int
    """0 if a debt is negative, and 1 if it is positive."""
    interest: float


class ControlProblem:
    """The ODEs and the gain in symbols. On a domain they are Galerkin's, with controls at each quadrature point."""

    def __init__(self, galerkin: Galerkin, initial: Initial, modes: Sequence[Mode] = PLAIN) -> None:
        space, spec = galerkin.space, galerkin.space.spec
        assert spec.objective is not None
        self.galerkin, self.spec, self.initial, self.modes = galerkin, spec, initial, modes
        self.states = np.flatnonzero(~space.backward)
        """Among the unknowns of the canonical system."""
        self.fields, self.start = space.fields[self.states], initial.unknowns(galerkin)[self.states]
        mass = np.eye(space.size) if galerkin.mass is None else galerkin.mass.dense()
        self.mass = mass[np.ix_(self.states, self.states)]
        self.fixed = np.array([state.final is not None for state in spec.states.values()])[self.fields]
        finals = Initial([Profile.of_expression(galerkin, state.final or ZERO) for state in spec.states.values()])
        self.final = finals.unknowns(galerkin)[self.states]
        self.sizes = field_sizes(np.maximum(np.abs(self.start), np.abs(self.final)), self.fields)
        """Of each state's field at the two ends; 0 where these do not tell."""
        self.sign, self.discount = spec.sign, galerkin.discount
        self.discount_factor = galerkin.discount_factor
        horizon = spec.objective.horizon
        self.horizon = float(evaluate(horizon, galerkin.parameters)) if horizon else np.inf
        """The latest, if the end is chosen too."""
        earliest = spec.objective.earliest
        self.earliest = float(evaluate(earliest, galerkin.parameters)) if earliest else self.horizon
        known = np.zeros(len(spec.states))  # a total has no unknowns here
        known[self.fields] = self.sizes
        typical = dict(zip(spec.states, np.where(known > 0, known, known.max() or 1.0).tolist(), strict=True))
        bounds = np.array(galerkin.bounds)[:, : space.states]
        self.low, self.high = yielding(spec, galerkin.parameters, bounds, np.array([*typical.values()]))[:, self.fields]
        self.yielded = np.array([self.low, self.high]) != bounds[:, self.fields]
        """(Min, max) × states: the bounds that a constraint stands in for."""
        sites = dict.fromkeys([*space.sites, *(site for each in spec.constraints.values() for site in each.sites)])
        self.locals = {site: Local(spec, galerkin.parameters, site, modes, typical, {}) for site in sites}
        self._typical = typical
        self._points = {site: cubature(galerkin, self.states, site) for site in sites}
        self.variables = [
            v for site, points in self._points.items() for _ in points for v in self.locals[site].variables
        ]
        owners = [variable.name for variable in self.variables]
        self.groups = np.array([[*dict.fromkeys(owners)].index(name) for name in owners], int)
        """For each control variable, the number of its control."""
        self.box = np.array([[v.low for v in self.variables], [v.high for v in self.variables]])
        """The least and the greatest value of each control variable."""
        self.guards = NO_LIMITS.repeat(space.states, axis=1)
        """(Min, max) × the model's states: limits that are imposed at every quadrature point, as constraints are."""

    def size_controls(self, levels: np.ndarray) -> None:
        """Round off the kinks in the controls by these typical variables. Without a size, one at 0 would stay sharp."""
        if any(On.CONTROLS in each.on and not each.jump for each in switches(self.spec)):
            spec, parameters = self.spec, self.galerkin.parameters
            named = {variable.name: float(level) for variable, level in zip(self.variables, levels, strict=True)}
            self.locals = {
                site: Local(spec, parameters, site, self.modes, self._typical, named) for site in self.locals
            }
            vars(self).pop("function", None)

    def guarded(self, guards: np.ndarray) -> Self:
        other = copy(self)
        vars(other).pop("_inequalities", None)
        other.guards = guards
        return other

    def at_points(self, x: np.ndarray) -> np.ndarray:
        """The model's states at the quadrature points of all sites, as rows of x × points × states."""
        points = [point for own in self._points.values() for point in own]
        return np.stack([x @ point.shapes.full().T + point.offset for point in points], axis=1)

    @cached_property
    def function(self) -> ca.Function:
        """Maps x, v, t and the ramp to F and the gain, which is not discounted."""
        x, v = ca.SX.sym("x", len(self.start)), ca.SX.sym("v", len(self.variables))
        t, ramp = ca.SX.sym("t"), ca.SX.sym("ramp")
        rates, gain, totals = self._transport(x), ca.SX(0), self._totals(x, v, t, ramp)
        for local, point, own in self._each_point(v):
            states = self._valid(point.states(x) + totals)
            sources, density = local.terms(states, own, point.place_at(t), ramp)
            rates, gain = rates + point.weight * (point.shapes.T @ sources), gain + point.weight * density
            if point.gradient:
                rates += point.weight * flux_loads(self.spec, self.galerkin.parameters, point, x, states)
        return ca.Function("problem", [x, v, t, ramp], [rates, gain])

    @property
    def inequalities(self) -> list[Inequality]:
        return self._inequalities[0]

    @property
    def slacks(self) -> ca.Function:
        """Maps x, v, t and the ramp to that of each of the `inequalities`."""
        return self._inequalities[1]

    @cached_property
    def _inequalities(self) -> tuple[list[Inequality], ca.Function]:
        x, v, t, ramp = self.function.sx_in()
        found: list[Inequality] = []
        slacks, totals = [], self._totals(x, v, t, ramp)
        for local, point, own in self._each_point(v):
            here = local.slacks(point.states(x) + totals, own, point.place_at(t), ramp)
            for i, each in enumerate(local.inequalities):
                if not (each in found and is_on_totals(self.spec, self.spec.constraints[each.name])):
                    found.append(each)
                    slacks.append(here[i])
            for side, i in zip(*np.nonzero(np.isfinite(self.guards)), strict=True):
                found.append(Inequality(f"<bound {side} {i}>", on_controls=False, at_horizon=False))
                slacks.append((1 - 2 * int(side)) * (point.states(x)[int(i)] - self.guards[side, i]))
        if self.spec.depends_on_time and slacks:  # the states must meet a limit on both sides of its jump in time
            before, after = (ca.substitute(ca.vertcat(*slacks), t, t * (1 + side * _BESIDE)) for side in (-1, 1))
            slacks = [before[i] if g.on_controls else ca.fmin(before[i], after[i]) for i, g in enumerate(found)]
        return found, ca.Function("slacks", [x, v, t, ramp], [ca.vertcat(*slacks)])

    def _each_point(self, v: Symbol) -> Iterator[tuple[Local, QuadraturePoint, Symbol]]:
        """Each quadrature point, with its site's terms and its own control variables."""
        taken = 0
        for site, points in self._points.items():
            local = self.locals[site]
            for point in points:
                yield local, point, v[taken : taken + len(local.variables), :]
                taken += len(local.variables)

    def _totals(self, x: Symbol, v: Symbol, t: Symbol, ramp: Symbol) -> Symbol:
        """The value of each total among the model's states, and 0 for each other one."""
        (own,) = np.nonzero([state.uniform for state in self.spec.states.values()])
        spread, totals = ca.DM(np.eye(len(self.spec.states))[:, own]), ca.SX.sym("totals", len(own))
        equations = ca.SX.zeros(len(own))
        for local, point, variables in self._each_point(v) if len(own) else ():
            sources, _ = local.terms(self._valid(point.states(x) + spread @ totals), variables, point.place_at(t), ramp)
            equations += point.weight * sources[own.tolist()]
        return ca.sparsify(spread) @ solved_totals(totals, equations)

    def salvage(self, x: Symbol, end: Symbol, ramp: Symbol) -> Symbol:
        """The salvage value as a gain, discounted."""
        if self.horizon == np.inf:
            return ca.SX(0)
        salvage, totals = self.locals[DOMAIN].salvage, self._totals(x, ca.SX.zeros(len(self.variables)), end, ramp)
        densities = (
            p.weight * salvage(self._valid(p.states(x) + totals), p.place_at(end), ramp) for p in self._points[DOMAIN]
        )
        return ca.exp(-self.discount * end) * sum(densities)

    def rates(self, x: np.ndarray, v: np.ndarray, t: np.ndarray | float = 0.0) -> np.ndarray:
        """M⁻¹F, for rows of x and v."""
        loads = self.function(x.T, v.T, np.reshape(t, (1, -1)), 0.0)[0].full().T
        return loads @ self.inverse_mass if self.spec.domain else loads  # one rate's NaN must not spread

    def outputs(self, x: np.ndarray, costates: np.ndarray, v: np.ndarray, t: np.ndarray) -> dict[str, np.ndarray]:
        """The controls, the definitions and the written profit of an ODE, at rows of x, λ and v."""
        columns, _ = self.locals[DOMAIN].outputs(x.T, costates.T, v.T, np.vstack([0 * t, t]), 0.0)
        return dict(zip(self.locals[DOMAIN].names, columns.full(), strict=True))

    @np.errstate(all="ignore")
    def variables_of(self, x: np.ndarray, controls: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The v of an ODE that give these rows of controls in each mode, with some weight on every mode."""
        known = {**self.galerkin.parameters, **dict(zip(self.spec.states, x.T, strict=True)), TIME: t}
        found = {
            name: variable_for(control, k, known)
            for (name, control), k in zip(self.spec.controls.items(), controls.T, strict=True)
        }
        v = np.column_stack([found.get(variable.name, np.full(len(t), 0.1)) for variable in self.variables])
        return np.clip(np.nan_to_num(v), *self.box)

    @cached_property
    def jumps(self) -> list[Switch]:
        """The switches at which a rate or the profit of an ODE jumps with the states, whatever the controls."""
        assert self.spec.objective is not None
        terms = [*(state.sources[DOMAIN] for state in self.spec.states.values()), *self.spec.objective.profits.values()]
        found = () if self.spec.domain else switches(self.spec, terms)
        return [each for each in found if each.on & ~On.TIME == On.STATES and each.jump]

    @cached_property
    def accounts(self) -> list[InterestAccount]:
        """The states that are accounts, in an ODE with an infinite horizon."""
        finds = map(self._account, range(len(self.start))) if self.horizon == np.inf and not self.spec.domain else ()
        return list(filter(None, finds))

    @np.errstate(all="ignore")
    def _account(self, state: int) -> InterestAccount | None:
        assert self.spec.objective is not None
        # Spending pays at least where there is little of it.
        name, v = [*self.spec.states][state], np.where(self.box[0] == 0, 1e-3, 0.5)
        others = [each.sources[DOMAIN] for other, each in self.spec.states.items() if other != name]
        others += [constraint.slack for constraint in self.spec.constraints.values()]
        if any(name in names(term) for term in (*others, *self.spec.objective.profits.values())):
            return None
        nudge = 1e-3 * (self.sizes[state] or 1.0)
        x = self.start + np.outer([0, nudge], np.eye(len(self.start))[state])
        interest = float(np.diff(self.rates(x, np.array([v, v]))[:, state])[0] / nudge)
        trials = np.vstack([v, v + 1e-3 * np.eye(len(v))])
        rates, gains = (each.full() for each in self.function(self.start, trials.T, 0.0, 0.0))
        spending = (rates[state, 1:] - rates[state, 0]) @ (gains[0, 1:] - gains[0, 0])
        side = int(spending > 0)
        unlimited = np.isinf((self.low, self.high)[side][state])
        return InterestAccount(state, side, interest) if interest > 0 and abs(spending) > 0 and unlimited else None

    @cached_property
    def inverse_mass(self) -> np.ndarray:
        return np.linalg.inv(self.mass)

    def _transport(self, x: Symbol) -> Symbol:
        """The transport terms. They are affine in x, and are read off the residuals with no sources."""
        galerkin, space = self.galerkin, self.galerkin.space
        nodal = galerkin.embedded(np.vstack([np.zeros(space.size), np.eye(space.size)[self.states]]))
        nothing = np.zeros((len(nodal) * len(galerkin.weights), space.width))
        rows = space.elimination.kept[self.states] if space.condensed else self.states
        constant, *columns = galerkin.frame.residuals(nodal, {DOMAIN: nothing})[:, rows]
        return ca.sparsify(ca.DM((np.array(columns) - constant).T)) @ x + constant

    def _valid(self, states: Symbol) -> Symbol:
        """The states within their bounds. A coarse mesh may overshoot one, where the model need have no value."""
        if not self.spec.domain:
            return states
        n, margin = len(self.spec.states), _FLOOR * (self.sizes.max() or 1.0)
        low, high = (bound[:n] for bound in self.galerkin.bounds)
        return ca.fmin(ca.fmax(states, low + margin), high - margin)
