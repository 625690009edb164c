"""A result as an HDF5 group."""

from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from contfish.records import BranchKind, BranchRecord, End, ModelRecord, Origin, PathKind, PathRecord
from contfish.store.columns import read_points, write_points
from contfish.store.datasets import (
    create_group,
    read_attribute,
    read_json,
    read_scalars,
    read_texts,
    write_attributes,
    write_json,
    write_table,
    write_texts,
)
from contfish.store.deferred import Reopen, read_arrays
from contfish.store.format import NUMBER_TABLES, PATH_TABLES, Result
from contfish.store.soundness import check_result


def write_result(file: h5py.File, result: Result, run: str) -> None:
    """Add a labelled result to the file."""
    group = create_group(file, result.label)
    write_attributes(group, kind=result.kind, run=run)
    write_texts(group, "warnings", result.warnings)
    _write_origin(create_group(group, "origin"), result.origin)
    if isinstance(result, PathRecord):
        _write_path(group, result)
    else:
        _write_branch(group, result)


def read_result(group: h5py.Group, arrays: bool, reopen: Reopen) -> Result:
    """Read a result, without its label."""
    shared = {"origin": _read_origin(group["origin"], reopen), "warnings": read_texts(group["warnings"])}
    read = _read_branch if is_branch(group) else _read_path
    return check_result(read(group, arrays, reopen, shared))


def is_branch(group: h5py.Group) -> bool:
    return read_attribute(group, "record") == "branch"


def _write_branch(group: h5py.Group, branch: BranchRecord) -> None:
    write_attributes(group, record="branch")
    write_texts(group, "varied", branch.varied)
    write_texts(group, "ends", branch.ends)
    write_points(group, branch.points)


def _read_branch(group: h5py.Group, arrays: bool, reopen: Reopen, shared: dict[str, Any]) -> BranchRecord:
    return BranchRecord(
        BranchKind(read_attribute(group, "kind")),
        varied=read_texts(group["varied"]),
        ends=tuple(map(End, read_texts(group["ends"]))),
        points=tuple(read_points(group, arrays=arrays, reopen=reopen)),
        **shared,
    )


def _write_path(group: h5py.Group, path: PathRecord) -> None:
    write_attributes(group, record="path", reason=path.reason)
    group.attrs["reached"] = np.int8(path.reached)
    for table in PATH_TABLES:
        write_table(group, table, getattr(path, table))
    if path.target is not None:
        target = create_group(group, "target")
        write_attributes(target, label=path.target.label)
        write_points(target, [path.target])


def _read_path(group: h5py.Group, arrays: bool, reopen: Reopen, shared: dict[str, Any]) -> PathRecord:
    tables: dict[str, Any] = {}
    for table in PATH_TABLES:
        if table in NUMBER_TABLES:
            tables[table] = read_scalars(group[table])
        elif arrays or table != "arrays":
            tables[table] = read_arrays(group[table], reopen)
    target = None
    if "target" in group:
        (point,) = read_points(group["target"], arrays=arrays, reopen=reopen)
        target = replace(point, label=read_attribute(group["target"], "label"))
    return PathRecord(
        PathKind(read_attribute(group, "kind")),
        target=target,
        reached=bool(group.attrs["reached"]),
        reason=read_attribute(group, "reason"),
        **tables,
        **shared,
    )


def _write_origin(group: h5py.Group, origin: Origin) -> None:
    write_attributes(group, version=origin.version, created=origin.created)
    write_json(group, "settings", origin.settings)
    if origin.model is not None:
        model = create_group(group, "model")
        write_attributes(model, name=origin.model.name)
        write_json(model, "tables", origin.model.tables)
        write_table(model, "fields", origin.model.fields)


def _read_origin(group: h5py.Group, reopen: Reopen) -> Origin:
    return Origin(
        model=_read_model(group["model"], reopen) if "model" in group else None,
        settings=read_json(group["settings"]),
        version=read_attribute(group, "version"),
        created=read_attribute(group, "created"),
    )


def _read_model(group: h5py.Group, reopen: Reopen) -> ModelRecord:
    fields = read_arrays(group["fields"], reopen)
    return ModelRecord(read_attribute(group, "name"), read_json(group["tables"]), fields)
