"""Changes of the best target along a family of starts, as text for a console."""

from collections.abc import Iterator, Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from contfish.records import BranchKind, BranchRecord, PointKind, PointRecord
from contfish.views import quantities
from contfish.views.text.grid import Column, TextTable

_MEANINGS: dict[str, str] = {
    PointKind.SKIBA: "the paths to both targets are worth the same",
    PointKind.THRESHOLD: "the paths to the two targets do not overlap, so there is no choice between them",
    PointKind.JUMP: "the better paths end, and the best value found jumps",
}


def tables(records: Sequence[BranchRecord], every_point: bool = False) -> Iterator[RenderableType]:
    """The stretches, the changes and the branches among these records."""
    if curves := [record for record in records if record.kind == BranchKind.VALUES]:
        yield _stretches(curves)
    for record in records:
        warnings = [Text(f"Warning: {warning}", "yellow") for warning in record.warnings]
        if record.varied:
            yield Group(*_branch(record, every_point), *warnings)
        elif record.kind == BranchKind.SKIBA:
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
            Column("share", [f"{point.share:.8g}" for point in points]),
            *(Column(n, [f"{point.values[n]:.8g}" for point in points], optional=n != states[0]) for n in states),
            Column("value", [f"{point.value:.8g}" for point in points]),
            Column("error", [f"{point.error:.1e}" for point in points]),
        ]
    )
