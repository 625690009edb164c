"""What stands above and below results on a console: their model, and how they were computed."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from rich.console import Group, RenderableType
from rich.text import Text

from contfish.records import BranchKind, BranchRecord, Origin, Record
from contfish.views import quantities
from contfish.views.origins import assignments, command, same_equations


def model(origin: Origin, previous: Origin | None = None) -> RenderableType | None:
    """The model in full or, if it is the `previous` one but for its parameters, those that differ."""
    parameters = quantities.model_table(origin, "parameters")
    if previous and same_equations(origin, previous):
        earlier = quantities.model_table(previous, "parameters")
        changed = {name: value for name, value in parameters.items() if earlier.get(name) != value}
        return Text(f"The same model, with {assignments(changed)}", "bold") if changed else None
    if origin.model is None:
        return Text("Equations given as Python functions", "bold")
    tables = dict(origin.model.tables)
    title = ": ".join(filter(None, [f"Model {origin.model.name}", tables.pop("description", "")]))
    lines = [f"parameters: {assignments(parameters)}"] if tables.pop("parameters", None) else []
    return Group(
        Text(_printable(title), "bold"), *(Text(f"  {_printable(line)}") for line in [*lines, *_entries(tables)])
    )


def method(run: Sequence[Record]) -> RenderableType:
    """For results of one run: the command and its settings, the discretization and its error, and the version."""
    origin, labels = run[0].origin, ", ".join(record.label for record in run)
    lines = [f"Computed by: {command(run[0])}"]
    if accuracy := ", ".join(_accuracy(run)):
        lines.append(f"Accuracy: {accuracy}")
    lines.append(
        f"Origin of {labels}: contfish {origin.version}, {origin.created.replace('T', ' ').replace('+00:00', ' UTC')}"
    )
    return Group(*(Text(_printable(line), "dim") for line in lines))


def _printable(text: str) -> str:
    """The text without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def _accuracy(run: Sequence[Record]) -> Iterator[str]:
    parts: list[Any] = [part for r in run for part in (r.points if isinstance(r, BranchRecord) else [r])]
    if errors := [error for part in parts if (error := part.error) > 0]:
        yield f"estimated relative error up to {max(errors):.1e}"
    meshes = [
        (len(a["solution"]), int(np.max(a["degree"])))
        for part in parts
        if {"degree", "solution"} <= set(a := part.arrays)
    ]
    steady = (BranchKind.BRANCH, BranchKind.STATES, BranchKind.CURVE)
    if meshes and run[0].kind in steady:
        yield "meshes of up to {} nodes, with elements of degree {}".format(*max(meshes))


def _entries(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """A line for each value, under its dotted key."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _entries(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key} = {json.dumps(value, ensure_ascii=False)}"
