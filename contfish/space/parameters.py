"""Change the parameters that solvers add to a model, such as the regularization of its linear controls."""

from collections.abc import Mapping
from dataclasses import replace

from contfish.model.expressions.tree import Number
from contfish.space.discretization import Discretization


def with_values(space: Discretization, values: Mapping[str, float]) -> Discretization:
    if not values:
        return space
    parameters = {**space.spec.parameters, **{name: Number(value) for name, value in values.items()}}
    return space.of(replace(space.spec, parameters=parameters), space.kernel)
