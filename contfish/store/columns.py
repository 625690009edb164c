"""Points as columns: a dataset for each name, whose first axis runs over the points.

A column has one type and one shape. What makes each point exact again is kept beside it: the point's
layout (its names, in order, with their types).
"""

import json
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import h5py
import numpy as np

from contfish.records import PointKind, PointRecord
from contfish.store.datasets import create_group, escape, read_numbers, read_texts, write_array, write_texts
from contfish.store.deferred import Reopen, as_table
from contfish.store.format import NUMBER_TABLES, POINT_TABLES, to_json
from contfish.store.stacks import read_stack, write_stack

_NUMBER_TYPE = re.compile(r"bool|(u?int|float|complex)[0-9]{1,3}")
_PYTHON_TYPES = {"b": bool, "i": int, "u": int, "f": float}

_Layout = tuple[tuple[tuple[str, Any], ...], ...]
"""For each of a point's tables, its names with their types."""


def write_points(group: h5py.Group, points: Sequence[PointRecord]) -> None:
    layouts: dict[_Layout, int] = {}
    choices = [layouts.setdefault(_layout(point), len(layouts)) for point in points]
    write_texts(group, "kinds", (point.kind for point in points))
    write_texts(group, "layouts", map(_described, layouts))
    write_array(group, "layout", np.array(choices, dtype=np.int32))
    for table in POINT_TABLES:
        columns = create_group(group, table, ordered=True)
        rows = [getattr(point, table) for point in points]
        for name in dict.fromkeys(name for row in rows for name in row):
            cells = [row.get(name) for row in rows]
            if table in NUMBER_TABLES:
                write_array(columns, escape(name), np.array([np.nan if c is None else c for c in cells]))
            else:
                write_stack(group, f"{table}/{escape(name)}", cells)


def _layout(point: PointRecord) -> _Layout:
    tables = (getattr(point, table) for table in POINT_TABLES)
    return tuple(tuple((name, getattr(item, "dtype", type(item))) for name, item in each.items()) for each in tables)


@lru_cache(maxsize=256)
def _described(layout: _Layout) -> str:
    tables = zip(POINT_TABLES, layout, strict=True)
    return to_json({table: {name: np.dtype(kind).name for name, kind in entries} for table, entries in tables})


def count_points(group: h5py.Group) -> int:
    return len(group["kinds"])


def read_points(
    group: h5py.Group, rows: slice = slice(None), arrays: bool = True, reopen: Reopen | None = None
) -> list[PointRecord]:
    """Read the points in `rows`, without their labels. With `reopen`, large arrays are read when they are used."""
    kinds, known = read_texts(group["kinds"]), [_read_layout(text) for text in read_texts(group["layouts"])]
    choices = read_numbers(group["layout"]).tolist()
    if len(choices) != len(kinds) or min(choices, default=0) < 0:
        raise ValueError("its layouts do not fit its points")
    layouts = {point: known[choices[point]] for point in range(len(kinds))[rows]}
    tables: dict[int, dict[str, Any]] = {point: {} for point in layouts}
    for table in POINT_TABLES:
        if table == "arrays" and not arrays:
            continue
        types: dict[str, dict[int, str]] = defaultdict(dict)
        for point, layout in layouts.items():
            for name, dtype in layout[table].items():
                types[name][point] = dtype
        read = _read_column if table in NUMBER_TABLES else partial(read_stack, reopen=reopen)
        columns = {name: read(group, f"{table}/{escape(name)}", types[name]) for name in types}
        for point, layout in layouts.items():
            tables[point][table] = as_table({name: columns[name][point] for name in layout[table]})
    return [PointRecord(PointKind(kinds[point]), **content) for point, content in tables.items()]


def _read_layout(text: str) -> dict[str, dict[str, str]]:
    layout = json.loads(text)
    for dtype in {dtype for table in POINT_TABLES for dtype in layout[table].values()}:
        if not _NUMBER_TYPE.fullmatch(dtype):
            raise ValueError(f"{dtype!r} is no type of number")
    return layout


def _read_column(group: h5py.Group, place: str, types: Mapping[int, str]) -> dict[int, Any]:
    column = read_numbers(group[place])
    if column.ndim != 1 or column.dtype.kind == "c":
        raise ValueError(f"{place} is not a column of real numbers")
    numbers = column.tolist()
    return {point: _PYTHON_TYPES[dtype[0]](numbers[point]) for point, dtype in types.items()}
