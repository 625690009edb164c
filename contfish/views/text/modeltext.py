"""A stored model as the text of a model file."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

_TABLES_OF_TABLES = ("states", "controls", "costates", "players")


def model_text(tables: Mapping[str, Any]) -> str:
    """`[fields]` has the names of the files that the data came from, and not the data."""
    lines = list(entries({key: value for key, value in tables.items() if not isinstance(value, Mapping)}))
    for key, table in tables.items():
        if isinstance(table, Mapping):
            parts = (
                {f"{key}.{_key(n)}": part for n, part in table.items()} if key in _TABLES_OF_TABLES else {key: table}
            )
            for heading, part in parts.items():
                lines += ["", f"[{heading}]", *entries(part)]
    return "\n".join(lines).lstrip()


def entries(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """A line for each value, under its dotted key."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from entries(value, f"{prefix}{_key(key)}.")
        else:
            yield f"{prefix}{_key(key)} = {_value(value)}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
