"""Arrays, texts and names in HDF5, each in a form that a checksum covers.

Strings have a fixed length, since HDF5 keeps the others in a heap that has no checksum.
"""

import json
import math
import re
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from typing import Any
from urllib.parse import unquote

import h5py
import numpy as np

from contfish.store.format import to_json

CHUNK_BYTES = 1 << 18
_COMPACT_BYTES = 1 << 13  # HDF5 allows nearly 64 KiB, but reads all of a header whenever it opens a dataset
_MOST_EMPTY_ROWS = 10_000_000
_GREATEST_COMPRESSION = 1100  # of gzip, which other tools may have applied


def escape(name: str) -> str:
    """Return `name` as HDF5 allows it: with no slash or NUL, and neither empty nor a lone dot."""
    return re.sub(r"[%/\0]|\A\.\Z", lambda match: f"%{ord(match[0]):02X}", name) or "%"


def unescape(name: str) -> str:
    return "" if name == "%" else unquote(name)


def write_array(group: h5py.Group, name: str, array: np.ndarray) -> None:
    # A sweep stores many thousands of small arrays, and `create_dataset` spends half of its time on its arguments.
    dataset = h5py.h5d.create(group.id, name.encode(), *_layout(array.shape, array.dtype), lcpl=_links())
    if array.size:
        dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, np.asarray(array, order="C"), _memory_type(array.dtype))


def create_group(parent: h5py.Group, name: str, ordered: bool = False) -> h5py.Group:
    """Create a group, twice as fast as h5py's own method. An `ordered` one lists its members as they were made."""
    return h5py.Group(h5py.h5g.create(parent.id, name.encode(), _links(), _group_properties(ordered)))


@lru_cache(maxsize=256)
def _layout(shape: tuple[int, ...], dtype: np.dtype) -> tuple[Any, Any, Any]:
    """HDF5's type, dataspace and creation properties. Text is UTF-8.

    A small array lies in its header, which has a checksum. A larger one lies in chunks of rows, each with its own.
    """
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_obj_track_times(False)
    if (size := math.prod(shape) * dtype.itemsize) > _COMPACT_BYTES:
        properties.set_chunk((min(shape[0], max(1, CHUNK_BYTES * shape[0] // size)), *shape[1:]))
        properties.set_fletcher32()
    elif size:
        properties.set_layout(h5py.h5d.COMPACT)
    stored = h5py.string_dtype("utf-8", dtype.itemsize) if dtype.kind == "S" else dtype
    return h5py.h5t.py_create(stored, logical=True), h5py.h5s.create_simple(shape), properties


def _memory_type(dtype: np.dtype) -> Any:
    return _layout((1,), dtype)[0]


@cache
def _group_properties(ordered: bool) -> Any:
    properties = h5py.h5p.create(h5py.h5p.GROUP_CREATE)
    properties.set_obj_track_times(False)
    properties.set_link_creation_order(ordered * (h5py.h5p.CRT_ORDER_TRACKED | h5py.h5p.CRT_ORDER_INDEXED))
    return properties


@cache
def _links() -> Any:
    properties = h5py.h5p.create(h5py.h5p.LINK_CREATE)
    properties.set_char_encoding(h5py.h5t.CSET_UTF8)
    properties.set_create_intermediate_group(True)
    return properties


def write_table(parent: h5py.Group, name: str, table: Mapping[str, Any]) -> None:
    """Write numbers or arrays as a group that keeps their order."""
    group = create_group(parent, name, ordered=True)
    for key, item in table.items():
        write_array(group, escape(key), np.asarray(item))


def read_scalars(group: h5py.Group) -> dict[str, Any]:
    return {unescape(name): read_numbers(group[name]).item() for name in group}


def read_numbers(dataset: h5py.Dataset) -> np.ndarray:
    check_numbers(dataset, dataset.size)
    return dataset[...]


def check_numbers(dataset: h5py.Dataset, count: int) -> None:
    """Refuse a dataset that does not hold `count` numbers."""
    if dataset.dtype.kind not in "biufc":
        raise TypeError(f"{dataset.name} does not hold numbers")
    _check_stored(dataset, count)


def _check_stored(dataset: h5py.Dataset, count: int) -> None:
    """A header of a few bytes can declare any size, and HDF5 would fill the memory with what is not stored."""
    if dataset.size == 0 and math.prod(filter(None, dataset.shape)) > _MOST_EMPTY_ROWS:
        raise ValueError(f"{dataset.name} declares the shape {dataset.shape}, and holds nothing")
    claimed, stored = count * dataset.dtype.itemsize, dataset.id.get_storage_size()
    if claimed > stored and (not dataset.compression or claimed > stored * _GREATEST_COMPRESSION):
        raise ValueError(f"{dataset.name} declares {claimed:,} bytes, and holds {stored:,}")


def write_texts(group: h5py.Group, name: str, texts: Iterable[str]) -> None:
    write_array(group, name, _strings(texts))


def read_texts(dataset: h5py.Dataset) -> tuple[str, ...]:
    _check_stored(dataset, dataset.size)
    return tuple(text.decode(errors="surrogatepass") for text in dataset[...])


def write_json(group: h5py.Group, name: str, content: Any) -> None:
    write_texts(group, name, [to_json(content)])


def read_json(dataset: h5py.Dataset) -> Any:
    (text,) = read_texts(dataset)
    return json.loads(text)


def write_attributes(group: h5py.Group, **texts: str) -> None:
    for name, text in texts.items():
        scalar = _strings([text]).reshape(())
        kind, space, _ = _layout((), scalar.dtype)
        h5py.h5a.create(group.id, name.encode(), kind, space).write(scalar, kind)


def read_attribute(group: h5py.Group, name: str) -> str:
    text = group.attrs[name]
    return text if isinstance(text, str) else text.decode(errors="surrogatepass")


def _strings(texts: Iterable[str]) -> np.ndarray:
    return np.array([text.encode(errors="surrogatepass") for text in texts], bytes)
