"""A model with `next` in the terms of a flow, so that the ordinary derivation and kernel serve it.

With β = 1/(1 + ρ), let each rate be β(next − x), and the discount rate 1 − β. Pontryagin's conditions for that flow,
x' = F and λ' = G, are then those of the discrete maximum principle (Sethi and Thompson 2000, chapter 8):

    x(t+1) − x(t) = F / β,        λ(t+1) − λ(t) = G,        both at x(t) and λ(t+1),

where λ(t) is ∂value/∂x at the start of period t. So the flow's steady states are the fixed points, with their
costates, and profit ÷ (1 − β) is their value.
"""

from dataclasses import replace

from contfish.model.expressions.rewriting import ONE, ZERO, call, replaced
from contfish.model.expressions.tree import Call, Expression, Name
from contfish.model.specification import DOMAIN, Objective, Specification


def successors(spec: Specification) -> dict[str, Expression]:
    """Each state's `next`."""
    return {name: _successor(name, state.sources[DOMAIN]) for name, state in spec.states.items()}


def calm(spec: Specification, expression: Expression) -> Expression:
    """The expression with every shock at 0."""
    return replaced(expression, {Name(shock): ZERO for shock in spec.shocks}) if spec.shocks else expression


def as_rates(spec: Specification) -> Specification:
    """The flow that stands for a model with `next`, with its shocks at 0. Any other model is returned as it is."""
    if not spec.discrete:
        return spec

    def rate(change: Expression) -> Expression:
        return call("/", change, call("+", ONE, spec.objective.discount)) if spec.objective else change

    return replace(
        spec,
        states={n: replace(s, sources={DOMAIN: rate(calm(spec, s.sources[DOMAIN]))}) for n, s in spec.states.items()},
        definitions={n: replace(d, expression=calm(spec, d.expression)) for n, d in spec.definitions.items()},
        objective=spec.objective and _in_advance(spec.objective),
        players={n: replace(player, objective=_in_advance(player.objective)) for n, player in spec.players.items()},
        discrete=False,
        shocks=(),
    )


def _in_advance(objective: Objective) -> Objective:
    return replace(objective, discount=call("/", objective.discount, call("+", ONE, objective.discount)))


def _successor(name: str, change: Expression) -> Expression:
    match change:
        case Call("-", (following, Name(own))) if own == name:
            return following
    return call("+", Name(name), change)
