"""Read the table `[domain]`."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from contfish.errors import InputError, suggestion
from contfish.geometry.meshfile import read_mesh
from contfish.geometry.survey import Survey
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tokens import is_name
from contfish.model.expressions.tree import TRUTHS, Call, Expression, Number
from contfish.model.outline import Outline, sites_of
from contfish.model.reading.scope import CONSTANT, Kind, Scope
from contfish.model.reading.section import Section, describe, parse_entry
from contfish.model.specification import BOUNDARY, DOMAIN, ROUND, SHAPES, Domain

_MAX_ELEMENTS = 10_000_000
_MAX_DEGREE = {1: 64, 2: 10, 3: 6}
_MAX_PARTS = 100


def read_shape(table: Section) -> Domain:
    """What depends on no parameter: the shape, its periodic axes and its mesh file."""
    shape = table.text("shape", default="interval")
    if shape not in SHAPES:
        advice = suggestion(shape, SHAPES) or f" The shapes are {', '.join(SHAPES)}."
        raise table.error("shape", f"unknown shape '{shape}'.{advice}")
    for key in (key for key in table if key not in SHAPES[shape]):
        if fitting := [f"'{other}'" for other, keys in SHAPES.items() if key in keys]:
            raise table.error(key, f"the shape '{shape}' has no {key}. Set shape to {' or '.join(fitting)}.")
    table.allow(("shape", *SHAPES[shape], "periodic", "elements", "degree", "parts"))
    if shape == "interval" and "parts" in table:
        raise table.error("parts", "an interval's boundary is its two ends, 'left' and 'right', and has no parts.")
    joined = _joined(table, shape)
    return Domain(shape, joined=(1,) if shape in ROUND else joined, survey=_survey(table) if shape == "mesh" else None)


def read_domain(root: Section, shape: Domain, scope: Scope, values: Mapping[str, float]) -> Domain:
    table = root.table("domain")
    counts = 1 if shape.survey else shape.dimension
    degree = _counts(table, "degree", 1, _MAX_DEGREE[shape.dimension], scope, values)
    domain = replace(
        shape,
        extent=tuple(_extent(table, shape.shape, scope, values)),
        elements=_counts(table, "elements", counts, _MAX_ELEMENTS, scope, values),
        degree=degree[0] if degree else None,
        parts=_parts(table.table("parts"), shape, scope),
    )
    if shape.dimension == 1:
        return domain
    outline = Outline(domain, values)
    members = outline.members(outline.sketch)
    for name in domain.parts:
        if name not in members or not members[name].any():
            raise table.table("parts").error(name, "its condition holds nowhere on the boundary.")
    used = set(_boundaries_in_use(root, domain))
    return replace(domain, pieces=sites_of(members, [name for name in members if name in used - {BOUNDARY}]))


def _joined(table: Section, shape: str) -> tuple[int, ...]:
    entry = table.entries.get("periodic", [])
    listed, axes = entry if isinstance(entry, list) else [entry], SHAPES[shape]
    if listed and "x" not in axes:
        raise table.error("periodic", f"the shape '{shape}' has no opposite sides to join.")
    if not all(axis in axes for axis in listed):
        raise table.error("periodic", f'expected the axis whose ends are joined, as in ["x"], not {describe(entry)}.')
    return tuple(i for i, axis in enumerate(axes) if axis in listed)


def _survey(table: Section) -> Survey:
    table.require("file", 'Name the mesh, as in file = "lake.msh".')
    entry = table["file"]
    if isinstance(entry, Survey):
        return entry
    if not isinstance(entry, str | os.PathLike):
        raise table.error("file", f"expected the path of a mesh file, not {describe(entry)}.")
    return read_mesh(Path(os.path.expanduser(entry)), table.place("file"))


def _extent(
    table: Section, shape: str, scope: Scope, values: Mapping[str, float]
) -> Iterator[tuple[Expression, Expression]]:
    for key in () if shape == "mesh" else SHAPES[shape]:
        example = {"disk": "1", "annulus": "[1, 2]"}.get(shape, "[0, 1]")
        aside = ", or leave [domain] out for an ODE" if shape == "interval" else ""
        what = "radius" if shape in ROUND else "ends"
        table.require(key, f"Give the {shape}'s {what}, as in {key} = {example}{aside}.")
        ends, place = [0, table[key]] if shape == "disk" else table[key], table.place(key)
        if not isinstance(ends, list) or len(ends) != 2:
            expected = (
                "the inner and the outer radius, as in [1, 2]" if shape in ROUND else 'the two ends, as in [0, "l"]'
            )
            raise table.error(key, f"expected {expected}, not {describe(ends)}.")
        start, end = (scope.bind(parse_entry(entry, place), place, CONSTANT) for entry in ends)
        if shape != "interval":  # a region is sampled while it is read
            check_ends(shape, *(float(evaluate(each, values)) for each in (start, end)), place=place)
        yield start, end


def check_ends(shape: str, start: float, end: float, *, place: str) -> None:
    if shape == "disk" and not 0 < end < float("inf"):
        raise InputError(f"{place}: the radius must be positive, not {end:g}.")
    if shape == "annulus" and not start > 0:
        raise InputError(f"{place}: the inner radius must be positive, not {start:g}. Without a hole it is a 'disk'.")
    if not -float("inf") < start < end < float("inf"):
        raise InputError(f"{place}: the interval from {start:g} to {end:g} is empty.")


def _counts(
    table: Section, key: str, count: int, most: int, scope: Scope, values: Mapping[str, float]
) -> tuple[int, ...]:
    """Read one whole number, or a list of `count`."""
    if key not in table:
        return ()
    entries, place = table[key] if isinstance(table[key], list) else [table[key]], table.place(key)
    if len(entries) not in (1, count):
        expected = "one number" + (f", or one for each of the {count} axes" if count > 1 else "")
        raise table.error(key, f"expected {expected}, not {describe(entries)}.")
    numbers = [float(evaluate(scope.bind(parse_entry(entry, place), place, CONSTANT), values)) for entry in entries]
    for number in numbers:
        if not (number.is_integer() and 1 <= number <= most):
            raise table.error(key, f"expected a whole number from 1 to {most:,}, not {number:g}.")
    return tuple(map(int, numbers))


def _parts(table: Section, shape: Domain, scope: Scope) -> dict[str, Expression]:
    if len(table) > _MAX_PARTS:
        raise InputError(f"{table.place()}: a boundary may have {_MAX_PARTS} parts at most.")
    parts = {}
    for name in table:
        if not is_name(name) or name in (*shape.boundaries, BOUNDARY, DOMAIN, "min", "max"):
            cause = "is taken" if is_name(name) else "must have letters, digits and '_' alone"
            raise table.error(name, f"the name '{name}' {cause}. Choose another.")
        parts[name] = condition = scope.read(table, name, CONSTANT | Kind.COORDINATE)
        if not (isinstance(condition, Call) and condition.function in TRUTHS) and condition != Number(1):
            raise table.error(name, 'expected a condition on the coordinates, as in "y < 0.01 and x < 3".')
    return parts


def _boundaries_in_use(root: Section, domain: Domain) -> Iterator[str]:
    """What is malformed here is refused when it is read."""
    owners = [
        root.table(heading).table(name)
        for heading in ("states", "costates", "controls")
        for name in root.table(heading)
    ]
    for owner in (*owners, root.table("objective")):
        for key in ("flux", "fixed", "outflow", "on", "profit", "cost"):
            entry = owner.entries.get(key, [])
            listed = entry if isinstance(entry, Mapping | list) else [entry] * (key in ("outflow", "on"))
            yield from (name for name in listed if isinstance(name, str))
        if isinstance(owner.entries.get("diffusion"), list):  # it may be 0 across some sides
            yield from domain.sides
