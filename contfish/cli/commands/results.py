"""The commands that read what is stored: list, show and plot."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from contfish.api.inputs.stored import Reference
from contfish.api.problems.census import census
from contfish.cli import options, streams
from contfish.cli.options import argument, option
from contfish.cli.output import figures, print_blocks, print_document
from contfish.errors import InputError
from contfish.records import BranchKind


def contents(
    file: Annotated[str | None, argument("FILE.h5", "A result file. Without one, the catalogue is listed.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the catalogue's models, or the results in a file."""
    from contfish.api.inputs.catalogue import catalogue
    from contfish.views.text import listings

    if file is None:
        entries = [{"name": name, "description": text} for name, text in catalogue().items()]
    else:
        entries = [listings.entry(record) for record in Reference.parse(file).read(arrays=False, partly=True)]
    if as_json:
        print_document({"models" if file is None else "results": entries})
    else:
        print_blocks([listings.table(entries) if entries else f"{file} holds no results."])


def show(
    result: Annotated[str, argument("FILE.h5[:LABEL]", "A file, one of its results (b1), or a point (b1/pt14).")],
    every_point: Annotated[bool, option("--points", None, "Show every point of a branch.")] = False,
    model: Annotated[bool, option("--model", None, "Print the stored model, as a model file.")] = False,
    as_json: options.Json = False,
) -> None:
    """Show stored results, with their models and how each was computed."""
    from contfish.views import documents
    from contfish.views.text import headers, summaries, tables

    reference = Reference.parse(result)
    is_point = reference.is_point
    records: list[Any] = reference.read(arrays=False, cases=False, partly=True)
    if model:
        _show_model(records, reference, as_json)
    elif is_point and as_json:
        print_document(documents.point(records[0].points[0]))
    elif is_point:
        print_blocks([tables.point(records[0].points[0], records[0].origin), headers.method(records)])
    elif as_json:
        print_document(_document(records, every_point))
    else:
        print_blocks([*summaries.described(records, every_point)] or [f"{reference.file} holds no results."])


def plot(
    results: Annotated[list[str], argument("FILE.h5[:LABEL]...", "Files, results (b1) or points (b1/pt14).")],
    picture: Annotated[
        str | None, option("-o --plot", "FILE", "A .png, .pdf or .svg, or a .gif to animate a path. By default a .png.")
    ] = None,
    x: Annotated[str | None, option("--x", "NAME", "The horizontal axis; for a path, a phase plane.")] = None,
    y: Annotated[str | None, option("--y", "NAME", "The quantity to draw, such as v.left or value; or mesh.")] = None,
) -> None:
    """Draw stored results: diagrams, profiles and paths."""
    references = [Reference.parse(text) for text in results]
    records = [_drawable(record, each) for each in references for record in _with_courses(each)]
    picture = _picture_name(references) if picture is None else picture
    figures().draw(records, picture, y, x, census)
    streams.write(picture)


def _document(records: Sequence[Any], every_point: bool) -> dict[str, Any]:
    from contfish.views import documents

    document = documents.result(records)
    by_label = {record.label: record for record in records}
    for branch in document.get("branches", ()) if every_point else ():
        branch["all_points"] = [documents.point(point) for point in by_label[branch["label"]].points]
    return document | {"origins": {record.label: _origin(record) for record in records}}


def _origin(record: Any) -> dict[str, Any]:
    from contfish.views import origins
    from contfish.views.export.formats import strict

    origin = record.origin
    described = {"model": origin.model and origin.model.name, "command": origins.command(record)}
    return strict(described | {"settings": origin.settings, "version": origin.version, "created": origin.created})


def _tables_of(record: Any) -> dict[str, Any] | None:
    return record.origin.model and dict(record.origin.model.tables)


def _show_model(records: Sequence[Any], reference: Reference, as_json: bool) -> None:
    import tomli_w

    models = [_tables_of(record) for record in records]
    if any(other != models[0] for other in models):
        example = f"{reference.file}:{records[0].label}"
        raise InputError(f"{reference.file}: its results differ in their models or parameters. Name one, as {example}.")
    if not models or (tables := models[0]) is None:
        raise InputError(f"{reference.file}: it holds no model; equations given as Python functions are not stored.")
    if reference.is_point:
        ((point,), varied) = records[0].points, records[0].varied
        tables["parameters"] = {**tables.get("parameters", {}), **{n: float(point.parameters[n]) for n in varied}}
    if as_json:
        print_document(tables)
    else:
        streams.write(tomli_w.dumps(tables), end="")


def _with_courses(reference: Reference) -> list[Any]:
    """The records of a reference.

    What a sweep's cases stored is read only if it may be branches or paths, which make a band.
    """
    records: list[Any] = reference.read(cases=False)
    if all(r.origin.settings["command"] in ("states", "steady_states") for r in records if r.kind == BranchKind.SWEEP):
        return records
    return [*records, *(r for r in Reference(reference.file, "").read(arrays=False) if r.kind != BranchKind.SWEEP)]


def _drawable(record: Any, reference: Reference) -> Any:
    """A point is drawn as a profile, and not as a diagram of one point."""
    return replace(record, kind=BranchKind.STATES) if reference.is_point else record


def _picture_name(references: Sequence[Reference]) -> str:
    """The default file name of a picture, such as bistable.png or bistable-b1-pt14.png."""
    file = Path(references[0].file)
    parts = [part for each in references for part in (Path(each.file).stem, each.label.replace("/", "-")) if part]
    return str(file.with_name("-".join(list(dict.fromkeys(parts))[:6]) + ".png"))
