"""Small records to store, and an exact comparison of records."""

import dataclasses
import os
from collections.abc import Mapping

import numpy as np

from contfish.records import (
    BranchKind,
    BranchRecord,
    End,
    ModelRecord,
    Origin,
    PathKind,
    PathRecord,
    PointKind,
    PointRecord,
)
from contfish.store import Reader, Writer

ORIGIN = Origin(
    ModelRecord(
        "lake",
        {"parameters": {"ρ": 0.03, "n": 2}, "states": {"P": {"rate": "k - b * P", "max": float("inf")}}},
        {"K": np.array([[0.0, 1.5], [1.0, 2.5]])},
    ),
    {"tolerance": 1e-7, "range": [0, 0.2], "stop": None, "all": True},
    version="0.1.0",
    created="2025-01-01T00:00:00+00:00",
)
HEADER = BranchRecord(BranchKind.BRANCH, ORIGIN, varied=("ρ",))
INTERRUPTED = (End.INTERRUPTED, End.INTERRUPTED)


def point(number, nodes=3):
    return PointRecord(
        PointKind.REGULAR,
        parameters={"ρ": number / 8},
        values={"v": float(number), "v.left": -0.5},
        measures={"defect": 0},
        profiles={"x": np.linspace(0, 1, nodes)},
        arrays={"solution": np.full((nodes, 2), number + 0.25)},
    )


def branch(*points):
    return dataclasses.replace(HEADER, points=points or (point(1), point(2)), ends=(End.RANGE, End.CLOSED))


def path():
    return PathRecord(
        PathKind.CANONICAL,
        ORIGIN,
        parameters={"ρ": 0.03, "n": 2},
        target=dataclasses.replace(point(4), label="s7/pt2"),
        reached=True,
        reason="It reached the target, within 1e-5 of λ̂.",
        measures={"value": -72.95, "error": float("nan"), "elements": 12},
        series={"t": np.arange(4.0), "v.left": np.ones(4), "k": np.zeros(4)},
        profiles={"x": np.arange(3.0), "v": np.ones((4, 3))},
        arrays={"degree": np.array(4), "breaks": np.empty((0, 2)), "a/b": np.array([1j])},
        warnings=("The horizon is at its limit.",),
    )


def store(file, *records):
    with Writer(file) as writer:
        keys = [writer.put(record) for record in records]
    return [writer.labels[key] for key in keys]


def contents(file):
    with Reader(file) as reader:
        return {label: reader.read(label) for label in reader.labels}


def neighbours(file):
    """The names of all other files in its folder."""
    return sorted(set(os.listdir(file.parent)) - {file.name})


def exactly(item):
    """Return plain data that is equal only for equal types, order, shapes and bits."""
    if dataclasses.is_dataclass(item):
        return type(item), exactly(vars(item))
    if isinstance(item, Mapping):
        return [(name, exactly(value)) for name, value in item.items()]
    if isinstance(item, np.ndarray):
        return item.dtype, item.shape, item.tobytes()
    if isinstance(item, tuple | list):
        return type(item), [exactly(value) for value in item]
    return type(item), repr(item)
