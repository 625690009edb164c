"""Find a model's tables, in a file or the catalogue, and merge them with those that they extend."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from contfish.errors import InputError, suggestion
from contfish.model.reading.modelfile import read_tables
from contfish.model.reading.spelling import add_once, with_plain_boundaries
from contfish.model.specification import SHAPES

_SUFFIX = ".toml"
_MAX_TABLE_DEPTH = 8
_MAX_ANCESTORS = 50


@dataclass(frozen=True, eq=False)
class Document:
    """A model's tables, not yet checked."""

    name: str
    source: str
    """What messages call it."""
    tables: Mapping[str, Any]
    inherited: Mapping[str, str] = field(default_factory=dict)
    """For each dotted key that an ancestor wrote, that ancestor's source."""

    def with_parameters(self, values: Mapping[str, Any]) -> "Document":
        parameters = {**self.tables.get("parameters", {})}
        parameters.update({name: _plain_value(value) for name, value in values.items()})
        keys = {f"parameters.{name}" for name in values}
        inherited = {key: source for key, source in self.inherited.items() if key not in keys}
        return replace(self, tables={**self.tables, "parameters": parameters}, inherited=inherited)


def catalogue_files() -> dict[str, Path]:
    """Return the catalogue's files by name. They lie inside an installed package, and beside a checkout's."""
    package = Path(__file__).resolve().parents[2]
    folder = package / "problems" if (package / "problems").is_dir() else package.parent / "problems"
    return {path.stem: path for path in sorted(folder.glob(f"*{_SUFFIX}"))}


def open_document(name_or_path: str | os.PathLike[str]) -> Document:
    """Read a model file or a model of the catalogue, with all that it extends."""
    return _open(_locate(os.fspath(name_or_path), Path(), place=None, heirs=()), heirs=())


def new_document(name: str, tables: Mapping[str, Any], parent: Document | None = None) -> Document:
    """Take tables that were given in Python. Their paths are relative to the working directory."""
    document = Document(name, name, _plain(tables, name))
    return _merged(parent, document) if parent else _with_ancestors(document, Path(), heirs=())


def _open(path: Path, heirs: tuple[Path, ...]) -> Document:
    source = _source(path)
    tables = _plain(read_tables(path, source), source)
    if isinstance(fields := tables.get("fields"), dict):
        tables["fields"] = {name: _beside(path, entry) for name, entry in fields.items()}
    if isinstance(series := tables.get("series"), dict):
        tables["series"] = {name: _beside(path, entry) for name, entry in series.items()}
    if isinstance(domain := tables.get("domain"), dict) and isinstance(domain.get("file"), str):
        domain["file"] = _beside(path, domain["file"])
    return _with_ancestors(Document(path.stem, source, tables), path.parent, (*heirs, path.resolve()))


def _beside(path: Path, entry: Any) -> Any:
    """An entry of the model file at `path`, with the file that it names sought from that file's folder."""
    if isinstance(entry, dict) and "file" in entry:
        return entry | {"file": _beside(path, entry["file"])}
    return path.parent / os.path.expanduser(entry) if isinstance(entry, str) else entry


def _source(path: Path) -> str:
    return path.stem if path == catalogue_files().get(path.stem) else path.name


def _with_ancestors(document: Document, folder: Path, heirs: tuple[Path, ...]) -> Document:
    tables = dict(document.tables)
    reference = tables.pop("extends", None)
    if reference is None:
        return replace(document, tables=with_plain_boundaries(tables, {}, document.source))
    place = f"{document.source}, extends"
    if not isinstance(reference, str | os.PathLike):
        raise InputError(f"{place}: expected the name or the path of one model, in quotes.")
    if len(heirs) > _MAX_ANCESTORS:
        raise InputError(f"{place}: more than {_MAX_ANCESTORS} models extend one another.")
    parent = _open(_locate(os.fspath(reference), folder, place, heirs), heirs)
    return _merged(parent, replace(document, tables=tables))


def _locate(reference: str, folder: Path, place: str | None, heirs: tuple[Path, ...]) -> Path:
    """Seek a model in `folder`, then in the catalogue, passing over the files that extend it."""
    catalogue = catalogue_files()
    local = os.path.expanduser(reference)
    candidates = [
        folder / local,
        folder / f"{local}{_SUFFIX}",
        catalogue.get(reference.removesuffix(_SUFFIX)),
    ]
    found = [path for path in candidates if path and os.path.exists(path) and not os.path.isdir(path)]
    for path in found:
        if path.resolve() not in heirs:
            return path
    if found:
        circle = [*heirs[heirs.index(found[0].resolve()) :], found[0]]
        raise InputError(f"{place}: these extend one another in a circle: {' → '.join(p.name for p in circle)}.")
    wanted = folder / local
    beside = [str(Path(reference).parent / path.name) for path in wanted.parent.glob(f"*{_SUFFIX}")]
    advice = suggestion(reference, [*catalogue, *beside]) or " 'contfish list' shows the catalogue."
    cause = f"'{reference}' is neither a file nor a model of the catalogue.{advice}"
    raise InputError(f"{place}: {cause}" if place else cause)


def _merged(parent: Document, child: Document) -> Document:
    child = replace(child, tables=with_plain_boundaries(child.tables, parent.tables, child.source))
    own = set(_dotted_keys(child.tables))
    inherited = {key: parent.inherited.get(key, parent.source) for key in _dotted_keys(parent.tables) if key not in own}
    return replace(child, tables=_merge(parent.tables, child.tables, child.source, ""), inherited=inherited)


def _merge(parent: Mapping[str, Any], child: Mapping[str, Any], source: str, prefix: str) -> dict[str, Any]:
    merged = dict(parent)
    for key, value in child.items():
        if value is False and not _is_flag(prefix, key):
            if key not in parent:
                raise InputError(
                    f"{source}, {prefix}{key}: the model that it extends has no such key to remove."
                    + suggestion(key, parent)
                )
            del merged[key]
        elif isinstance(value, dict):
            below = parent.get(key, {})
            if not isinstance(below, dict):
                below = (
                    {"domain": below} if key in ("profit", "cost") and prefix else {}
                )  # A lone profit is profit.domain.
            if (prefix, key) == ("", "domain") and value.get("shape", below.get("shape")) != below.get("shape"):
                below = {name: entry for name, entry in below.items() if name in value or _suits(value["shape"], name)}
            merged[key] = _merge(below, value, source, f"{prefix}{key}.")
        else:
            merged[key] = value
    return merged


def _is_flag(prefix: str, key: str) -> bool:
    """Whether `false` is a value of this key. Any other key it removes from the model that is extended."""
    return (prefix, key) == ("", "cooperative") or (
        key == "steps" and prefix.count(".") == 2 and prefix.startswith("series.")
    )


def _suits(shape: object, key: str) -> bool:
    """Whether a domain of this shape inherits the key from one of another shape."""
    own = SHAPES.get(str(shape), ())
    return key in own or key == "degree" or (key == "periodic" and "x" in own)


def _dotted_keys(tables: Mapping[str, Any]) -> Iterator[str]:
    for key, value in tables.items():
        yield key
        if isinstance(value, dict):
            yield from (f"{key}.{inner}" for inner in _dotted_keys(value))


def _plain(tables: Mapping[Any, Any], source: str, path: tuple[str, ...] = ()) -> dict[str, Any]:
    """Copy tables into dicts, lists and Python numbers. None is absent, and "flux.left" is nested."""
    if len(path) > _MAX_TABLE_DEPTH:
        raise InputError(f"{source}: the tables are nested too deeply to be a model.")
    result: dict[str, Any] = {}
    for dotted, value in tables.items():
        if value is None:
            continue
        key, _, rest = str(dotted).partition(".")
        entry = {rest: value} if rest else value
        entry = _plain(entry, source, (*path, key)) if isinstance(entry, Mapping) else _plain_value(entry)
        add_once(result, key, entry, f"{source}, {''.join(f'{part}.' for part in path)}")
    return result


def _plain_value(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Fraction | Decimal):
        return float(value)
    if isinstance(value, list | tuple):
        return [_plain_value(item) for item in value]
    return value
