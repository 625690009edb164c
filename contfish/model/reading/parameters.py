"""Read the table `[parameters]`."""

import math

from contfish.model.expressions.tree import Expression
from contfish.model.parameters import values_of
from contfish.model.reading.scope import CONSTANT, Scope, dependency_order
from contfish.model.reading.section import Section


def read_parameters(root: Section, scope: Scope) -> tuple[dict[str, Expression], dict[str, float]]:
    """Each parameter as it is written, and its value."""
    table = root.table("parameters")
    parameters = {name: scope.read(table, name, CONSTANT) for name in table}
    order = dependency_order(parameters, table)
    values = values_of(parameters, {})
    for name in order:
        if not math.isfinite(values[name]):
            raise table.error(name, f'"{table[name]}" comes to {values[name]}, which is not a finite number.')
    return parameters, values
