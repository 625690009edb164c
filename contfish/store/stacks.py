"""The arrays of one name along a branch, stacked in a dataset whose first axis runs over the points.

Arrays that differ in shape are padded, and `shapes/` holds each point's own. Where many points have the same
large array, as they do a mesh, the stack lies under `distinct/` and holds it once, and `rows/` says which
row each point has.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import h5py
import numpy as np

from contfish.store.datasets import CHUNK_BYTES, check_numbers, read_numbers, write_array
from contfish.store.deferred import BLOCK_BYTES, Entry, Reopen
from contfish.store.format import digest

_SAVING_WORTH_AN_INDEX = 1 << 20
_FREE_PADDING = 2048  # bytes per row
_SMALL_ROW = 1 << 15  # bytes
_CHUNKS_PER_AXIS = 8


def write_stack(group: h5py.Group, place: str, arrays: Sequence[np.ndarray | None]) -> None:
    """Write an array for each point. None stands for a point that lacks it."""
    present = {point: np.asarray(array) for point, array in enumerate(arrays) if array is not None}
    distinct, rows = _distinct(present, len(arrays))
    if len(distinct) == 1 and len(present) == len(arrays):
        write_array(group, place, distinct[0][np.newaxis])
        return
    whole = sum(array.nbytes for array in present.values())
    if whole - sum(array.nbytes for array in distinct) > max(_SAVING_WORTH_AN_INDEX, whole / 4):
        write_array(group, f"rows/{place}", rows)
        _write_padded(group, f"distinct/{place}", dict(enumerate(distinct)), len(distinct))
    else:
        _write_padded(group, place, present, len(arrays))
    if len({array.shape for array in distinct}) > 1:
        write_array(group, f"shapes/{place}", _shapes(present, len(arrays)))


def _distinct(arrays: Mapping[int, np.ndarray], count: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the different arrays, and for each point the position of its own among them, or -1."""
    distinct: list[np.ndarray] = []
    by_content: dict[str, int] = {}
    by_identity: dict[int, int] = {}
    rows = np.full(count, -1, np.int32)
    for point, array in arrays.items():
        if id(array) not in by_identity:
            by_identity[id(array)] = by_content.setdefault(digest(array), len(distinct))
        rows[point] = by_identity[id(array)]
        if rows[point] == len(distinct):
            distinct.append(array)
    return distinct, rows


def _shapes(arrays: Mapping[int, np.ndarray], count: int) -> np.ndarray:
    shapes = np.full((count, max(array.ndim for array in arrays.values())), -1)
    for row, array in arrays.items():
        shapes[row, : array.ndim] = array.shape
    return shapes


def _write_padded(group: h5py.Group, place: str, arrays: Mapping[int, np.ndarray], count: int) -> None:
    shapes = _shapes(arrays, count)
    lengths = np.abs(shapes[list(arrays)])  # an axis that an array lacks takes one place
    shape = (count, *lengths.max(axis=0).tolist())
    dtype = np.result_type(*{array.dtype for array in arrays.values()})
    fill = np.array(np.nan if dtype.kind in "fc" else 0, dtype)
    needed = sum(array.size for array in arrays.values()) * dtype.itemsize
    padded = math.prod(shape) * dtype.itemsize
    # A write costs as much as copying many small rows.
    in_memory = padded <= min(1.1 * needed + _FREE_PADDING * count, max(BLOCK_BYTES, _SMALL_ROW * count))
    if in_memory:
        stack = np.full(shape, fill)
    else:
        # HDF5 stores no chunk that is never written to. With no bound on the axes, nor does its index list them.
        storage = {"chunks": _chunk(lengths, dtype), "maxshape": (None,) * len(shape), "fletcher32": True}
        stack = group.create_dataset(place, shape, dtype, fillvalue=fill, **storage)
    for row, array in arrays.items():
        if array.size:
            stack[row, *_corner(shapes[row])] = array.astype(dtype, copy=False)
    if in_memory:
        write_array(group, place, stack)


def _chunk(lengths: np.ndarray, dtype: np.dtype) -> tuple[int, ...]:
    """Return a chunk that divides the axes of fixed length evenly, and is a small part of those that vary."""
    varies = lengths.min(axis=0) < lengths.max(axis=0)
    chunk = np.ceil(lengths.mean(axis=0) / np.where(varies, _CHUNKS_PER_AXIS, 1)).clip(1).astype(int).tolist()
    while math.prod(chunk) * dtype.itemsize > CHUNK_BYTES:
        longest = chunk.index(max(chunk))
        chunk[longest] = -(-chunk[longest] // 2)
    return (1, *chunk)


def _corner(shape: Sequence[int] | np.ndarray) -> tuple[int | slice, ...]:
    """Index the part of a padded row that holds an array of this shape; -1 marks an axis that it lacks."""
    return tuple(0 if length < 0 else slice(length) for length in shape)


class _Cell(NamedTuple):
    row: int
    shape: tuple[int, ...]
    type: str


def read_stack(group: h5py.Group, place: str, types: Mapping[int, str], reopen: Reopen | None) -> dict[int, Entry]:
    """Return the array of each point in `types`. Points whose array is stored once share it.

    With `reopen`, a large stack is read later, a block of rows at a time.
    """
    stack, cells = _locate(group, place, types)
    different = set(cells.values())
    check_numbers(stack, sum(abs(math.prod(cell.shape)) for cell in different))
    row_bytes = max(1, math.prod(stack.shape[1:]) * stack.dtype.itemsize)
    height = max(1, BLOCK_BYTES // row_bytes)
    blocks = defaultdict(list)
    for cell in different:
        blocks[cell.row // height].append(cell)
    if reopen is None or len(different) * row_bytes <= BLOCK_BYTES:
        arrays = {cell: array for block in blocks.values() for cell, array in _read_block(stack, block).items()}
        return {point: arrays[cell] for point, cell in cells.items()}
    name = stack.name

    @lru_cache(maxsize=2)
    def block(number: int) -> dict[_Cell, np.ndarray]:
        with reopen() as result:
            return _read_block(result[name], blocks[number])

    def later(cell: _Cell) -> np.ndarray:
        return block(cell.row // height)[cell]

    return {point: partial(later, cell) for point, cell in cells.items()}


def _locate(group: h5py.Group, place: str, types: Mapping[int, str]) -> tuple[h5py.Dataset, dict[int, _Cell]]:
    indexed = f"rows/{place}" in group
    stack = group[f"distinct/{place}" if indexed else place]
    count, *room = stack.shape
    rows = read_numbers(group[f"rows/{place}"]).tolist() if indexed else None
    shapes = read_numbers(group[f"shapes/{place}"]).tolist() if f"shapes/{place}" in group else None
    cells = {}
    for point, dtype in types.items():
        row = rows[point] if rows else point if count > 1 else 0
        shape = shapes[point] if shapes else room
        if not 0 <= row < count or not all(-1 <= length <= most for length, most in zip(shape, room, strict=True)):
            raise ValueError(f"{place} does not hold the array of point {point + 1}")
        cells[point] = _Cell(row, tuple(shape), dtype)
    return stack, cells


def _read_block(stack: h5py.Dataset, cells: Sequence[_Cell]) -> dict[_Cell, np.ndarray]:
    first, last = min(cell.row for cell in cells), max(cell.row for cell in cells)
    room = (max(map(abs, lengths)) for lengths in zip(*(cell.shape for cell in cells), strict=True))
    block = stack[first : last + 1, *map(slice, room)]
    return {cell: as_type(block[cell.row - first, *_corner(cell.shape)], cell.type) for cell in cells}


def as_type(array: np.ndarray, dtype: str) -> np.ndarray:
    """Undo the promotion of an entry to the type of its column."""
    return np.array(array if dtype.startswith("complex") else array.real, dtype)
