"""What a verb's options make of its model: the system under a rule, or the joint problem of its players."""

from collections.abc import Mapping
from typing import Any, overload

from contfish.api.inputs import arguments
from contfish.api.inputs.model import Model
from contfish.api.inputs.sources import Source
from contfish.errors import InputError
from contfish.model.expressions.parser import parse
from contfish.model.expressions.tree import Expression, names
from contfish.model.reading.rules import uses_costate

Rules = Mapping[str, float | str] | None
"""For each control, a number or an expression in the states."""
Values = Mapping[str, float | str] | None
Ranges = Mapping[str, tuple[float, float]] | None

_FIRST_POSITION = 0.1
"""Where in its range a rule's constant starts, if it is the first that varies. Light fishing leaves a stock to
follow, while at an end of the range a rule is often singular."""


@overload
def variant(
    source: Model, *, control: Rules = ..., cooperative: bool = ..., parameters: Values = ..., ranges: Ranges = ...
) -> Model: ...
@overload
def variant(
    source: Source, *, control: Rules = ..., cooperative: bool = ..., parameters: Values = ..., ranges: Ranges = ...
) -> Source: ...
def variant(
    source: Source,
    *,
    control: Rules = None,
    cooperative: bool = False,
    parameters: Values = None,
    ranges: Ranges = None,
) -> Source:
    """The source with these `parameters`: as the plain system under the rules in `control`, or with its players united.

    A new name in a rule becomes a parameter. Its value comes from `parameters`, or else lies within its `ranges`.
    """
    _check_form(control)
    if (control or cooperative) and not isinstance(source, Model):
        raise InputError(f"{'control' if control else 'cooperative'}: it goes with a Model that has controls.")
    if control and cooperative:
        raise InputError("cooperative: under a rule for each control, the players have nothing left to choose.")
    if isinstance(source, Model) and control:
        source = _under_rules(source, control, parameters, ranges)
    if isinstance(source, Model) and cooperative:
        source = source.cooperating()
    return source.with_parameters(dict[str, Any](parameters)) if parameters and isinstance(source, Source) else source


def with_constants(model: Model, control: Rules, parameters: Values = None, ranges: Ranges = None) -> Model:
    """The model with a parameter for each new name in the rules to which `parameters` or `ranges` give a value."""
    new = new_names(model, control)
    values: dict[str, float | str] = {}
    for i, (name, ends) in enumerate((ranges or {}).items()):
        if name in new:
            low, high = arguments.limits(name, ends)
            values[name] = low + (0.5 if i else _FIRST_POSITION) * (high - low)
    values |= {name: value for name, value in (parameters or {}).items() if name in new}
    return Model(extends=model, parameters=values, name=model.name) if values else model


def new_names(model: Model, control: Rules) -> set[str]:
    """The names in the rules that mean nothing in the model."""
    spec, rules = model.spec, control.items() if isinstance(control, Mapping) else ()
    used = {name for key, rule in rules if isinstance(rule, str) for name in names(parse(rule, f"control, {key}"))}
    taken = {*spec.parameters, *spec.unknowns, *spec.controls, *spec.definitions, *spec.fields, "t", "pi"}
    return used - taken - set(spec.domain.axes if spec.domain else ())


def _under_rules(model: Model, control: Mapping[str, float | str], parameters: Values, ranges: Ranges) -> Model:
    """Rules that the model has already stay, unless these replace them."""
    if earlier := model.record().tables.get("rules"):
        model, control = Model(extends=model, rules=False, name=model.name), {**earlier, **control}
    model = with_constants(model, control, parameters, ranges)
    rules = _checked_rules(model, control)
    for name, each in model.spec.controls.items():
        if name not in rules and (each.law is None or uses_costate(each.law)):
            raise InputError(f"control: '{name}' has no rule. Give one for each control, as {name}=EXPRESSION.")
    return Model(extends=model, rules=rules, name=model.name)


def _check_form(control: Any) -> None:
    if control is not None and not isinstance(control, Mapping):
        raise InputError(f"control: expected a dict such as {{'k': '0.1 * v'}}, not {control!r}.")


def _checked_rules(model: Model, control: Any) -> dict[str, float | str]:
    """Refuse a rule that the model cannot read, and say how a new constant gets its value."""
    _check_form(control)
    rules = {
        str(name): rule if isinstance(rule, str) else arguments.number(rule, f"control, {name}")
        for name, rule in (control or {}).items()
    }
    for name, rule in rules.items():
        try:
            model.policy(name, rule, f"control, {name}")
        except InputError as error:
            if name not in model.spec.controls or not (new := new_names(model, {name: rule})):
                raise
            raise InputError(f"{error} If it is a new constant, set it, as in --set {min(new)}=0.1.") from None
    return rules


def rules_of(model: Model, control: Any) -> dict[str, Expression]:
    """The rules in `control`, as expressions."""
    return {name: model.policy(name, rule, f"control, {name}") for name, rule in _checked_rules(model, control).items()}


def rules_with_laws(model: Model, control: Any) -> dict[str, Expression]:
    """A control takes its rule in `control`, else a `law` that uses no costate."""
    laws = {name: k.law for name, k in model.spec.controls.items() if k.law and not uses_costate(k.law)}
    return laws | rules_of(model, control)


def described_control(control: Rules) -> dict[str, float | str]:
    """The rules as they are kept among a result's settings."""
    return {name: rule if isinstance(rule, str) else float(rule) for name, rule in (control or {}).items()}
