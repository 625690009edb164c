"""A control problem under feedback rules, as the plain system in which each control is a definition."""

from collections.abc import Mapping
from dataclasses import replace

from contfish.errors import suggestion
from contfish.model.expressions.rewriting import ONE, ZERO, call, replaced
from contfish.model.expressions.tree import Call, Expression, Name, names
from contfish.model.layout import PROFIT
from contfish.model.reading.scope import FEEDBACK, Scope
from contfish.model.reading.section import Section
from contfish.model.specification import DOMAIN, Control, Definition, Specification, State


def under_rules(spec: Specification, root: Section, scope: Scope) -> Specification:
    """The plain system that the table `rules` makes of a model. Without that table, the model as it is.

    Each control takes its rule or else its law, clipped to its bounds.
    """
    if not (table := root.table("rules")):
        return spec
    for name in table:
        if name not in spec.controls:
            raise table.error(name, f"no control is '{name}'.{suggestion(name, spec.controls)}")
    stocks = [Name(name) for name, state in spec.states.items() if state.min == ZERO]
    rules: dict[Expression, Expression] = {}
    for name, control in spec.controls.items():
        rule = scope.optional(table, name, FEEDBACK) or control.law
        if rule is None or uses_costate(rule):
            raise root.error("rules", f"the control '{name}' has no rule.")
        rules[Name(name)] = _clipped(rule, control, stocks)
    if len(scope.totals) > len(spec.totals):
        raise root.error("rules", "a rule may use only the model's own totals. Add this one to [define].")
    reported = {name: Definition(Name(name), control.sites) for name, control in spec.controls.items()}
    reported |= {name: entry for name, entry in spec.definitions.items() if not uses_costate(entry.expression)}
    reported |= _profit(spec)
    return replace(
        spec,
        states={name: _closed(state, rules) for name, state in spec.states.items()},
        controls={},
        definitions={n: replace(entry, expression=replaced(entry.expression, rules)) for n, entry in reported.items()},
        objective=None,
        constraints={},
        players={},
        cooperative=False,
    )


def uses_costate(expression: Expression) -> bool:
    return any(name.startswith("lambda_") for name in names(expression))


def _closed(state: State, rules: Mapping[Expression, Expression]) -> State:
    return replace(
        state,
        sources={site: replaced(term, rules) for site, term in state.sources.items()},
        fluxes={site: replaced(term, rules) for site, term in state.fluxes.items()},
        noise=state.noise and replaced(state.noise, rules),
        final=None,
        costate_sources={},
        costate_guess=None,
    )


def _profit(spec: Specification) -> dict[str, Definition]:
    """The profit rate, where it is earned at one place: in an ODE, or at one end of an interval."""
    if not spec.objective or spec.region or len(spec.objective.profits) > 1:
        return {}
    ((site, term),) = spec.objective.profits.items()
    if spec.domain and site == DOMAIN:
        return {}
    return {PROFIT: Definition(spec.objective.gain(term), (site,))}


def _clipped(rule: Expression, control: Control, stocks: list[Name]) -> Expression:
    """The rule within the control's bounds.

    A stock that cannot be negative is taken out of the clipping where it is a factor of all: max(F B, 0) is
    max(F, 0) B. Else the system would have a kink at B = 0, which is where the stock dies out.
    """
    bounds = {function: bound for function, bound in (("max", control.min), ("min", control.max)) if bound}
    for function, bound in bounds.items():
        rule = _factored(function, rule, bound, stocks)
    return rule


def _factored(function: str, rule: Expression, bound: Expression, stocks: list[Name]) -> Expression:
    for stock in stocks:
        if (rest := _quotient(rule, stock)) and (limit := ZERO if bound == ZERO else _quotient(bound, stock)):
            return call("*", _factored(function, rest, limit, stocks), stock)
    return call(function, rule, bound)


def _quotient(expression: Expression, factor: Name) -> Expression | None:
    """The expression without this factor; None if it is not written as a multiple of it."""
    match expression:
        case Name() if expression == factor:
            return ONE
        case Call("*" | "/" as function, (left, right)) if rest := _quotient(left, factor):
            return call(function, rest, right)
        case Call("*", (left, right)) if rest := _quotient(right, factor):
            return call("*", left, rest)
    return None
