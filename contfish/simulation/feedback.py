"""A model under a policy, written as a plain system in which the controls and the profit are definitions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import reduce

import numpy as np

from contfish.errors import InputError
from contfish.model.expressions.rewriting import ZERO, call, replaced, terms
from contfish.model.expressions.tree import Call, Expression, Name, Number, names, walk
from contfish.model.layout import TIME
from contfish.model.specification import DOMAIN, Control, Definition, Specification
from contfish.simulation.conditions import Condition
from contfish.simulation.ramps import RAMP, TAKING, Ramps
from contfish.simulation.schedule import Schedule

Policy = Mapping[str, Expression | Schedule]

HIDDEN = "<"
"""Starts each name that is added here, and none of a user's."""


@dataclass(frozen=True, eq=False)
class ClosedLoop(Specification):
    """A model in which a policy has taken the place of the controls."""

    written: tuple[Expression, ...] = ()
    """Its sources and definitions under the policy, without ramps or absorption: what its switches are found in."""
    widenings: Mapping[Expression, str] = field(default_factory=dict)
    """See `Ramps`."""


def profit_name(site: str) -> str:
    return f"<profit {site}>"


def absorption_name(state: str) -> str:
    """The parameter that holds the time at which this stock was absorbed."""
    return f"<absorption of {state}>"


def margin_name(condition: str) -> str:
    return f"<margin of {condition}>"


def closed_loop(spec: Specification, policy: Policy, watched: Mapping[str, Condition] | None = None) -> ClosedLoop:
    """The policy's numbers become parameters, so that one kernel serves them all. Its schedules become fields.

    The margins of the `watched` conditions become definitions, which steer no step.
    """
    parameters = {**spec.parameters, RAMP: ZERO, **{absorption_name(name): Number(np.inf) for name in spec.states}}
    rules: dict[Expression, Expression] = {}
    for name, control in spec.controls.items():
        given = policy.get(name) or _law(spec, name)
        rule = Name(name) if isinstance(given, Schedule) else _parametrized(given, parameters)
        rules[Name(name)] = clipped(rule, control)

    ramps = Ramps(spec.states)

    def closed(expression: Expression) -> Expression:
        return ramps.ramped(replaced(expression, rules))

    gated: Callable[[Expression], Expression] = closed if spec.domain else _Takings(spec, closed).gated
    definitions = {name: Definition(Name(name), control.sites) for name, control in spec.controls.items()}
    definitions |= {name: entry for name, entry in spec.definitions.items() if not _uses_costate(entry.expression)}
    if spec.objective:
        definitions |= {profit_name(site): Definition(term, (site,)) for site, term in spec.objective.profits.items()}
    states = {
        name: replace(state, sources={s: _source(e, closed, gated, spec) for s, e in state.sources.items()})
        for name, state in spec.states.items()
    }
    schedules = {
        name: np.empty((0, 0)) if spec.region else np.eye(2)
        for name, given in policy.items()
        if isinstance(given, Schedule)
    }
    reported = {name: replace(entry, expression=gated(entry.expression)) for name, entry in definitions.items()}
    acting: dict[Expression, Expression] = {Name(name): reported[name].expression for name in spec.controls}
    margins = {margin_name(n): Definition(replaced(c.margin(), acting), c.sites) for n, c in (watched or {}).items()}
    sources = [source for state in spec.states.values() for source in state.sources.values()]
    written = [replaced(each, rules) for each in (*sources, *(entry.expression for entry in definitions.values()))]
    return replace(
        ClosedLoop(**{entry.name: getattr(spec, entry.name) for entry in fields(Specification)}),
        parameters=parameters | dict.fromkeys(ramps.widenings.values(), ZERO),
        states={name: replace(state, costate_sources={}, costate_guess=None) for name, state in states.items()},
        controls={},
        definitions=margins | reported,
        fields={**spec.fields, **schedules},
        objective=None,
        constraints={},
        players={},
        written=tuple(written),
        widenings=ramps.widenings,
    )


def _law(spec: Specification, name: str) -> Expression:
    law = spec.controls[name].law
    if law is None or _uses_costate(law):
        cause = "its law uses a costate" if law else "it has no law"
        raise InputError(
            f"{spec.source}, controls.{name}: a simulation needs a policy for it, since {cause}. "
            f"Give the control as {name}=EXPRESSION, or give a path as the policy."
        )
    return law


def _uses_costate(expression: Expression) -> bool:
    return any(name.startswith("lambda_") for name in names(expression))


def _parametrized(expression: Expression, parameters: dict[str, Expression]) -> Expression:
    """The expression with each number but the exponents moved to a new entry of `parameters`."""
    match expression:
        case Number():
            parameters[name := f"<number {len(parameters)}>"] = expression
            return Name(name)
        case Call("^", (base, Number() as exponent)):
            return call("^", _parametrized(base, parameters), exponent)
        case Call(function, arguments):
            return Call(function, tuple(_parametrized(argument, parameters) for argument in arguments))
    return expression


def clipped(rule: Expression, control: Control) -> Expression:
    rule = call("max", rule, control.min) if control.min else rule
    return call("min", rule, control.max) if control.max else rule


def _source(
    source: Expression,
    closed: Callable[[Expression], Expression],
    gated: Callable[[Expression], Expression],
    spec: Specification,
) -> Expression:
    """A stock gains nothing from one that is gone, but a loss that they share goes on unless a control makes it."""
    total: Expression = ZERO
    for sign, term in terms(source):
        stops = sign > 0 or names(term) & set(spec.controls)
        total = call("+" if sign > 0 else "-", total, gated(term) if stops else closed(term))
    return total


class _Takings:
    """What may be taken from the stocks of an ODE: controls, definitions, and the terms that a rate subtracts.

    Once a stock is absorbed, each of these is 0 wherever it would still lower that stock's rate.
    """

    def __init__(self, spec: Specification, closed: Callable[[Expression], Expression]) -> None:
        self._closed = closed
        self._stops: dict[Expression, list[Expression]] = {}
        controls = [Name(name) for name in spec.controls]
        for name, state in spec.states.items():
            rate = state.sources[DOMAIN]
            parts = set(walk(rate)) if state.min else set()
            losses = [term for sign, term in terms(rate) if sign < 0]
            others = [e for e in (*(d.expression for d in spec.definitions.values()), *losses) if names(e)]
            for taking in dict.fromkeys([*controls, *(e for e in others if not names(e) & {name, *spec.controls})]):
                if taking in parts:
                    lowers = call("<", closed(rate), closed(replaced(rate, {taking: ZERO})))
                    absorbed = call(">=", Name(TIME), Name(absorption_name(name)))
                    self._stops.setdefault(taking, []).append(call("and", absorbed, lowers))

    def gated(self, expression: Expression) -> Expression:
        marks: dict[Expression, Expression] = {e: call(TAKING, e, Number(i)) for i, e in enumerate(self._stops)}
        return self._unmarked(self._closed(replaced(expression, marks)))

    def _unmarked(self, expression: Expression) -> Expression:
        match expression:
            case Call(function, (taking, Number(i))) if function == TAKING:
                stopped = reduce(lambda a, b: call("or", a, b), [*self._stops.values()][int(i)])
                return call("where", stopped, ZERO, taking)
            case Call(function, arguments):
                return Call(function, tuple(map(self._unmarked, arguments)))
        return expression
