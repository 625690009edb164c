"""A control problem whose discount δ moves, as an equivalent one whose discount is constant.

`contfish.records.discounting` turns the results back into those of the model as it is written.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from contfish.errors import InputError
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.rewriting import ONE, ZERO, call, replaced
from contfish.model.expressions.tree import Expression, Name, Number, names
from contfish.model.layout import TIME
from contfish.model.specification import DOMAIN, Definition, Objective, Specification, State
from contfish.records.discounting import DISCOUNT, SURPLUS_DISCOUNT


def in_discounted_time(spec: Specification) -> Specification:
    """Uzawa's (1968) change of time, τ = ∫δ dt, in which the discount is 1.

    Each rate and profit is divided by δ. Steady states, values, costates and defects stay as they are.
    """
    assert spec.objective is not None
    discount = spec.objective.discount

    def paced(terms: Mapping[str, Expression]) -> dict[str, Expression]:
        return {key: call("/", term, discount) for key, term in terms.items()}

    def state(each: State) -> State:
        diffusion = each.diffusion and call("/", each.diffusion, discount)
        return replace(each, sources=paced(each.sources), cross=paced(each.cross), diffusion=diffusion)

    def earning(each: Objective) -> Objective:
        return replace(each, discount=ONE, profits=paced(each.profits))

    return replace(
        spec,
        states={name: each if each.mass == ZERO else state(each) for name, each in spec.states.items()},
        objective=earning(spec.objective),
        players={name: replace(each, objective=earning(each.objective)) for name, each in spec.players.items()},
        definitions={**spec.definitions, DISCOUNT: Definition(discount, (DOMAIN,))},
    )


def with_discount_as_state(spec: Specification, parameters: Mapping[str, float]) -> Specification:
    """The model with a further state z′ = δ − ρ, a constant discount ρ, and all that is earned times exp(−z)."""
    assert spec.objective is not None
    objective, surplus = spec.objective, Name(SURPLUS_DISCOUNT)
    base = ZERO if objective.horizon else Number(_typical(spec, parameters))

    def discounted(term: Expression) -> Expression:
        return call("*", call("exp", call("neg", surplus)), term)

    def earning(each: Objective) -> Objective:
        profits = {site: discounted(term) for site, term in each.profits.items()}
        return replace(each, discount=base, profits=profits, salvage=each.salvage and discounted(each.salvage))

    costates = [Name(name) for name in spec.unknowns[len(spec.states) :]]
    current: dict[Expression, Expression] = {each: call("*", call("exp", surplus), each) for each in costates}
    # On a domain z stays flat. It diffuses so that its costate is smooth where profit is made on a boundary.
    own = (state.diffusion for state in spec.states.values())
    diffusion = next((each for each in own if each and names(each) <= {*spec.parameters}), None)
    added = State({DOMAIN: call("-", objective.discount, base)}, initial=ZERO, diffusion=diffusion)
    return replace(
        spec,
        states={**spec.states, SURPLUS_DISCOUNT: added},
        controls={name: replace(c, law=c.law and replaced(c.law, current)) for name, c in spec.controls.items()},
        definitions={n: replace(d, expression=replaced(d.expression, current)) for n, d in spec.definitions.items()},
        objective=earning(objective),
        players={name: replace(each, objective=earning(each.objective)) for name, each in spec.players.items()},
        period=None,
    )


def _typical(spec: Specification, parameters: Mapping[str, float]) -> float:
    """The constant rate that discounts as much as δ, by the time that δ has discounted by e³. It only sets a scale."""
    assert spec.objective is not None
    times, known = np.append(0.0, np.geomspace(1e-9, 1e12, 2000)), dict[str, float | np.ndarray](parameters)
    for name, state in spec.states.items():
        start = state.initial or state.guess or ONE
        known[name] = evaluate(start if names(start) <= {*parameters} else ONE, parameters)
    rates = np.zeros(len(times)) + evaluate(spec.objective.discount, {**known, TIME: times})
    accrued = np.cumsum(np.diff(times) * (rates[1:] + rates[:-1]) / 2)
    if not (late := np.flatnonzero(accrued >= 3)).size:
        raise InputError(
            f"{spec.source}, objective.discount: it dies away, so the far future counts about as much as the present. "
            "Give the objective a horizon."
        )
    return float(accrued[late[0]] / times[late[0] + 1])
