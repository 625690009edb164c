"""Changes of the best target along a family of starts: as a document and as text."""

from collections.abc import Iterator, Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from contfish.records import BranchRecord, PathRecord, PointRecord
from contfish.views import documents, quantities
from contfish.views.text.grid import Column, TextTable

KINDS = ("values", "skiba")

_MEANINGS = {
    "skiba": "the paths to both targets are worth the same",
    "threshold": "the paths to the two targets do not overlap, so there is no choice between them",
    "jump": "the better paths end, and the best value found jumps",
}


def document(
    found: BranchRecord,
    paths: Sequence[Sequence[PathRecord]],
    curves: Sequence[tuple[PointRecord | None, BranchRecord]],
    branches: Sequence[BranchRecord],
) -> documents.Document:
    points = [
        documents.point(point)
        | {
            "start": {name: point.values[name] for name in quantities.model_table(found.origin, "states")},
            "targets": [documents.point(path.target) if path.target else None for path in pair],
            "paths": [documents.path(path) for path in pair],
        }
        for point, pair in zip(found.points, paths, strict=True)
    ]
    stretches = [
        {"label": curve.label, "target": documents.point(target) if target else None}
        | {name: curve.measure(name).tolist() for name in ("share", "value")}
        for target, curve in curves
    ]
    records = [*(curve for _, curve in curves), found, *branches]
    return {
        "points": points,
        "stretches": stretches,
        "branches": [documents.branch(branch) for branch in branches],
        "warnings": [warning for record in records for warning in record.warnings],
    }


def tables(records: Sequence[BranchRecord], every_point: bool = False) -> Iterator[RenderableType]:
    """The stretches, the changes and the branches among these records."""
    if curves := [record for record in records if record.kind == "values"]:
        yield _stretches(curves)
    for record in records:
        warnings = [Text(f"Warning: {warning}", "yellow") for warning in record.warnings]
        if record.varied:
            yield Group(*_branch(record, every_point), *warnings)
        elif record.kind == "skiba":
            yield Group(*_changes(record), *warnings)
        elif every_point or warnings:
            grid = _grid(record, record.points if every_point else ())
            yield Group(Text(f"Values {record.label}", "bold"), grid, *warnings)


def _stretches(curves: Sequence[BranchRecord]) -> RenderableType:
    targets = [curve.origin.settings["target"] for curve in curves]
    ends = [
        Column(heading, [f"{curve.measure(name)[i]:{form}}" for curve in curves])
        for name, form, headings in (
            ("share", ".4g", ("from share", "to share")),
            ("value", ".8g", ("first value", "last value")),
        )
        for heading, i in zip(headings, (0, -1), strict=True)
    ]
    columns = [
        Column("values", [curve.label for curve in curves], numeric=False),
        Column("target", [target["label"] for target in targets], numeric=False),
        Column(
            f"its {targets[0]['name']}",
            ["" if target["level"] is None else f"{target['level']:.8g}" for target in targets],
        ),
    ]
    return Group(Text("The starts from which each target was reached", "bold"), TextTable([*columns, *ends]))


def _changes(record: BranchRecord) -> Iterator[RenderableType]:
    count = len(record.points)
    if not count:
        yield Text("No change of the best target was found.", "bold")
        return
    yield Text(f"{count} change{'' if count == 1 else 's'} of the best target", "bold")
    settings = record.origin.settings
    links = [Column(name, [", ".join(pair) for pair in settings[name]], numeric=False) for name in ("targets", "paths")]
    yield _grid(record, record.points, Column("kind", [point.kind for point in record.points], numeric=False), *links)
    for kind in dict.fromkeys(point.kind for point in record.points):
        yield Text(f"{kind}: {_MEANINGS[kind]}.")


def _branch(record: BranchRecord, every_point: bool) -> Iterator[RenderableType]:
    (name,), points = record.varied, record.points
    yield Text(f"Skiba points {record.label} in {name}: {len(points)} point{'' if len(points) == 1 else 's'}", "bold")
    for which, end in zip(("first", "last"), record.ends, strict=True):
        yield Text(f"At its {which} point {end.explanation}.")
    shown = points if every_point or len(points) < 2 else (points[0], points[-1])
    yield _grid(record, shown, Column(name, [f"{point.parameters[name]:.10g}" for point in shown]))


def _grid(record: BranchRecord, points: Sequence[PointRecord], *leading: Column) -> TextTable:
    states = list(quantities.model_table(record.origin, "states"))
    return TextTable(
        [
            Column("point", [point.label for point in points], numeric=False),
            *leading,
            Column("share", [f"{point.measures['share']:.8g}" for point in points]),
            *(Column(n, [f"{point.values[n]:.8g}" for point in points], optional=n != states[0]) for n in states),
            Column("value", [f"{point.measures['value']:.8g}" for point in points]),
            Column("error", [f"{point.measures['error']:.1e}" for point in points]),
        ]
    )
