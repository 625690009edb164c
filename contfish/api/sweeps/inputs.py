"""What the cases of a sweep are given: from a grid, from a table, or from both."""

import itertools
import math
import os
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from difflib import SequenceMatcher
from numbers import Real
from pathlib import Path
from typing import Any

from contfish.api.sweeps.casefile import read_case_file
from contfish.errors import InputError, folded, suggestion
from contfish.records.cases import Case

MOST_CASES = 100_000
NAMING = ("case", "name", "scenario")
"""Headings of a column that names the cases, unless the model has taken them."""

_LONG_NAME = 7
_Row = dict[str, Any]


def read_cases(over: Any, table: Any, known: Collection[str], declared: Collection[str] = ()) -> list[Case]:
    """List the cases: each row of the table with each point of the grid, whose last name changes fastest.

    A column that is none of the `known` names is among the inputs too, to be carried along. One that seems to be a
    misspelling is refused, unless the model has `declared` that name.
    """
    if not over and table is None:
        raise InputError("sweep: give the cases, as a grid (over) or as a table (cases).")
    axes, rows = _axes(over or {}, known), [{}] if table is None else _rows(table, known, declared)
    if both := next((name for row in rows for name in row if name in axes), None):
        raise InputError(f"sweep: '{both}' is both in the grid and in the table. Keep one of them.")
    if (count := len(rows) * math.prod(map(len, axes.values()))) > MOST_CASES:
        raise InputError(f"sweep: that makes {count:,} cases, and the limit is {MOST_CASES:,}.")
    found = []
    for number, (row, *point) in enumerate(itertools.product(rows, *axes.values()), 1):
        inputs = {name: entry for name, entry in row.items() if name in known or name not in NAMING}
        case = Case(number, str(number), inputs | dict(zip(axes, point, strict=True)))
        names = [entry for name, entry in row.items() if name not in inputs]
        found.append(replace(case, name=names[0]) if names else case)
    return found


def _axes(over: Any, known: Collection[str]) -> dict[str, list[float | str]]:
    if not isinstance(over, Mapping):
        raise InputError('over: expected the values of each name, as in {"rho": [0.03, 0.06]}.')
    axes = {}
    for name, values in over.items():
        _require(name, known, "over")
        listed = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        axes[name] = [_entry(value, f"over, {name}") for value in itertools.islice(listed, MOST_CASES + 1)]
        if not axes[name]:
            raise InputError(f"over, {name}: it has no values.")
    return axes


def _rows(table: Any, known: Collection[str], declared: Collection[str]) -> list[_Row]:
    """The table's rows without their gaps, which leave a name at its default."""
    placed: Mapping[str, Mapping[str, Any]]
    if isinstance(table, str | os.PathLike):
        placed = read_case_file(Path(table).expanduser(), known, [name for name in NAMING if name not in known])
    else:
        listed = table.to_dict("records") if hasattr(table, "to_dict") else table
        listed = list(listed) if isinstance(listed, Iterable) else []
        if not listed or not all(isinstance(row, Mapping) for row in listed):
            raise InputError("cases: expected the path of a CSV file, a data frame, or a list of dicts.")
        placed = {f"cases, row {number}": row for number, row in enumerate(listed, 1)}
    headings = {str(name): place for place, row in reversed([*placed.items()]) for name in row}
    for heading in (heading for heading in headings if heading not in (*known, *declared, *NAMING)):
        if meant := next((name for name in known if name not in headings and _is_near(heading, name)), None):
            advice = f"Did you mean '{meant}'? To carry the column along, give it a name that is less like that."
            raise InputError(f"{headings[heading]}: unknown name {heading!r}. {advice}")
    rows = []
    for place, row in placed.items():
        given = {str(name): entry for name, entry in row.items() if not _is_gap(entry)}
        rows.append({n: _entry(e, f"{place}, {n}") if n in known else _carried(n, e) for n, e in given.items()})
    if not any(name in known for row in rows for name in row):
        unknown = next((f"unknown name {name!r}, and " for name in headings if name not in (*known, *NAMING)), "")
        raise InputError(f"cases: {unknown}the table sets nothing. Its columns can be: {', '.join(known)}.")
    return rows


def _is_near(heading: str, name: str) -> bool:
    """Whether a heading is the name but for its case, its unit, or a slip of one letter, or of two in a long name."""
    typed, meant = (
        folded(text).replace("_", "") for text in (re.sub(r" *[(\[][^\d\]]*[)\]]$| *%$", "", heading), name)
    )
    if sorted(typed) == sorted(meant):
        return True
    common = sum(block.size for block in SequenceMatcher(None, typed, meant).get_matching_blocks())
    return common > 0 and max(len(typed), len(meant)) - common <= 1 + (len(meant) >= _LONG_NAME)


def _carried(name: str, entry: Any) -> float | str:
    """The entry of a column that is carried along, as a number if it is one. A case's name stays as it was typed."""
    try:
        return float(entry) if name not in NAMING and math.isfinite(float(entry)) else str(entry)
    except (TypeError, ValueError):
        return str(entry)


def _require(name: Any, known: Collection[str], place: str) -> None:
    if name not in known:
        advice = (
            suggestion(str(name), known) or f" This computation can be swept over: {', '.join(known) or 'nothing'}."
        )
        raise InputError(f"{place}: unknown name {name!r}.{advice}")


def _is_gap(entry: Any) -> bool:
    return entry is None or (isinstance(entry, str) and not entry) or (isinstance(entry, float) and math.isnan(entry))


def _entry(value: Any, place: str) -> float | str:
    """A number, or a text that is a well-formed expression or names a profile."""
    from contfish.model.expressions.parser import parse

    if isinstance(value, os.PathLike):
        return f"@{os.fspath(value)}"
    if isinstance(value, str):
        if not value.startswith("@"):
            parse(value, place)
        try:
            return float(value) if math.isfinite(float(value)) else value
        except ValueError:
            return value
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{place}: expected a finite number, an expression or '@profile.csv', not {value!r}.")
    return float(value)
