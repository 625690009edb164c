"""Records as flat tables, for spreadsheets, data frames and papers."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from contfish.errors import InputError, suggestion
from contfish.records import BranchKind, BranchRecord, GridKind, GridRecord, PathRecord, PointRecord, Record
from contfish.records.cases import cases
from contfish.records.checks import optimality
from contfish.records.grid import as_stored
from contfish.views import origins, quantities
from contfish.views.region.shore import stretches
from contfish.views.solutions import SampledSolution, solutions

Cell = float | str | None
Table = dict[str, list[Cell]]
"""Columns of one length, by their headings."""
_Part = Mapping[str, Any]
"""Some rows of a table. An entry is a column, or one cell that stands for all of those rows."""


def table(records: Sequence[Record], name: str | None = None) -> Table:
    """The table of that name, over all the records that have one. By default, the one that says most about them."""
    name = name or default(records)
    if name not in TABLES:
        raise InputError(f"unknown table '{name}'.{suggestion(name, TABLES)} There are: {', '.join(TABLES)}.")
    if name == "cases":  # a sweep that was resumed has all its cases in the last of its tables
        records = [record for record in records if record.kind == BranchKind.SWEEP][-1:] or records
    parts = [part for record in records for part in TABLES[name](record)]
    if not parts and name not in ("points", "events"):
        others = [other for other in TABLES if any(has(record, other) for record in records)]
        raise InputError(f"these results have no {name}. Their tables are: {', '.join(others) or 'none'}.")
    return _joined(parts) or {"label": [], "kind": []}


def default(records: Sequence[Record], brief: bool = False) -> str:
    """A `brief` table is short enough to be printed."""
    if any(record.kind == BranchKind.SWEEP for record in records):
        return "cases"
    if not records or any(isinstance(record, BranchRecord) for record in records):
        traced = [record for record in records if isinstance(record, BranchRecord) and record.varied]
        return "events" if brief and any(record.events for record in traced) else "points"
    if brief or len(records) > 1:
        return "paths"
    return next(name for name in ("series", "grid", "paths") if has(records[0], name))


def has(record: Record, name: str) -> bool:
    return next(TABLES[name](record), None) is not None


def chosen(whole: Table, names: Sequence[str]) -> Table:
    for name in names:
        if name not in whole:
            raise InputError(f"unknown column '{name}'.{suggestion(name, whole) or ' There are: ' + ', '.join(whole)}")
    return {name: whole[name] for name in names}


def essentials(whole: Table, records: Sequence[Record]) -> Table:
    """The columns that fit a page: names, policies, what changes, states, controls, and values with standard errors."""
    wanted = {"label", "kind", "case", "status", "target", "value", "defect", "unstable", "period", "policy", "against"}
    changing = {"reached", "start"}
    for record in records:
        if record.kind == BranchKind.SWEEP:
            wanted |= {*getattr(record, "varied", ()), *list(dict.fromkeys(n for c in _cases(record) for n in c))[:8]}
            wanted -= {"results", "message"}
        elif isinstance(record, BranchRecord) and record.points and "policy" not in whole:
            values = record.points[0].values
            wanted |= {*record.varied, *quantities.states(record.origin, values)}
            wanted |= {*quantities.controls(record.origin, values)}
        elif not isinstance(record, BranchRecord):
            wanted |= {name for name in record.measures if f"{name}_standard_error" in whole and any(whole[name])}
            wanted -= {"undiscounted"}
        changing |= {*quantities.model_table(record.origin, "parameters")}
    wanted |= {name for name in changing if len(set(whole.get(name, ())) - {None}) > 1}
    wanted -= {"kind"} if "policy" in whole else set()
    leading = [name for name in ("label", "case", "policy", "against", "start") if name in whole]
    shown = [
        name for name in dict.fromkeys([*leading, *whole]) if name in wanted and not name.endswith("standard_error")
    ]
    paired = [each for name in shown for each in (name, _standard_error_of(name)) if each in whole]
    return {name: whole[name] for name in paired if not whole[name] or any(cell is not None for cell in whole[name])}


def _standard_error_of(name: str) -> str:
    return "standard_error" if name == "value" else f"{name}_standard_error"


def is_numeric(cells: Iterable[Cell]) -> bool:
    return not any(isinstance(cell, str) for cell in cells)


def _joined(parts: Sequence[_Part]) -> Table:
    joined: Table = {name: [] for part in parts for name in part}
    for part in parts:
        length = max((len(entry) for entry in part.values() if isinstance(entry, np.ndarray)), default=1)
        for name, cells in joined.items():
            entry = part.get(name)
            entry = entry.tolist() if isinstance(entry, np.ndarray | np.generic) else entry
            cells += entry if isinstance(entry, list) else [entry] * length
    return joined


def _around(before: _Part, own: _Part, after: _Part | None = None) -> _Part:
    """The model's `own` names keep their headings. Where it has taken `kind`, that of the result is `result.kind`."""
    first, last = ({f"result.{n}" if n in own else n: e for n, e in ours.items()} for ours in (before, after or {}))
    return {**first, **own, **last}


def _points_of(record: Record) -> Sequence[PointRecord]:
    return record.points if isinstance(record, BranchRecord) and record.kind != BranchKind.SWEEP else ()


def _row(point: PointRecord) -> _Part:
    return _around(
        {"label": point.label, "kind": str(point.kind)}, {**point.parameters, **point.values}, point.measures
    )


def _points(record: Record) -> Iterator[_Part]:
    return map(_row, _points_of(record))


def _events(record: Record) -> Iterator[_Part]:
    return (_row(point) for point in _points_of(record) if point.is_event)


def _paths(record: Record) -> Iterator[_Part]:
    if isinstance(record := as_stored(record), PathRecord):
        target = record.target.label if record.target else None
        named = {"label": record.label, "kind": str(record.kind), "target": target, "reached": int(record.reached)}
        measures = {name: value for name, value in record.measures.items() if record.reached or name != "value"}
        told = {"optimality": optimality(record), "reason": record.reason, **origins.setting(record)}
        yield _around(named, record.parameters, measures | told)


def _series(record: Record) -> Iterator[_Part]:
    if isinstance(record, PathRecord) and record.series:
        yield _around({"label": record.label}, record.series)


def _profiles(record: Record) -> Iterator[_Part]:
    """A row for each place, time, or pair of them."""
    for solution in map(SampledSolution.of, [record] if isinstance(record, PathRecord) else _points_of(record)):
        if solution.fields:
            yield _around({"label": solution.label}, _sampled(solution, slice(None)))
        elif solution.profiles:
            yield _around({"label": solution.label}, solution.profiles)


def _shore(record: Record) -> Iterator[_Part]:
    """The rows of `profiles` that lie on the boundary. In the plane they follow each of its stretches in turn."""
    for solution in (each for each in solutions(record) if each.is_region and len(each.tiling.shore)):
        if solution.tiling.dimension == 3:
            yield _around({"label": solution.label}, _sampled(solution, solution.tiling.shore))
            continue
        for number, stretch in enumerate(stretches(solution.tiling), 1):
            along = {"stretch": number, "distance": np.tile(stretch.distances, max(len(solution.t), 1))}
            yield _around({"label": solution.label, **along}, _sampled(solution, stretch.samples))


def _sampled(solution: SampledSolution, places: np.ndarray | slice) -> _Part:
    tiling = solution.tiling
    parts = {"t": solution.t[:, None]} if solution.moves else {}
    parts |= dict(zip(tiling.axes, tiling.places[places].T, strict=True))
    for name, samples in solution.profiles.items():
        if name not in parts:
            parts[name] = tiling.spread(samples)[..., places] if name in solution.fields else samples[:, None]
    return dict(zip(parts, (each.ravel() for each in np.broadcast_arrays(*parts.values())), strict=True))


def _eigenvalues(record: Record) -> Iterator[_Part]:
    for point in _points_of(record):
        spectrum = np.ravel(point.arrays.get("multipliers", point.arrays.get("eigenvalues", ())))
        if spectrum.size:
            yield {"label": point.label, "real": spectrum.real, "imaginary": spectrum.imag}


def _grid(record: Record) -> Iterator[_Part]:
    """What is a function of the states: a density, or a value function and its policy at time 0."""
    if not isinstance(record, GridRecord) or not record.arrays:
        return
    arrays, states = record.arrays, list(quantities.model_table(record.origin, "states"))
    if record.kind == GridKind.DENSITY:
        yield _around({"label": record.label}, {n: a for n, a in arrays.items() if a.shape == arrays[states[0]].shape})
    else:
        nodes = dict(zip(states, np.meshgrid(*(arrays[name] for name in states), indexing="ij"), strict=True))
        policy = {name: arrays[name][0] for name in quantities.model_table(record.origin, "controls")}
        yield _around(
            {"label": record.label}, {n: a.ravel() for n, a in (nodes | {"value": arrays["value"]} | policy).items()}
        )


def _cases(record: Record) -> Iterator[_Part]:
    if isinstance(record, BranchRecord) and record.kind == BranchKind.SWEEP:
        listed = cases(record)
        values = list(dict.fromkeys(name for case in listed for name in case.values))
        named = any(case.name != str(case.number) for case in listed)
        for case in listed:
            own: dict[str, Cell] = {name: case.inputs.get(name) for name in record.varied}
            own |= {f"result.{name}" if name in own else name: case.values.get(name) for name in values}
            before = {"case": case.name if named else case.number, "status": case.status}
            yield _around(before, own, {"results": " ".join(case.results), "message": case.message})


TABLES: dict[str, Callable[[Record], Iterator[_Part]]] = {
    "points": _points,
    "events": _events,
    "profiles": _profiles,
    "shore": _shore,
    "eigenvalues": _eigenvalues,
    "paths": _paths,
    "series": _series,
    "grid": _grid,
    "cases": _cases,
}
