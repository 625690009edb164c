"""Put a model's keywords in lower case. The user's own names keep theirs."""

from collections.abc import Callable, Mapping
from typing import Any

from contfish.errors import InputError

Tables = dict[str, Any]

_OF_ENTITIES = ("states", "controls", "costates", "players", "constraints", "series")
_OF_KEYWORDS = ("domain", "objective")
_SIDES = ("left", "right", "bottom", "top", "front", "back", "inner", "outer")
_BY_BOUNDARY = ("flux", "fixed", "profit", "cost")
_LISTING_BOUNDARIES = ("on", "outflow")


def with_plain_keywords(tables: Mapping[str, Any], source: str) -> Tables:
    """Return the tables with `[States.N]` and `Rate` as `[states.N]` and `rate`."""
    tables = _renamed(tables, str.lower, f"{source}, ")
    for heading in _OF_KEYWORDS:
        if isinstance(table := tables.get(heading), dict):
            tables[heading] = _renamed(table, str.lower, f"{source}, {heading}.")
    for heading in _OF_ENTITIES:
        if isinstance(entities := tables.get(heading), dict):
            tables[heading] = {
                name: _renamed(table, str.lower, f"{source}, {heading}.{name}.") if isinstance(table, dict) else table
                for name, table in entities.items()
            }
    if isinstance(domain := tables.get("domain"), dict):
        domain |= {key: _each(domain[key], str.lower) for key in ("shape", "periodic") if key in domain}
    return tables


def with_plain_boundaries(tables: Mapping[str, Any], parent: Mapping[str, Any], source: str) -> Tables:
    """Return the tables with `flux.Left` as `flux.left`. The names of a mesh and of `[domain.parts]` are the user's."""
    old, new = _table(parent, "domain"), _table(tables, "domain")
    own = {*_table(old, "parts"), *_table(new, "parts")}
    keywords = ("boundary", "domain", *(() if new.get("shape", old.get("shape")) == "mesh" else _SIDES))

    def plain(name: str) -> str:
        return name.lower() if name.lower() in keywords and name not in own else name

    def respelled(owner: Any, place: str) -> Any:
        if not isinstance(owner, dict):
            return owner
        terms = {key: _renamed(owner[key], plain, f"{place}.{key}.") for key in _BY_BOUNDARY if _table(owner, key)}
        return owner | terms | {key: _each(owner[key], plain) for key in _LISTING_BOUNDARIES if key in owner}

    tables = dict(tables)
    if "objective" in tables:
        tables["objective"] = respelled(tables["objective"], f"{source}, objective")
    for heading in _OF_ENTITIES:
        if entities := _table(tables, heading):
            tables[heading] = {name: respelled(each, f"{source}, {heading}.{name}") for name, each in entities.items()}
    return tables


def _table(tables: Mapping[str, Any], key: str) -> Tables:
    """Whatever is no table is refused when it is read."""
    return table if isinstance(table := tables.get(key), dict) else {}


def _each(entry: Any, rename: Callable[[str], str]) -> Any:
    """Rename a word, or those in a list."""
    if isinstance(entry, list):
        return [rename(item) if isinstance(item, str) else item for item in entry]
    return rename(entry) if isinstance(entry, str) else entry


def _renamed(table: Mapping[str, Any], rename: Callable[[str], str], place: str) -> Tables:
    renamed: Tables = {}
    for key, entry in table.items():
        add_once(renamed, rename(key), entry, place)
    return renamed


def add_once(table: Tables, key: str, entry: Any, place: str) -> None:
    """Add an entry. Two tables of one name are joined, and anything else that is given twice is refused."""
    if key not in table:
        table[key] = entry
    elif isinstance(table[key], dict) and isinstance(entry, dict):
        table[key] = dict(table[key])
        for inner, item in entry.items():
            add_once(table[key], inner, item, f"{place}{key}.")
    else:
        raise InputError(f"{place}{key}: it is given twice, perhaps in another letter case or as a dotted key.")
