"""Any mix of records as text, each result under its model and the way in which it was computed."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from rich.console import RenderableType

from contfish.records import PathRecord, Record
from contfish.views import origins, skiba, statistics
from contfish.views.text import cases, simulations, tables


def described(records: Sequence[Record], every_point: bool = False, models: bool = True) -> Iterator[RenderableType]:
    """A model is stated once, and of later results only the parameters that differ. Sweeps stand for their cases.

    Without `models`, they are all of one model, which the caller has stated.
    """
    previous = None
    for _, group in groupby(leading(records), _run):
        run = list(group)
        if (models or previous) and (statement := origins.model(run[0].origin, previous)):
            yield statement
        previous = run[0].origin
        yield from results(run, every_point, records)
        yield origins.method(run)


def results(
    records: Sequence[Record], every_point: bool = False, among: Sequence[Record] = ()
) -> Iterator[RenderableType]:
    for _, group in groupby(records, lambda record: (record.kind, isinstance(record, PathRecord))):
        run: list[Any] = list(group)
        if run[0].kind == "simulation":
            yield from map(simulations.summary, run)
        elif isinstance(run[0], PathRecord):
            yield from map(statistics.summary, run) if run[0].kind in statistics.TITLES else [tables.paths(run, among)]
        elif run[0].kind in skiba.KINDS:
            yield from skiba.tables(run, every_point)
        elif run[0].kind == "sweep":
            yield from map(cases.summary, run)
        else:
            yield from map(tables.points if every_point else tables.branch, run)


def leading(records: Sequence[Record]) -> list[Record]:
    """In the order of their runs, without the cases of a sweep among them, or the sweeps that were resumed."""
    latest = {record.origin.settings["plan"]: record for record in records if record.kind == "sweep"}
    others = [r for r in records if r.kind != "sweep" and not (latest and "case" in r.origin.settings)]
    kept = [*others, *latest.values()]
    return sorted(kept, key=lambda record: (record.origin.created, record.prefix == "p"))


def _run(record: Record) -> tuple[object, ...]:
    origin = record.origin
    return record.kind, origin.created, origin.settings, origin.model and origin.model.tables
