"""A model, a policy and a start, as the Setup of a simulation."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.rewriting import ZERO, call
from contfish.model.expressions.tree import Name, names
from contfish.model.specification import DOMAIN, Specification, State
from contfish.simulation.conditions import Condition
from contfish.simulation.feedback import Policy, closed_loop
from contfish.simulation.flow import Setup
from contfish.simulation.schedule import Schedule
from contfish.space.initial import Initial, Profile

DISCOUNTING = "<discounting>"
"""A state that is added where the discount moves: the integral of the discount so far."""


def setup_for(
    spec: Specification,
    parameters: Mapping[str, float],
    policy: Policy,
    initial: Initial,
    watched: Mapping[str, Condition] | None = None,
) -> Setup:
    if spec.objective and names(spec.objective.discount) - {*parameters, "pi"}:
        spec, initial = _with_discounting(spec, initial)
    loop, objective = closed_loop(spec, policy, watched), spec.objective
    schedules = {name: given for name, given in policy.items() if isinstance(given, Schedule)}
    discount = float(evaluate(objective.discount, parameters)) if objective else None
    if objective and objective.horizon and objective.salvage:
        salvage = float(evaluate(objective.horizon, parameters)), objective.salvage
        return Setup(loop, schedules, discount, initial, salvage)
    return Setup(loop, schedules, discount, initial)


def _with_discounting(spec: Specification, initial: Initial) -> tuple[Specification, Initial]:
    """The same problem with no discount: its factor, exp(−DISCOUNTING), is part of the profit and the salvage."""
    objective = spec.objective
    assert objective is not None
    factor, states = call("exp", call("neg", Name(DISCOUNTING))), list(spec.states.items())
    profits = {site: call("*", factor, term) for site, term in objective.profits.items()}
    salvage = objective.salvage and call("*", factor, objective.salvage)
    place, profiles = len(states) - len(spec.totals), list(initial.profiles)  # totals come last
    states.insert(place, (DISCOUNTING, State({DOMAIN: objective.discount})))
    profiles.insert(place, Profile(lambda places: np.zeros(len(places))))
    undiscounted = replace(objective, discount=ZERO, profits=profits, salvage=salvage)
    return replace(spec, states=dict(states), objective=undiscounted), Initial(profiles)
