"""The numbers that stand for a case's result in the table of a sweep."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from contfish.api.results.branches import Diagram
from contfish.api.results.changes import Skiba
from contfish.api.results.points import Point
from contfish.errors import InputError
from contfish.records import BranchKind, BranchRecord, Origin, PathKind, PathRecord, PointKind, PointRecord, reach
from contfish.records.grid import as_stored
from contfish.views import quantities

Row = dict[str, float]


def row(result: Any) -> Row:
    """The numbers of a result, by the names of their columns. Counts stay whole numbers."""
    return {name: int(n) if _is_count(n) else float(n) for name, n in _numbers(result).items()}


def _is_count(number: Any) -> bool:
    return isinstance(number, Integral | np.bool_) and abs(int(number)) < 2**53


def _numbers(result: Any) -> dict[str, Any]:
    match result:
        case None:
            return {}
        case Real() | np.bool_():
            return {"value": result}
        case Mapping():
            return {key: number for name, entry in result.items() for key, number in _named(str(name), entry).items()}
        case Point():
            return _of_point(result._record, result._provenance.origin)
        case Skiba():
            return _of_changes(result._found)
        case Diagram():
            return _of_branches([branch._record for branch in result])
        case _ if hasattr(result, "_record"):
            return _of_record(as_stored(result._record))
        case tuple():
            return {name: number for part in result for name, number in row(part).items()}
    kind = type(result).__name__
    raise InputError(f"the function returned a {kind}. It must return a result, a number, or a dict or tuple of these.")


def _named(name: str, entry: Any) -> dict[str, Any]:
    if isinstance(entry, Real | np.bool_):
        return {name: entry}
    return {f"{name}.{key}": number for key, number in row(entry).items()}


def _of_record(record: BranchRecord | PathRecord) -> Row:
    if isinstance(record, PathRecord):
        return _of_path(record)
    if record.kind == BranchKind.REACHABLE:
        ranges = reach.ranges(record)
        return {f"{n}.{end}": v for n, ends in ranges.items() for end, v in zip(("min", "max"), ends, strict=True)}
    if record.kind == BranchKind.STATES:
        return {"states": len(record.points)} | (_of_point(record.points[0], record.origin) if record.points else {})
    return _of_branches([record])


def _of_point(point: PointRecord, origin: Origin) -> Row:
    telling = quantities.states(origin, point.values) + quantities.controls(origin, point.values)
    leading = _picked(point.measures, ["value"]) | _picked(point.values, telling)
    return leading | _picked(point.measures, ["defect", "unstable", "period"]) | dict(point.values)


def _of_branches(records: Sequence[BranchRecord]) -> Row:
    """The row of some branches. Events are numbered by their first parameter, so that they keep their columns."""
    events = [(event, record) for record in records for event in record.events]
    events.sort(key=lambda pair: (pair[0].kind != PointKind.FOLD, pair[0].kind, _places(*pair)))
    places, details, counts = Row(), Row(), Counter[str]()
    for event, record in events:
        counts[event.kind] += 1
        name, states = f"{event.kind}{counts[event.kind]}", quantities.states(record.origin, event.values)
        places |= {f"{name}.{n}": event.parameters[n] for n in record.varied}
        known = _picked(event.values, states) | _picked(event.measures, ["value", "period"])
        details |= {f"{name}.{n}": number for n, number in known.items()}
    return {"branches": len(records), "events": len(events)} | places | details


def _places(event: PointRecord, record: BranchRecord) -> list[float]:
    return [*(event.parameters[name] for name in record.varied), *event.values.values()]


def _of_changes(record: BranchRecord) -> Row:
    found, counts = Row(points=len(record.points)), Counter[str]()
    for point in record.points:
        counts[point.kind] += 1
        known = _picked(point.measures, ["share", "value"])
        known |= _picked(point.values, quantities.model_table(record.origin, "states"))
        found |= {f"{point.kind}{counts[point.kind]}.{name}": number for name, number in known.items()}
    return found


def _of_path(record: PathRecord) -> Row:
    found = {} if record.kind not in (PathKind.CANONICAL, PathKind.OPTIMAL) else Row(reached=int(record.reached))
    if not record.reached:
        return found
    found |= _picked(record.measures, ["value"]) | _picked(record.parameters, record.origin.settings.get("ranges", ()))
    if record.target:
        states = quantities.states(record.origin, record.target.values)
        found |= {f"target.{name}": record.target.values[name] for name in states}
    elif record.series:
        states = list(_picked(record.series, quantities.model_table(record.origin, "states")))
        found |= {f"final.{name}": record.series[name][-1] for name in states}
    accounts = ("check.", "share", "distance", "horizon")
    return found | {name: number for name, number in record.measures.items() if not name.startswith(accounts)}


def _picked(numbers: Mapping[str, Any], names: Iterable[str]) -> Row:
    return {name: numbers[name] for name in names if name in numbers}
