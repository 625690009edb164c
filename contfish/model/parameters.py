"""The values of the parameters, some of which may be expressions in the others."""

from collections.abc import Mapping
from graphlib import TopologicalSorter

from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import Expression, Number, names
from contfish.model.specification import Specification


def resolve(spec: Specification, overrides: Mapping[str, float]) -> dict[str, float]:
    """Return every parameter's value, in the order written.

    A parameter that is an expression follows the others, unless it is overridden itself. A value that
    comes out as NaN or infinite is returned as it is.
    """
    return values_of(spec.parameters, overrides)


def values_of(parameters: Mapping[str, Expression], overrides: Mapping[str, float]) -> dict[str, float]:
    """Do what `resolve` does, for parameters that are not yet part of a specification."""
    values: dict[str, float] = {}
    followers: dict[str, set[str]] = {}
    for name, expression in parameters.items():
        if name in overrides:
            values[name] = float(overrides[name])
        elif isinstance(expression, Number):
            values[name] = expression.value
        else:
            followers[name] = names(expression)
    if not followers:
        return values
    for name in TopologicalSorter(followers).static_order():
        if name in followers:
            values[name] = float(evaluate(parameters[name], values))
    return {name: values[name] for name in parameters}
