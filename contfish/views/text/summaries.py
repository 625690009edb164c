"""Any mix of records as text, each result under its model and the way in which it was computed."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from rich.console import RenderableType

from contfish.records import BranchKind, GridRecord, PathKind, PathRecord, Record
from contfish.views.text import cases, headers, simulations, skiba, statistics, tables


def described(records: Sequence[Record], every_point: bool = False, models: bool = True) -> Iterator[RenderableType]:
    """A model is stated once, and of later results only the parameters that differ. Sweeps stand for their cases.

    Without `models`, they are all of one model, which the caller has stated.
    """
    previous = None
    for _, group in groupby(leading(records), _run):
        run = list(group)
        if (models or previous) and (statement := headers.model(run[0].origin, previous)):
            yield statement
        previous = run[0].origin
        yield from results(run, every_point, records)
        yield headers.method(run)


def results(
    records: Sequence[Record], every_point: bool = False, among: Sequence[Record] = ()
) -> Iterator[RenderableType]:
    for _, group in groupby(records, lambda record: (record.kind, type(record))):
        run: list[Any] = list(group)
        if run[0].kind == PathKind.SIMULATION:
            yield from map(simulations.summary, run)
        elif isinstance(run[0], GridRecord) or run[0].kind == PathKind.ENSEMBLE:
            yield from map(statistics.summary, run)
        elif isinstance(run[0], PathRecord):
            yield tables.paths(run, among)
        elif run[0].kind in (BranchKind.VALUES, BranchKind.SKIBA):
            yield from skiba.tables(run, every_point)
        elif run[0].kind == BranchKind.SWEEP:
            yield from map(cases.summary, run)
        else:
            yield from map(tables.points if every_point else tables.branch, run)


def leading(records: Sequence[Record]) -> list[Record]:
    """The records in the order of their runs, without a sweep's cases, or the sweeps that were resumed."""
    latest = {record.origin.settings["plan"]: record for record in records if record.kind == BranchKind.SWEEP}
    others = [r for r in records if r.kind != BranchKind.SWEEP and not (latest and "case" in r.origin.settings)]
    kept = [*others, *latest.values()]
    return sorted(kept, key=lambda record: (record.origin.created, record.prefix == "p"))


def _run(record: Record) -> tuple[object, ...]:
    origin = record.origin
    return record.kind, origin.created, origin.settings, origin.model and origin.model.tables
