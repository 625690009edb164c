"""What is stored comes back exactly, from the journal and from the HDF5 file."""

import json
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from contfish.records import BranchKind, BranchRecord, Origin, PathKind, PathRecord, PointKind, PointRecord
from contfish.store import Reader, Writer, deferred, stacks

from .samples import ORIGIN, branch, contents, exactly, path, point, store

NAN = float("nan")
LARGE = np.arange(200_000)  # enough for its repeats to be stored once
ODD_NAMES = ("λ.left", "a/b", ".", "", "%", "%2F", "two words", "shapes")


def with_arrays(*arrays):
    return branch(*(replace(point(1), arrays={} if a is None else {"a": np.array(a)}) for a in arrays))


def with_measures(*tables):
    return branch(*(replace(point(1), measures=table) for table in tables))


RECORDS = {
    "branch": replace(branch(), warnings=("The tolerance was missed.", "", "Raise ρ.")),
    "one point": branch(point(1)),
    "no states": BranchRecord(BranchKind.STATES, Origin(None, {}, "0.1.0", ORIGIN.created)),
    "unknown kinds": replace(branch(replace(point(1), kind=PointKind("triple")), point(2)), kind=BranchKind("tori")),
    "bare points": branch(PointRecord(PointKind.REGULAR, {}, {}), PointRecord(PointKind.FOLD, {}, {})),
    "absent and NaN": with_measures({"value": NAN}, {}, {"family": 2}, {"value": -float("inf")}),
    "ints among floats": with_measures({"a": 1, "b": True}, {"a": 1.0, "b": False}, {"a": -0.0}),
    "large count": with_measures({"seed": 2**62 + 1}, {"seed": 3}),
    "order of names": with_measures({"z": 1.0, "a": 2.0}, {"a": 3.0, "m": 4.0, "z": 5.0}),
    "odd names": branch(
        *(
            PointRecord(PointKind.AT, {}, dict.fromkeys(ODD_NAMES, 1.0), arrays=dict.fromkeys(ODD_NAMES, np.ones(n)))
            for n in (1, 2)
        )
    ),
    "changing shape": branch(point(1, nodes=5), point(2, nodes=2), point(3, nodes=9)),
    "changing axes": with_arrays(3.0, [1.0, 2.0], [[1.0], [2.0], [3.0]], None, []),
    "changing type": with_arrays([1, 2], [0.5, NAN], [1j, 2 - 1j], np.float32([0.1, 0.2]), [True]),
    "absent array": with_arrays(None, [1, 2], [1, 2]),
    "repeated arrays": with_arrays([1, 2], [1, 2], None, [[3.0]], [1, 2], [1.0, 2.0], [[3.0]], [[3.0]]),
    "repeated large arrays": with_arrays(LARGE, LARGE, None, [[3.0]], LARGE, 1.0 * LARGE, 4, [], LARGE, [[3.0]]),
    "same bytes": with_arrays(LARGE, LARGE.view(float), LARGE, LARGE.view(float)),
    "empty arrays": with_arrays(np.empty((0, 2)), np.empty((0, 3), complex), 1),
    "only empty arrays": with_arrays([], []),
    "scalar arrays": with_arrays(4, 4, 8),
    "transposed array": with_arrays(np.arange(6).reshape(2, 3).T),
    "many chunks": branch(*(point(n, nodes=20_000) for n in range(3))),
    "path": path(),
    "unreached path": PathRecord(PathKind.CANONICAL, ORIGIN, {}, None, reached=False, reason=""),
}


@pytest.mark.parametrize("as_if_large", [False, True])
@pytest.mark.parametrize("record", RECORDS.values(), ids=RECORDS)
def test_a_record_comes_back_exactly(file, record, as_if_large, monkeypatch):
    for module in (deferred, stacks) if as_if_large else ():
        monkeypatch.setattr(module, "BLOCK_BYTES", 0)
    expected = record.labelled(f"{record.prefix}1")
    with Writer(file) as writer:
        writer.put(record)
        from_journal = contents(file)
    assert exactly(from_journal) == exactly(contents(file)) == exactly({expected.label: expected})
    with Reader(file) as reader:
        points = getattr(expected, "points", ())
        assert exactly(tuple(reader.point(p.label) for p in points)) == exactly(points)


def test_a_file_of_format_version_1_stays_readable():
    """The file holds some of RECORDS. It must never be written again."""
    names = {"b1": "branch", "b2": "changing axes", "b3": "odd names", "p1": "path", "s1": "no states"}
    stored = contents(Path(__file__).parent / "version1" / "results.h5")
    expected = {label: RECORDS[name].labelled(label) for label, name in names.items()}
    assert exactly({label: stored[label] for label in names}) == exactly(expected)
    assert exactly(stored["b4"].points) == exactly(branch().labelled("b4").points)  # from the journal


def test_numpy_numbers_come_back_as_python_numbers(file):
    record = with_measures({"defect": np.int64(1), "value": np.float64(0.1)})
    store(file, replace(record, origin=Origin(None, {"points": np.int32(5), "range": (0, 1)})))
    stored = contents(file)["b1"]
    assert exactly(stored.points[0].measures) == exactly({"defect": 1, "value": 0.1})
    assert stored.origin.settings == {"points": 5, "range": [0, 1]}


def test_arrays_can_be_left_unread(file):
    store(file, branch(), path())
    with Writer(file) as writer:
        writer.put(branch())
        writer.put(path())
        with Reader(file) as reader:
            b1, b2, p1, p2 = (reader.read(label, arrays=False) for label in reader.labels)
    for record in (*b1.points, *b2.points, p1, p2, p1.target, p2.target):
        assert record.arrays == {}
        assert "x" in record.profiles


def test_h5py_alone_reads_columns(file):
    store(file, branch(point(1, nodes=2), replace(point(2), kind=PointKind.FOLD, measures={"frequency": 0.5})))
    with h5py.File(file) as root:
        assert dict(root.attrs) == {"format": b"contfish", "format_version": 1}
        assert list(root["b1/parameters/ρ"]) == [0.125, 0.25]
        assert list(root["b1/kinds"].asstr()) == ["regular", "fold"]
        np.testing.assert_array_equal(root["b1/measures/frequency"], [NAN, 0.5])
        np.testing.assert_array_equal(root["b1/profiles/x"], [[0, 1, NAN], [0, 0.5, 1]])
        assert root["b1/shapes/arrays/solution"][...].tolist() == [[2, 2], [3, 2]]
        assert json.loads(root["b1/origin/model/tables"][0]) == ORIGIN.model.tables


def test_a_mesh_that_does_not_change_is_stored_once(file):
    store(file, branch())
    with h5py.File(file) as root:
        assert root["b1/profiles/x"].shape == (1, 3)
    first, second = contents(file)["b1"].points
    assert first.profiles["x"] is second.profiles["x"]
