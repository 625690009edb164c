"""Points as columns: a dataset for each name, whose first axis runs over the points.

A column has one type and one shape. What makes each point exact again is kept beside it: the point's
layout (its names, in order, with their types), and the shapes of arrays that were padded.
"""

import json
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from contfish.records import PointRecord
from contfish.store.datasets import escape, read_texts, write_array, write_texts
from contfish.store.format import NUMBER_TABLES, POINT_TABLES, to_json


def write_points(group: h5py.Group, points: Sequence[PointRecord]) -> None:
    layouts: dict[str, int] = {}
    choices = [layouts.setdefault(_layout(point), len(layouts)) for point in points]
    write_texts(group, "kinds", (point.kind for point in points))
    write_texts(group, "layouts", layouts)
    write_array(group, "layout", np.array(choices, dtype=np.int32))
    for table in POINT_TABLES:
        columns = group.create_group(table, track_order=True)
        rows = [getattr(point, table) for point in points]
        for name in dict.fromkeys(name for row in rows for name in row):
            cells = [row.get(name) for row in rows]
            if table in NUMBER_TABLES:
                write_array(columns, escape(name), np.array([np.nan if c is None else c for c in cells]))
            else:
                _write_arrays(group, f"{table}/{escape(name)}", cells)


def _layout(point: PointRecord) -> str:
    return to_json(
        {
            table: {name: np.asarray(item).dtype.name for name, item in getattr(point, table).items()}
            for table in POINT_TABLES
        }
    )


def _write_arrays(group: h5py.Group, place: str, cells: list[np.ndarray | None]) -> None:
    present = {row: cell for row, cell in enumerate(cells) if cell is not None}
    first = next(iter(present.values()))
    if len(present) == len(cells) and all(_same(cell, first) for cell in present.values()):
        write_array(group, place, first[np.newaxis])
        return

    shapes = np.full((len(cells), max(cell.ndim for cell in present.values())), -1)
    for row, cell in present.items():
        shapes[row, : cell.ndim] = cell.shape
    room = np.abs(shapes[list(present)]).max(axis=0)  # an axis that an array lacks takes one place
    dtype = np.result_type(*{cell.dtype for cell in present.values()})
    column = np.full((len(cells), *room), np.nan if dtype.kind in "fc" else 0, dtype)
    for row, cell in present.items():
        column[row, *_corner(shapes[row])] = cell
    write_array(group, place, column)
    if any(cell.shape != first.shape for cell in present.values()):
        write_array(group, f"shapes/{place}", shapes)


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    return a.dtype == b.dtype and a.shape == b.shape and a.tobytes() == b.tobytes()


def _corner(shape: np.ndarray) -> tuple[int | slice, ...]:
    """Index the part of a padded row that holds an array of this shape; -1 marks an axis that it lacks."""
    return tuple(0 if length < 0 else slice(length) for length in shape)


def count_points(group: h5py.Group) -> int:
    return len(group["kinds"])


def read_points(group: h5py.Group, rows: slice = slice(None), arrays: bool = True) -> list[PointRecord]:
    """Read the points in `rows`, without their labels."""
    known = [json.loads(text) for text in read_texts(group["layouts"])]
    layouts = [known[choice] for choice in group["layout"][rows]]
    tables: list[dict[str, Any]] = [{} for _ in layouts]
    for table in POINT_TABLES:
        if table == "arrays" and not arrays:
            continue
        names = {name for layout in layouts for name in layout[table]}
        columns = {name: _read_cells(group, f"{table}/{escape(name)}", rows, len(layouts)) for name in names}
        for row, layout in enumerate(layouts):
            cells = {name: _as_type(columns[name][row], dtype) for name, dtype in layout[table].items()}
            tables[row][table] = {n: c.item() for n, c in cells.items()} if table in NUMBER_TABLES else cells
    kinds = read_texts(group["kinds"])[rows]
    return [PointRecord(kind, **content) for kind, content in zip(kinds, tables, strict=True)]


def _read_cells(group: h5py.Group, place: str, rows: slice, count: int) -> list[np.ndarray]:
    column = group[place]
    cells = [column[...][0]] * count if len(column) == 1 else list(column[rows])
    if f"shapes/{place}" not in group:
        return cells
    return [cell[_corner(shape)] for cell, shape in zip(cells, group[f"shapes/{place}"][rows], strict=True)]


def _as_type(cell: np.ndarray, dtype: str) -> np.ndarray:
    return np.array(cell if dtype.startswith("complex") else cell.real, dtype)
