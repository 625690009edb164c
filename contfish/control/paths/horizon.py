"""What a model says of its finite horizon: the salvage value, and the times at which a coefficient jumps."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import Expression, Name, Number, names, walk
from contfish.model.layout import TIME
from contfish.model.specification import DOMAIN, Objective, Player, Specification, State
from contfish.model.switching import breaks
from contfish.space.coefficients import coefficients
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.outputs.accounts import earnings
from contfish.space.outputs.quantities import Quantities


class Salvage:
    """The salvage value of a model's last states, and its derivatives. Without one, all are 0."""

    def __init__(self, galerkin: Galerkin, horizon: float) -> None:
        self._space, self._time = galerkin.space, np.array([horizon])
        objective = self._space.spec.objective
        self._own = (
            Galerkin(_salvage_space(self._space), galerkin.parameters) if objective and objective.salvage else None
        )

    def value(self, v: np.ndarray) -> float:
        """The salvage value, before it is discounted."""
        return float(Quantities(self._own, self._row(v), self._time).objective[0]) if self._own else 0.0

    def accounts(self, v: np.ndarray) -> dict[str, float]:
        """Each player's salvage value."""
        if not (self._own and self._space.spec.players):
            return dict.fromkeys(self._space.spec.players, 0.0)
        found = earnings(self._own, self._own.nodal(self._row(v), self._time), self._time)
        return {name: float(own[0]) for name, own in found.items()}

    def gradient(self, v: np.ndarray) -> np.ndarray:
        """The derivative for each costate, which is weighted by the mass matrix."""
        backward = self._space.backward
        return -self._own.residuals(self._row(v), self._time)[0, backward] if self._own else np.zeros(backward.sum())

    def hessian(self, v: np.ndarray) -> np.ndarray:
        """The derivative of the `gradient`, as costates × states."""
        backward = self._space.backward
        if not self._own:
            return np.zeros((backward.sum(), len(v)))
        return -self._own.jacobians(self._row(v), self._time)[0][np.ix_(backward, ~backward)]

    def _row(self, v: np.ndarray) -> np.ndarray:
        row = np.zeros((1, self._space.size))
        row[0, ~self._space.backward] = v
        return row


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
    """The anchors for the parameters that time them. The search is dear, and along most branches they stay."""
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
