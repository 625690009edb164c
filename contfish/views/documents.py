"""Records as the documents that `--json` prints. They hold strict JSON: no NaN, and no NumPy type."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from contfish.records import BranchRecord, PathRecord, PointRecord, Record, reach
from contfish.records.cases import cases
from contfish.records.checks import checks, optimality
from contfish.records.path import jumps, switches
from contfish.records.portrait import PortraitRecord
from contfish.views import quantities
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
            "value": record.measures.get("value") if record.reached else None,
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
    """Those that are one for each player, state or constraint are gathered under one key."""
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
            "extinction": record.measures.get("extinction"),
        }
    )


def portrait(record: PortraitRecord) -> Document:
    """Each curve is a list of places [x, y]."""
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
    from contfish.views import draws

    keys = ("number", "name", "inputs", "status", "values", "results", "message")
    listed = [{key: getattr(case, key) for key in keys} for case in cases(record)]
    return strict(
        {"label": record.label, "cases": listed, "summary": draws.summary(record), "warnings": record.warnings}
    )


def whole(record: Record) -> Document:
    """A result with its origin and all its samples. Only the discrete solutions are left out."""
    origin = record.origin
    model = origin.model and {"name": origin.model.name, "tables": origin.model.tables, "fields": origin.model.fields}
    document: Document = {"label": record.label, "kind": record.kind}
    if isinstance(record, PathRecord):
        document |= path(record) | {"series": record.series, "profiles": record.profiles} | _mesh(record)
        document |= {"arrays": record.arrays} if record.kind in ("hjb", "density", "ensemble") else {}
    elif record.kind == "sweep":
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
    """Without the nodes, which no sample refers to."""
    mesh = {name: array for name, array in mesh_of(record.arrays).items() if name != "nodes"}
    return {"mesh": mesh} if mesh else {}


def result(records: Iterable[Record]) -> Document:
    """`branches`, `states`, `paths` and `sweeps`, each if there is such a record, and `warnings` if there are any."""
    document: Document = {}
    for record in records:
        if isinstance(record, PathRecord):
            document.setdefault("paths", []).append(path(record))
        elif record.kind == "reachable":
            document |= strict({"ranges": reach.ranges(record), "outline": reach.outline(record)})
        elif record.kind == "sweep":
            document.setdefault("sweeps", []).append(sweep(record))
        elif record.kind == "states":
            document.setdefault("states", []).extend(map(point, record.points))
        else:
            document.setdefault("branches", []).append(branch(record))
        if record.warnings:
            document.setdefault("warnings", []).extend(record.warnings)
    return document


def strict(data: Any) -> Any:
    match data:
        case Mapping():
            return {key: strict(entry) for key, entry in data.items()}
        case list() | tuple():
            return [strict(entry) for entry in data]
        case np.generic() | np.ndarray():
            return strict(data.tolist())
        case float() if not math.isfinite(data):
            return None
    return data
