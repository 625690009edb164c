"""Labels, branches that grow, and the care of the destination."""

import os
import signal
import stat
import threading
from dataclasses import replace

import numpy as np
import pytest

from contfish.errors import InputError
from contfish.records import BranchKind, BranchRecord
from contfish.store import Reader, Writer, journal

from .samples import HEADER, INTERRUPTED, ORIGIN, branch, contents, exactly, neighbours, path, point, store


def test_labels_go_on_counting_in_a_file_that_grows(file):
    states = BranchRecord(BranchKind.STATES, ORIGIN)
    assert store(file, branch(), states, path(), replace(branch(), kind=BranchKind.CYCLES)) == ["b1", "s1", "p1", "b2"]
    assert store(file, path(), *[branch()] * 8) == ["p2", *(f"b{n}" for n in range(3, 11))]
    assert list(contents(file)) == [*(f"b{n}" for n in range(1, 11)), "p1", "p2", "s1"]
    assert neighbours(file) == []


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_interrupted_branch_is_kept_in_the_order_of_its_positions(file, error):
    def run():
        with Writer(file) as writer:
            key = writer.begin(HEADER)
            for position, number in [(0, 3), (1, 99), (-1, 2), (-2, 1), (1, 4)]:
                writer.add(key, position, point(number))
            raise error

    with pytest.raises(error):
        run()
    stored = contents(file)["b1"]
    assert list(stored.column("v")) == [1, 2, 3, 4]
    assert stored.ends == INTERRUPTED
    assert neighbours(file) == []


def test_the_finished_record_supersedes_the_added_points(file):
    kept = point(1)
    record = branch(point(0), kept, point(3))
    with Writer(file) as writer:
        key = writer.begin(HEADER)
        writer.add(key, 0, kept)
        writer.add(key, 1, point(2))
        writer.finish(key, record)
    assert writer.labels == {key: "b1"}
    assert exactly(contents(file)["b1"]) == exactly(record.labelled("b1"))


def test_finishing_does_not_write_the_points_again(file):
    large = point(1, nodes=10_000)
    with Writer(file) as writer:
        key = writer.begin(HEADER)
        writer.add(key, 0, large)
        writer.finish(key, branch(large))
        (log,) = file.parent.glob("*.journal")
        assert log.stat().st_size < 1.1 * (large.arrays["solution"].nbytes + large.profiles["x"].nbytes)


def test_a_branch_without_points_takes_no_label(file):
    with Writer(file) as writer:
        writer.begin(HEADER)
        key = writer.put(branch())
    assert writer.labels == {key: "b1"}
    assert list(contents(file)) == ["b1"]


def test_a_run_that_stored_nothing_leaves_nothing(file):
    with Writer(file) as writer:
        writer.begin(HEADER)
    assert os.listdir(file.parent) == []


def test_an_array_that_cannot_be_stored_spoils_nothing_else(file):
    with Writer(file) as writer:
        key = writer.begin(HEADER)
        with pytest.raises(TypeError, match="'names' is an array of object"):
            writer.add(key, 0, replace(point(1), arrays={"names": np.array([None])}))
        writer.add(key, 0, point(2))
    assert list(contents(file)["b1"].column("v")) == [2]


def test_the_journal_is_synced_though_no_further_point_arrives(file, monkeypatch):
    monkeypatch.setattr(journal, "SYNC_SECONDS", 0.01)
    sizes, synced = [], threading.Condition()

    def fsync(descriptor):
        with synced:
            sizes.append(os.fstat(descriptor).st_size)
            synced.notify()

    monkeypatch.setattr(os, "fsync", fsync)
    with Writer(file) as writer:
        writer.add(writer.begin(HEADER), 0, point(1))
        (log,) = file.parent.glob("*.journal")
        with synced:
            assert synced.wait_for(lambda: log.stat().st_size in sizes, timeout=60)


def test_ctrl_c_during_the_merge_waits_for_its_end(file, monkeypatch):
    rename = os.replace

    def interrupted_rename(*paths):
        signal.raise_signal(signal.SIGINT)
        rename(*paths)

    monkeypatch.setattr(os, "replace", interrupted_rename)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            store(file, branch())
    finally:
        signal.signal(signal.SIGINT, handler)
    assert list(contents(file)) == ["b1"]
    assert neighbours(file) == []


def test_a_run_survives_the_deletion_of_its_journal(file):
    with Writer(file) as writer:
        writer.put(branch())
        (log,) = file.parent.glob("*.journal")
        log.unlink()
    assert list(contents(file)) == ["b1"]


def test_a_run_gets_new_labels_if_another_file_takes_the_place(file, tmp_path):
    store(tmp_path / "other.h5", branch(point(7)))
    with Writer(file) as writer:
        keys = [writer.put(branch(point(1))), writer.put(branch(point(2)))]
        (tmp_path / "other.h5").rename(file)
    assert [writer.labels[key] for key in keys] == ["b3", "b2"]
    assert {label: b.column("v")[0] for label, b in contents(file).items()} == {"b1": 7, "b2": 2, "b3": 1}


@pytest.mark.parametrize("mode", [0o600, 0o666])
def test_permissions_are_kept_and_bind_the_journal_too(file, mode):
    store(file, branch())
    file.chmod(mode)
    with Writer(file) as writer:
        writer.put(branch())
        (log,) = file.parent.glob("*.journal")
        assert stat.S_IMODE(log.stat().st_mode) == mode
    assert stat.S_IMODE(file.stat().st_mode) == mode


def test_a_symbolic_link_is_written_through(file, tmp_path):
    link = tmp_path / "elsewhere" / "link.h5"
    link.parent.mkdir()
    link.symlink_to(file)
    assert store(link, branch()) + store(link, branch()) == ["b1", "b2"]
    assert link.is_symlink()
    assert list(contents(file)) == ["b1", "b2"]


def test_a_reader_that_holds_the_file_keeps_what_it_saw(file):
    store(file, branch())
    with Reader(file) as reader:
        store(file, branch())
        assert reader.labels == ("b1",)
        assert exactly(reader.read("b1")) == exactly(branch().labelled("b1"))


def test_a_missing_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"the folder .*absent does not exist"):
        store(tmp_path / "absent" / "results.h5")


def test_a_file_that_is_not_writable_is_refused(file, monkeypatch):
    store(file, branch())
    monkeypatch.setattr(os, "access", lambda *arguments: False)  # root may write whatever the mode
    with pytest.raises(InputError, match="not writable"):
        store(file)


def test_a_folder_that_is_not_writable_is_refused(file, monkeypatch):
    def refuse(*arguments):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(journal, "create_like", refuse)
    with pytest.raises(InputError, match="cannot write there: Permission denied"):
        store(file)
    assert os.listdir(file.parent) == []
