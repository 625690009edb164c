"""Those who decide in a control problem: its one planner, or each player of a game."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import takewhile

from contfish.model.expressions.tree import Expression, names
from contfish.model.specification import Objective, Specification


@dataclass(frozen=True, eq=False)
class Agent:
    """A planner or a player: one who maximizes a Hamiltonian of its own, and has a costate for each state."""

    name: str | None
    """That of the player. A planner has none."""
    controls: tuple[str, ...]
    objective: Objective
    costates: Mapping[str, str]
    """The name of its costate, for each state."""

    @property
    def sign(self) -> int:
        """1 if it has a profit, and −1 if it has a cost."""
        return self.objective.sign


@lru_cache(maxsize=32)
def agents(spec: Specification) -> tuple[Agent, ...]:
    """The model's agents, in the order of their costates among the unknowns. A plain system has none."""
    if not spec.objective:
        return ()
    if not spec.is_game:
        return (Agent(None, tuple(spec.controls), spec.objective, {v: f"lambda_{v}" for v in spec.states}),)
    return tuple(
        Agent(name, player.controls, player.objective, {v: f"lambda_{v}_{name}" for v in spec.states})
        for name, player in spec.players.items()
    )


def owner(spec: Specification, control: str) -> Agent:
    return next(agent for agent in agents(spec) if control in agent.controls)


def managed_states(spec: Specification, agent: Agent) -> set[str]:
    """The states in whose rate or inflow one of its controls stands."""
    return {v for v, state in spec.states.items() if _names(*state.sources.values()) & set(agent.controls)}


def moved_states(spec: Specification, agent: Agent) -> set[str]:
    """The states that it manages, and all on which these act."""
    moved, added = set[str](), managed_states(spec, agent)
    while added:
        moved |= added
        added = {v for v, state in spec.states.items() if _names(*state.sources.values()) & moved} - moved
    return moved


def bound_states(spec: Specification, agent: Agent) -> set[str]:
    """The states whose `final` value would bind it: the ones that it manages, and the ones that nobody does."""
    managed = set[str]().union(*(managed_states(spec, each) for each in agents(spec)))
    return managed_states(spec, agent) | (set(spec.states) - managed)


def bound_players(spec: Specification, slack: Expression) -> list[str]:
    """The players whom a constraint binds: the owners of the controls in it or in its totals; without any, all."""
    used = names(slack)
    for name in reversed(spec.totals):
        used |= _names(*spec.states[name].sources.values()) if name in used else set()
    return [name for name, player in spec.players.items() if used & set(player.controls)] or [*spec.players]


def valued_states(spec: Specification, agent: Agent) -> set[str]:
    """The states that stand in its objective, in the bounds of its controls or in a constraint."""
    objective, controls = agent.objective, [spec.controls[name] for name in agent.controls]
    used = _names(
        *(*objective.profits.values(), objective.salvage, objective.discount),
        *(bound for control in controls for bound in (control.min, control.max)),
        *(constraint.slack for constraint in spec.constraints.values()),
    )
    return used & set(spec.states)


def priced_states(spec: Specification, agent: Agent) -> set[str]:
    """The states that it manages or values, and all that act on these. Its costates of the others are 0."""
    priced, added = set[str](), managed_states(spec, agent) | valued_states(spec, agent)
    while added:
        priced |= added
        states = [spec.states[name] for name in added]
        used = _names(*(e for state in states for e in (*state.sources.values(), state.diffusion)))
        added = (used & set(spec.states)) - priced
    return priced


@lru_cache(maxsize=32)
def peers(spec: Specification, agent: Agent) -> tuple[Agent, ...]:
    """The earlier players whose costates obey the same homogeneous equation as its own, if the discounts are equal.

    That is so where they take from the same stocks for ever, and care only for what they take. Any multiple of a
    solution is then one too, so any split of the catch is an equilibrium.
    """
    if agent.objective.horizon or valued_states(spec, agent):
        return ()
    earlier, priced = takewhile(lambda other: other.name != agent.name, agents(spec)), priced_states(spec, agent)
    return tuple(other for other in earlier if not valued_states(spec, other) and priced_states(spec, other) == priced)


def _names(*expressions: Expression | None) -> set[str]:
    return {name for expression in expressions if expression for name in names(expression)}
