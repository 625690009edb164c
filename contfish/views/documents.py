"""Records as the documents that `--json` prints. They hold strict JSON: no NaN, and no NumPy type."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from contfish.records import (
    BranchKind,
    BranchRecord,
    GridKind,
    GridRecord,
    PathKind,
    PathRecord,
    PointRecord,
    Record,
    reach,
)
from contfish.records.cases import cases
from contfish.records.checks import checks, optimality
from contfish.records.grid import as_stored
from contfish.records.path import jumps, switches
from contfish.records.portrait import PortraitRecord
from contfish.views import draws, quantities
from contfish.views.export.formats import strict
from contfish.views.region.tiling import mesh_of
from contfish.views.stability import criticality, stretches

Document = dict[str, Any]

_GROUPS = ("players", "nearest", "constraint", "breach", "breach_risk", "response")


def point(record: PointRecord) -> Document:
    """A point, with each of its measures (`defect`, `value`, `period`, …) as a key of its own."""
    document = {
        "label": record.label,
        "kind": record.kind,
        "parameters": record.parameters,
        "values": record.values,
        **_measures(record.measures),
    }
    if criticality(record):
        document["criticality"] = criticality(record)
    return strict(document)


def branch(record: BranchRecord) -> Document:
    """A branch in brief: its events, its first and last points, and its stretches of equal stability."""
    points = record.points
    return {
        "label": record.label,
        "kind": record.kind,
        "varied": list(record.varied),
        "points": len(points),
        "ends": [str(end) for end in record.ends],
        "events": [point(event) for event in record.events],
        "first": point(points[0]) if points else None,
        "last": point(points[-1]) if points else None,
        "stretches": [
            {"first": points[s.first].label, "last": points[s.last].label, known.measure: known.count}
            for s in stretches(record)
            if (known := s.stability)
        ],
        "warnings": list(record.warnings),
    }


def path(record: PathRecord) -> Document:
    """A path, with each of its measures as a key of its own. One that was not reached has a null value."""
    return strict(
        {
            "label": record.label,
            "kind": record.kind,
            "parameters": record.parameters,
            "target": point(record.target) if record.target else None,
            "reached": record.reached,
            "reason": record.reason,
            **{name: each for name, each in _measures(record.measures).items() if not name.startswith("check.")},
            "value": record.value if record.reached else None,
            **_verdict(record),
            "warnings": record.warnings,
        }
    )


def _verdict(record: PathRecord) -> Document:
    document: Document = {}
    if found := checks(record):
        document = {"optimality": optimality(record), "checks": {name: asdict(check) for name, check in found.items()}}
    if found_switches := switches(record):
        document["switches"] = {k: [{"t": t, "to": to} for t, to in times] for k, times in found_switches.items()}
    if found_jumps := jumps(record):
        document["jumps"] = {name: [{"t": t, "amount": size} for t, size in rows] for name, rows in found_jumps.items()}
    return document


def _measures(measures: Mapping[str, float]) -> Document:
    """The measures as a document.

    Those that are one for each player, state or constraint are gathered under one key.
    """
    document: Document = {}
    for name, measure in measures.items():
        group, _, member = name.partition(".")
        if member and group in _GROUPS:
            document.setdefault(group, {})[member] = measure
        else:
            document[name] = measure
    return document


def simulation(record: PathRecord) -> Document:
    """A simulation, with `final`: the states at its end, which are means on a domain."""
    document = path(record)
    states = quantities.model_table(record.origin, "states")
    return document | strict(
        {
            "standard_error": None if document["value"] is None else record.measures.get("standard_error", 0.0),
            "final": {name: record.series[name][-1] for name in states},
            "extinction": record.extinction,
        }
    )


def grid(record: GridRecord) -> Document:
    """A policy with its `start` and its `switches`, or a density with its moments as `values`."""
    if record.kind == GridKind.HJB:
        own: Document = {"start": record.start, "switches": [stock for stock, _ in record.switching_stocks]}
        return _without(path(record.as_path()), "target", "reached") | own
    values = _without(dict(record.measures), "survives", "error")
    own = {"survives": bool(record.survives), "error": record.measures.get("error"), "values": values}
    return _without(path(replace(record, measures={}).as_path()), "target", "reached", "value") | strict(own)


def _without(document: Document, *keys: str) -> Document:
    return {key: entry for key, entry in document.items() if key not in keys}


def skiba(
    found: BranchRecord,
    paths: Sequence[Sequence[PathRecord]],
    curves: Sequence[tuple[PointRecord | None, BranchRecord]],
    branches: Sequence[BranchRecord],
) -> Document:
    """The changes of the best target with the two paths from each, the values of each target, and any branches."""
    points = [
        point(change)
        | {
            "start": {name: change.values[name] for name in quantities.model_table(found.origin, "states")},
            "targets": [point(each.target) if each.target else None for each in pair],
            "paths": list(map(path, pair)),
        }
        for change, pair in zip(found.points, paths, strict=True)
    ]
    stretches = [
        {"label": curve.label, "target": point(target) if target else None}
        | {name: curve.measure(name).tolist() for name in ("share", "value")}
        for target, curve in curves
    ]
    records = [*(curve for _, curve in curves), found, *branches]
    return {
        "points": points,
        "stretches": stretches,
        "branches": list(map(branch, branches)),
        "warnings": [warning for record in records for warning in record.warnings],
    }


def portrait(record: PortraitRecord) -> Document:
    """A portrait as a document. Each curve is a list of places [x, y]."""
    return strict(
        {
            "ranges": dict(zip(record.names, record.window.T, strict=True)),
            "states": [point(state) | {"type": kind} for state, kind in zip(record.states, record.kinds, strict=True)],
            "skiba": [point(change) for change in record.skiba],
            "nullclines": record.nullclines,
            "stable_manifolds": record.stable_manifolds,
            "unstable_manifolds": record.unstable_manifolds,
            "stable_cycles": record.stable_cycles,
            "unstable_cycles": record.unstable_cycles,
            "orbits": record.orbits,
            "warnings": record.warnings,
        }
    )


def sweep(record: BranchRecord) -> Document:
    keys = ("number", "name", "inputs", "status", "values", "results", "message")
    listed = [{key: getattr(case, key) for key in keys} for case in cases(record)]
    return strict(
        {"label": record.label, "cases": listed, "summary": draws.summary(record), "warnings": record.warnings}
    )


def whole(record: Record) -> Document:
    """A result with its origin and all its samples. Only the discrete solutions are left out."""
    origin, record = record.origin, as_stored(record)
    model = origin.model and {"name": origin.model.name, "tables": origin.model.tables, "fields": origin.model.fields}
    document: Document = {"label": record.label, "kind": record.kind}
    if isinstance(record, PathRecord):
        document |= path(record) | {"series": record.series, "profiles": record.profiles} | _mesh(record)
        document |= {"arrays": record.arrays} if record.kind in (*GridKind, PathKind.ENSEMBLE) else {}
    elif record.kind == BranchKind.SWEEP:
        document |= sweep(record)
    else:
        document |= branch(record) | {"all_points": [_sampled(each) for each in record.points]}
    computed = {"model": model, "settings": origin.settings, "version": origin.version, "created": origin.created}
    return strict(document | {"origin": computed})


def _sampled(record: PointRecord) -> Document:
    spectra = {name: np.ravel(record.arrays[name]) for name in ("eigenvalues", "multipliers") if name in record.arrays}
    parts = {name: {"real": spectrum.real, "imaginary": spectrum.imag} for name, spectrum in spectra.items()}
    return point(record) | {"profiles": record.profiles} | _mesh(record) | parts


def _mesh(record: PointRecord | PathRecord) -> Document:
    """The mesh without the nodes, which no sample refers to."""
    mesh = {name: array for name, array in mesh_of(record.arrays).items() if name != "nodes"}
    return {"mesh": mesh} if mesh else {}


def result(records: Iterable[Record]) -> Document:
    """`branches`, `states`, `paths` and `sweeps`, each if there is such a record, and `warnings` if there are any."""
    document: Document = {}
    for record in map(as_stored, records):
        if isinstance(record, PathRecord):
            document.setdefault("paths", []).append(path(record))
        elif record.kind == BranchKind.REACHABLE:
            document |= strict({"ranges": reach.ranges(record), "outline": reach.outline(record)})
        elif record.kind == BranchKind.SWEEP:
            document.setdefault("sweeps", []).append(sweep(record))
        elif record.kind == BranchKind.STATES:
            document.setdefault("states", []).extend(map(point, record.points))
        else:
            document.setdefault("branches", []).append(branch(record))
        if record.warnings:
            document.setdefault("warnings", []).extend(record.warnings)
    return document
