"""A problem with a finite horizon, at given parameters and on one mesh in space."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from contfish.canonical.agents import agents, bound_states
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import Expression, Name, Number, names, walk
from contfish.model.layout import TIME
from contfish.model.specification import DOMAIN, Objective, Player, Specification, State
from contfish.model.switching import breaks
from contfish.space.coefficients import coefficients
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.initial import Initial, Profile
from contfish.space.outputs.accounts import earnings
from contfish.space.outputs.quantities import Quantities


class FiniteHorizon:
    """What holds at the horizon: final states, or transversality. It takes the place of a path's target."""

    def __init__(self, galerkin: Galerkin, initial: Initial) -> None:
        self.galerkin, self.space, self.initial = galerkin, galerkin.space, initial
        spec = self.space.spec
        assert spec.objective is not None
        self.anchors = time_anchors(spec, galerkin.parameters)
        self.horizon = float(self.anchors[-1])
        self.sign = spec.sign
        self.forced = spec.depends_on_time
        is_state = ~self.space.backward
        self.states, self.costates = np.flatnonzero(is_state), np.flatnonzero(~is_state)
        self.fields = self.space.fields[self.states]
        self.mass = np.eye(self.space.size) if galerkin.mass is None else galerkin.mass.dense()
        self.start = initial.unknowns(galerkin)[self.states]
        self.fixed = np.array([state.final is not None for state in spec.states.values()])[self.fields]
        self.pairs, self.signs, self.held = self._costate_roles()
        """For each costate: the place of its state among the states, the sign of its agent's objective, and whether it
        is the price of a final value."""
        self.finals = Initial([Profile.of_expression(galerkin, s.final or Number(0)) for s in spec.states.values()])
        self.final = self.finals.unknowns(galerkin)[self.states]
        self._salvage = Galerkin(_salvage_space(self.space), galerkin.parameters) if spec.objective.salvage else None

    def _costate_roles(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        spec, owners = self.space.spec, self.space.canonical.agent[self.space.fields[self.costates]]
        bound = np.array([[name in bound_states(spec, each) for name in spec.states] for each in agents(spec)])
        pairs = np.empty(len(owners), int)
        for owner in range(len(bound)):
            pairs[owners == owner] = np.arange(len(self.states))
        signs = self.space.canonical.signs
        return pairs, signs[owners], self.fixed[pairs] & bound[owners, self.fields[pairs]]

    def alike(self, levels: np.ndarray) -> np.ndarray:
        """The costates at which all agents value each state at its level. The last axis has one for each field."""
        return self.sign * self.signs * levels[..., self.fields[self.pairs]]

    def by_field(self, u: np.ndarray) -> np.ndarray:
        """The greatest size of each field: a row for the states, and one for each agent. An algebraic one has 0."""
        sizes = np.zeros(self.space.width)
        np.maximum.at(sizes, self.space.fields, np.abs(u))
        return sizes.reshape(-1, self.space.states)

    def by_state(self, costates: np.ndarray) -> np.ndarray:
        """The greatest size of each state's costates."""
        sizes = np.zeros(len(self.states))
        np.maximum.at(sizes, self.pairs, np.abs(costates))
        return sizes

    def on(self, space: Discretization) -> "FiniteHorizon":
        return self if space is self.space else FiniteHorizon(Galerkin(space, self.galerkin.parameters), self.initial)

    @cached_property
    def sizes(self) -> np.ndarray:
        """That of each state: the greater of its start and its end or, if both are 0, that of the others."""
        sizes = self.by_field(self.unknowns(np.maximum(np.abs(self.start), np.abs(self.final))))[0]
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)

    def unknowns(self, states: np.ndarray, costates: np.ndarray | float = 0.0) -> np.ndarray:
        u = np.empty(self.space.size)
        u[self.states], u[self.costates] = states, costates
        return u

    def salvage(self, v: np.ndarray) -> float:
        """Before it is discounted."""
        return float(Quantities(self._salvage, *self._at_horizon(v)).objective[0]) if self._salvage else 0.0

    def salvages(self, v: np.ndarray) -> dict[str, float]:
        """Each player's."""
        if not self._salvage:
            return dict.fromkeys(self.space.spec.players, 0.0)
        u, t = self._at_horizon(v)
        return {name: float(own[0]) for name, own in earnings(self._salvage, self._salvage.nodal(u, t), t).items()}

    def prices(self, v: np.ndarray) -> np.ndarray:
        """The gradient of the salvage value: the costates of free end states."""
        if not self._salvage:
            return np.zeros(len(self.costates))
        return -self.unweighted(self._salvage.residuals(*self._at_horizon(v))[0, self.costates])

    def price_slopes(self, v: np.ndarray) -> np.ndarray:
        if not self._salvage:
            return np.zeros((len(self.costates), len(v)))
        return -self.unweighted(self._salvage.jacobians(*self._at_horizon(v))[0][np.ix_(self.costates, self.states)])

    def unweighted(self, load: np.ndarray) -> np.ndarray:
        """M⁻¹ load, for the costates."""
        return self._inverse_mass @ load

    def product(self, a: np.ndarray, b: np.ndarray) -> float:
        """∫ Σ a·b dx, for two vectors that have an entry for each state."""
        return float(a @ self.mass[np.ix_(self.states, self.states)] @ b)

    @cached_property
    def _inverse_mass(self) -> np.ndarray:
        return np.linalg.inv(self.mass[np.ix_(self.costates, self.costates)])

    def _at_horizon(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.unknowns(v)[None], np.array([self.horizon])


def time_anchors(spec: Specification, parameters: Mapping[str, float]) -> np.ndarray:
    """The times that must be breaks of a mesh: 0, those at which a coefficient may jump, and the horizon."""
    assert spec.objective is not None
    assert spec.objective.horizon is not None
    horizon = float(evaluate(spec.objective.horizon, parameters))
    if not (spec.depends_on_time and horizon > 0):
        return np.array([0.0, horizon])
    return _anchors(spec, horizon, tuple((name, parameters[name]) for name in _timing(spec)))


@lru_cache(maxsize=16)
def _anchors(spec: Specification, horizon: float, timing: tuple[tuple[str, float], ...]) -> np.ndarray:
    """The search is dear, and along most branches its result stays the same."""
    inner = breaks(_expressions(spec), dict(timing), 0.0, horizon)[1:-1]
    apart = (np.diff(inner, prepend=0.0) > 1e-7 * horizon) & (inner < (1 - 1e-7) * horizon)
    return np.array([0.0, *inner[apart], horizon])


@lru_cache(maxsize=16)
def _timing(spec: Specification) -> list[str]:
    """The parameters that meet t in a part of an expression that holds no unknown."""
    parts = (names(part) - {"pi"} for expression in _expressions(spec) for part in walk(expression))
    return sorted({name for used in parts if used - set(spec.parameters) == {TIME} for name in used} - {TIME})


def _expressions(spec: Specification) -> list[Expression]:
    assert spec.objective is not None
    sources = (source for state in spec.states.values() for source in state.sources.values())
    return [*coefficients(spec), *sources, *spec.objective.profits.values()]


@lru_cache(maxsize=16)
def _salvage_space(space: Discretization) -> Discretization:
    """A model in which nothing moves and the salvage value is the profit, so that λ_t is minus its gradient."""
    spec = space.spec
    assert spec.objective is not None
    states = {name: _at_rest(spec, name) for name in spec.states}
    players = {name: Player((), _as_profit(player.objective)) for name, player in spec.players.items()}
    objective = _as_profit(spec.objective)
    return space.of(replace(spec, states=states, controls={}, definitions={}, objective=objective, players=players))


def _as_profit(objective: Objective) -> Objective:
    return Objective(Number(0), {DOMAIN: objective.salvage or Number(0)}, horizon=Number(1))


def _at_rest(spec: Specification, name: str) -> State:
    """A state without a mass keeps its equation, unless that holds a control. Then no salvage value uses it."""
    state = spec.states[name]
    if state.mass and not any(names(source) & {*spec.controls} for source in state.sources.values()):
        return replace(state, costate_sources={})
    rate = Name(name) if state.mass else Number(0)
    return State({DOMAIN: rate}, fixed=state.fixed, mass=state.mass, uniform=state.uniform)
