"""Read the tables that change when a parameter is set: `[parameters]` and `[domain]`."""

import math
from collections.abc import Mapping

from contfish.errors import suggestion
from contfish.model.evaluation import evaluate
from contfish.model.parameters import values_of
from contfish.model.scope import CONSTANT, Scope, dependency_order
from contfish.model.specification import Domain
from contfish.model.table import Table, describe, parse_entry
from contfish.model.tree import Expression

_OTHER_SHAPES = ("rectangle", "box", "disk", "annulus", "mesh")
_UNSUPPORTED = {
    "parts": "naming parts of the boundary",
    **dict.fromkeys(("y", "z", "radius", "file"), "a domain other than an interval"),
}
_MAX_ELEMENTS = 10_000_000
_MAX_DEGREE = 64


def read_constants(root: Table, scope: Scope) -> tuple[dict[str, Expression], Domain | None]:
    table = root.table("parameters")
    parameters = {name: scope.read(table, name, CONSTANT) for name in table}
    order = dependency_order(parameters, table)
    values = values_of(parameters, {})
    for name in order:
        if not math.isfinite(values[name]):
            raise table.error(name, f'"{table[name]}" comes to {values[name]}, which is not a finite number.')
    return parameters, _read_domain(root.table("domain"), scope, values) if "domain" in root else None


def check_shape(domain: Table) -> None:
    """Refuse any domain but an interval."""
    shape = domain.text("shape", default="interval")
    if shape in _OTHER_SHAPES:
        raise domain.error("shape", f"the shape '{shape}' is not supported yet. Only 'interval' is.")
    if shape != "interval":
        advice = suggestion(shape, ["interval", *_OTHER_SHAPES]) or " Only 'interval' is supported yet."
        raise domain.error("shape", f"unknown shape '{shape}'.{advice}")
    domain.allow(("shape", "x", "periodic", "elements", "degree"), _UNSUPPORTED)


def is_periodic(domain: Table) -> bool:
    axes = domain.entries.get("periodic", [])
    if axes not in ([], ["x"], "x"):
        raise domain.error("periodic", f'expected the axis whose ends are joined, as in ["x"], not {describe(axes)}.')
    return bool(axes)


def _read_domain(table: Table, scope: Scope, values: Mapping[str, float]) -> Domain:
    table.require("x", "Give the interval's ends, as in x = [0, 1], or leave [domain] out for an ODE.")
    ends, place = table["x"], table.place("x")
    if not isinstance(ends, list) or len(ends) != 2:
        raise table.error("x", f'expected the two ends, as in [0, "l"], not {describe(ends)}.')
    start, end = (scope.bind(parse_entry(entry, place), place, CONSTANT) for entry in ends)

    def count(key: str, most: int) -> int | None:
        if key not in table:
            return None
        number = float(evaluate(scope.read(table, key, CONSTANT), values))
        if not (number.is_integer() and 1 <= number <= most):
            raise table.error(key, f"expected a whole number from 1 to {most:,}, not {number:g}.")
        return int(number)

    return Domain(start, end, count("elements", _MAX_ELEMENTS), count("degree", _MAX_DEGREE), is_periodic(table))
