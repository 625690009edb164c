"""Branches on large meshes: each mesh is stored once, padding takes no room, and little is read unasked."""

import cProfile
import pickle
import re
import tracemalloc
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from contfish.errors import InputError
from contfish.store import Reader, Writer, deferred, stacks

from .samples import HEADER, branch, contents, exactly, path, point, store


def on_meshes(*runs):
    """Points in runs of (nodes, count), each with its own copy of its run's mesh."""
    random, points = np.random.default_rng(0), []
    for nodes, count in runs:
        mesh = {"nodes": random.random((nodes, 2)), "cells": random.integers(nodes, size=(3, 2 * nodes), dtype="i4")}
        for _ in range(count):
            arrays = {"solution": random.random((nodes, 2)), **{name: a.copy() for name, a in mesh.items()}}
            points.append(replace(point(len(points)), arrays=arrays))
    return points


def needed(points):
    return sum({a.tobytes(): a.nbytes for p in points for a in p.arrays.values()}.values())


@pytest.fixture(scope="module")
def points():
    return on_meshes((4_000, 14), (9_000, 10), (40_000, 8))


def trace(writer, points):
    key = writer.begin(HEADER)
    for position, each in enumerate(points):
        writer.add(key, position, each)
    writer.finish(key, branch(*map(replace, points)))  # equal points, and not the same ones


def test_each_mesh_is_stored_once_and_padding_takes_no_room(file, points):
    expected = exactly(branch(*points).labelled("b1").points)
    with Writer(file) as writer:
        trace(writer, points)
        (log,) = file.parent.glob("*.journal")
        assert log.stat().st_size < 1.02 * needed(points)
        assert exactly(contents(file)["b1"].points) == expected
    assert file.stat().st_size < 1.15 * needed(points)
    assert exactly(contents(file)["b1"].points) == expected
    with Reader(file) as reader:
        assert exactly(reader.point("b1/pt20")) == expected[1][19]


def test_one_large_array_among_small_ones_costs_its_own_size(file):
    points = [replace(point(n), arrays={"a": np.full(100_000 if n == 7 else 20, n + 0.5)}) for n in range(200)]
    store(file, branch(*points))
    assert file.stat().st_size < 1.5 * needed(points)  # padded in full, it would be 190 times that


def test_one_point_of_a_branch_is_used_without_loading_the_others(file, points):
    store(file, branch(*points))
    tracemalloc.start()
    try:
        stored = contents(file)["b1"]
        at_first, _ = tracemalloc.get_traced_memory()
        with Reader(file) as reader:
            tracemalloc.reset_peak()
            alone = reader.point("b1/pt2")
        peak = tracemalloc.get_traced_memory()[1] - at_first
    finally:
        tracemalloc.stop()
    assert at_first < 1.1 * needed([points[0], points[15], points[-1]])  # the three meshes, and no solution
    assert peak < 4 * needed(points[:1])
    assert exactly(stored.points[1]) == exactly(alone)


def cost(job):
    """Function calls, which stand for time, and the peak of memory."""
    tracemalloc.start()
    try:
        with cProfile.Profile() as profile:
            job()
        return sum(entry.callcount for entry in profile.getstats()), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_ten_times_the_points_cost_at_most_twelve_times_as_much(tmp_path):
    def costs(count):
        file, points = tmp_path / f"{count}.h5", [point(n, nodes=1000) for n in range(count)]

        def write():
            with Writer(file) as writer:
                key = writer.begin(HEADER)
                for position, each in enumerate(points):
                    writer.add(key, position, each)
                writer.finish(key, branch(*points))

        def read():
            assert sum(len(p.arrays["solution"]) for p in contents(file)["b1"].points) == 1000 * count

        return np.array([*cost(write), *cost(read), file.stat().st_size])

    costs(2)  # the first use fills caches
    np.testing.assert_array_less(costs(400) / costs(40), 12)


@pytest.fixture
def all_deferred(monkeypatch):
    monkeypatch.setattr(deferred, "BLOCK_BYTES", 0)
    monkeypatch.setattr(stacks, "BLOCK_BYTES", 0)


def test_deferred_arrays_outlive_the_reader_the_growth_of_the_file_and_pickling(file, all_deferred):
    records = branch().labelled("b1"), path().labelled("p1")
    store(file, *records)
    stored = tuple(contents(file).values())
    store(file, branch())
    copies = pickle.loads(pickle.dumps(stored))
    assert exactly(stored) == exactly(records)
    file.unlink()
    assert exactly(copies) == exactly(records)


@pytest.mark.parametrize("replaced", [False, True])
def test_deferred_arrays_never_come_from_another_file(file, all_deferred, replaced):
    store(file, branch())
    first, _ = contents(file)["b1"].points
    file.unlink()
    if replaced:
        store(file, branch(point(8), point(9)))
    assert "solution" in first.arrays
    with pytest.raises(InputError, match="moved, deleted or replaced"):
        first.arrays["solution"]


def test_the_manuals_recipe_reads_any_points_array_with_h5py_alone(file, points):
    manual = (Path(__file__).parents[2] / "docs" / "usage" / "file-format.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(def array_at.*?)```", manual, re.DOTALL)[1], names)
    store(file, branch(*points))
    with h5py.File(file) as root:
        assert root["b1/distinct/arrays/cells"].shape == (3, 3, 80_000)
        assert np.isnan(root["b1/arrays/solution"][0, 4_000:]).all()
        for table, name in [("arrays", "cells"), ("arrays", "solution"), ("profiles", "x")]:
            found = names["array_at"](root["b1"], f"{table}/{name}", 20)
            np.testing.assert_array_equal(found, getattr(points[20], table)[name])
