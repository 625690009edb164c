"""Give each state an owner, with controls and a profit of its own.

A control belongs to the one state whose rate it enters. A term of the profit or the salvage value belongs to the
owner of its controls or, if it has none, to the one state that it depends on.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from contfish.errors import InputError
from contfish.model.expressions.rewriting import ZERO, call
from contfish.model.expressions.tree import Call, Expression, Name, names
from contfish.model.specification import DOMAIN, Specification
from contfish.steady.problem import is_derived


def profits(spec: Specification, method: str) -> dict[str, Expression]:
    """Each owner's. A model that cannot be shared out among owners is refused."""
    assert spec.objective is not None

    def refusal(cause: str) -> InputError:
        need = f"the method '{method}' needs an ODE in which each control and each term of the objective has one owner"
        return InputError(f"{spec.source}: {need}, but {cause}. Leave the method out for the joint optimum.")

    if method == "nash":
        _refuse_shared_stocks(spec)
    if spec.domain or not is_derived(spec):
        raise refusal("this model has a domain" if spec.domain else "this model has a written law or costate")
    owners = {}
    for name, control in spec.controls.items():
        moved = [state for state in spec.states if name in names(spec.states[state].sources[DOMAIN])]
        if len(moved) != 1:
            raise refusal(f"'{name}' enters the rates of {' and '.join(moved) or 'no state'}")
        if any(names(bound) & set(spec.states) for bound in (control.min, control.max) if bound):
            raise refusal(f"a bound of '{name}' depends on a state")
        owners[name] = moved[0]
    parts: dict[str, Expression] = dict.fromkeys(spec.states, ZERO)
    for key, whole in (("profit", spec.objective.profits.get(DOMAIN)), ("salvage", spec.objective.salvage)):
        for term in _terms(whole or ZERO, {*spec.states, *spec.controls}):
            claims = _claims(term, spec, owners)
            if len(claims) > 1:
                raise refusal(f"a term of the {key} is shared by {' and '.join(claims)}")
            if claims and key == "profit":
                parts[claims[0]] = call("+", parts[claims[0]], term)
    return parts


def separately_owned(spec: Specification, method: str) -> Specification:
    """The conditions of an open-loop Nash equilibrium: λ_i' = ρ λ_i − ∂(π_i + λ_i f_i)/∂x_i."""
    assert spec.objective is not None
    states = {}
    for name, profit in profits(spec, method).items():
        state, costate = spec.states[name], Name(f"lambda_{name}")
        marginal = call("diff", call("+", profit, call("*", costate, state.sources[DOMAIN])), Name(name))
        rate = call("-", call("*", spec.objective.discount, costate), marginal)
        states[name] = replace(state, costate_sources={DOMAIN: rate})
    return replace(spec, states=states)


def _refuse_shared_stocks(spec: Specification) -> None:
    if spec.players:
        raise InputError(f"{spec.source}: these [players] act as one, so they have no rivals. Leave the method out.")
    for name, state in spec.states.items():
        used = {used for source in state.sources.values() for used in names(source)}
        if len(own := [control for control in spec.controls if control in used]) > 1:
            tables = (f'[players.player{i}]\ncontrols = ["{k}"]\nprofit = "..."' for i, k in enumerate(own, 1))
            raise InputError(
                f"{spec.source}: the method 'nash' gives each state one owner, so '{own[0]}' and '{own[1]}', which "
                f"both act on {name}, would be one player and not rivals. Leave the method out, and move each player's "
                "part of the profit from [objective] to a table of its own:\n\n" + "\n\n".join(tables)
            )


def _claims(term: Expression, spec: Specification, owners: Mapping[str, str]) -> list[str]:
    used = names(term)
    claims = {owners[name] for name in used & set(owners)} or used
    return [name for name in spec.states if name in claims]


def _terms(expression: Expression, unknowns: set[str]) -> Iterator[Expression]:
    """Those of a sum, with any factor that holds no unknown multiplied in."""
    match expression:
        case Call("+", (left, right)):
            yield from (*_terms(left, unknowns), *_terms(right, unknowns))
        case Call("-", (left, right)):
            yield from (*_terms(left, unknowns), *_terms(call("neg", right), unknowns))
        case Call("neg", (inner,)):
            yield from (call("neg", term) for term in _terms(inner, unknowns))
        case Call("*" | "/" as function, (left, right)) if not names(right) & unknowns:
            yield from (call(function, term, right) for term in _terms(left, unknowns))
        case Call("*", (left, right)) if not names(left) & unknowns:
            yield from (call("*", left, term) for term in _terms(right, unknowns))
        case _:
            yield expression
