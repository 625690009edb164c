"""The choice of one equilibrium, where the conditions of a game without an end leave costates open.

A costate whose equation is homogeneous, λ' = (ρ − f_v) λ, may have any size at a stock where f_v = ρ. Such a costate
is given a value λ*, by the equation (λ − λ*)' = κ (λ − λ*) with κ > 0, whose only bounded solution is λ = λ*.
That solves the true equation too. So steady states are isolated, and a start has one path.

- For a stock that does not concern the player, λ* = 0.
- Among `peers`, λ* is the earlier one's costate: they value the stock alike, as identical players would.
"""

from collections.abc import Mapping

from sympy import Expr, S, Symbol

from contfish.canonical.agents import Agent, peers, priced_states
from contfish.canonical.functions import equal, less, where
from contfish.canonical.translation import symbolic
from contfish.model.specification import DOMAIN, Specification


def determinate(
    spec: Specification, site: str, costates: Mapping[Agent, dict[str, Expr]]
) -> dict[Agent, dict[str, Expr]]:
    """Each player's costate sources by state, with those replaced that would leave a costate open."""
    chosen = {agent: dict(sources) for agent, sources in costates.items()}
    for agent in (agent for agent in costates if not agent.objective.horizon):
        discount, priced = symbolic(agent.objective.discount), priced_states(spec, agent)
        kappa = where(less(0, discount), discount, S.One) if site == DOMAIN else S.Zero
        for name in spec.states:
            own = Symbol(agent.costates[name])
            if name not in priced:
                chosen[agent][name] = kappa * own
                continue
            for peer in reversed(peers(spec, agent)):
                sign, theirs = agent.sign * peer.sign, symbolic(peer.objective.discount)
                tied = sign * chosen[peer][name] + kappa * (own - sign * Symbol(peer.costates[name]))
                alike = S.One if theirs == discount else equal(theirs, discount)
                chosen[agent][name] = where(alike, tied, chosen[agent][name])
    return chosen
