"""One table of a model, which knows how to name the place of each of its keys."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from contfish.errors import InputError, suggestion
from contfish.model.expressions.parser import parse
from contfish.model.expressions.tree import Expression
from contfish.model.reading.documents import Document


@dataclass(frozen=True)
class Section:
    """A table of a model file, with its place in that file."""

    document: Document
    entries: Mapping[str, Any]
    path: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def __getitem__(self, key: str) -> Any:
        return self.entries[key]

    def get(self, key: str, default: Any) -> Any:
        return self.entries.get(key, default)

    def place(self, *keys: str) -> str:
        """Return the start of a message about this table, or about a key in it."""
        dotted = ".".join((*self.path, *keys))
        place = f"{self.document.source}, {dotted}" if dotted else self.document.source
        ancestor = self.document.inherited.get(dotted)
        return f"{place} (inherited from {ancestor})" if ancestor else place

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.place(key)}: {cause}")

    def table(self, key: str, example: str | None = None) -> "Section":
        """Return the table under `key`, which is empty if the key is absent."""
        path = (*self.path, key)
        entries = self.entries.get(key, {})
        if not isinstance(entries, Mapping):
            example = example or f"[{'.'.join(path)}]"
            raise self.error(key, f"expected a table, as in {example}, not {describe(entries)}.")
        return Section(self.document, entries, path)

    def text(self, key: str, default: str) -> str:
        value = self.entries.get(key, default)
        if not isinstance(value, str):
            raise self.error(key, f"expected text in quotes, not {describe(value)}.")
        return value

    def flag(self, key: str) -> bool:
        """Read true or false. It is false if the key is absent."""
        if not isinstance(value := self.entries.get(key, False), bool):
            raise self.error(key, f"expected true or false, not {describe(value)}.")
        return value

    def parse(self, key: str) -> Expression:
        return parse_entry(self.entries[key], self.place(key))

    def require(self, key: str, advice: str) -> None:
        if key not in self.entries:
            raise InputError(f"{self.place()}: '{key}' is missing. {advice}")

    def allow(self, keys: Collection[str]) -> None:
        """Refuse every key but `keys`."""
        for key in self.entries:
            if key not in keys:
                advice = suggestion(key, keys) or f" The keys here are {', '.join(keys)}."
                if self.path and key in ("description", "extends", "period", "shocks", "cooperative"):
                    advice = " It belongs at the top of the file, before the first table."
                raise self.error(key, f"unknown key '{key}'.{advice}")


def parse_entry(value: object, place: str) -> Expression:
    """Parse a table's entry, which could be of any type."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{place}: expected a number or an expression in quotes, not {describe(value)}.")
    return parse(value, place)


def describe(value: object) -> str:
    """Say what a misplaced value is, in the words of the model file."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping):
        return "a table"
    if isinstance(value, list):
        return f"a list of {len(value)}"
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, int | float):
        return "a number"
    return "a Python function" if callable(value) else f"a value of type {type(value).__name__}"
