"""Killed processes, full disks, writers side by side, and file systems without locks."""

import errno
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from contfish.errors import ComputationError, InputError
from contfish.store import Writer, locks

from .samples import HEADER, INTERRUPTED, branch, contents, exactly, neighbours, point, store

fcntl = pytest.importorskip("fcntl", reason="these tests use POSIX signals, limits and locks")

THREE_POINTS = """
with Writer(file) as writer:
    key = writer.begin(HEADER)
    for number in range(3):
        writer.add(key, number, point(number))
    pause()
"""
NO_LOCKS = """
import errno, fcntl
def flock(*arguments):
    raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock = flock
"""


def paused(process):
    assert process.stdout.readline() == "paused\n"
    return process


def kill(process):
    process.kill()
    assert process.wait() == -signal.SIGKILL


def test_a_killed_run_is_read_from_its_journal_and_merged_by_the_next(file, child):
    kill(paused(child(THREE_POINTS)))
    assert not file.exists()
    shown = contents(file)["b1"]
    assert (list(shown.column("v")), shown.ends) == ([0, 1, 2], INTERRUPTED)

    assert store(file, branch()) == ["b2"]
    assert exactly(contents(file)["b1"]) == exactly(shown)
    assert neighbours(file) == []


@pytest.mark.parametrize(
    "sabotage",
    [
        "import shutil; shutil.copyfileobj = lambda source, target: (target.write(source.read(9999)), die())",
        "os.replace = die",
        "rename = os.replace; os.replace = lambda *paths: (rename(*paths), die())",
    ],
    ids=["while copying", "before the rename", "after the rename"],
)
def test_a_kill_during_the_merge_neither_loses_nor_duplicates(file, child, sabotage):
    store(file, branch(point(1)))
    assert child(f"{sabotage}\nstore(file, branch(point(2)))").wait() == -signal.SIGKILL
    assert list(contents(file)) == ["b1", "b2"]
    store(file, branch(point(3)))
    assert {label: b.column("v")[0] for label, b in contents(file).items()} == {"b1": 1, "b2": 2, "b3": 3}
    assert neighbours(file) == []


def test_a_torn_tail_costs_only_the_point_that_it_tore(file):
    with Writer(file) as writer:
        key = writer.begin(HEADER)
        (log,) = file.parent.glob("*.journal")
        writer.add(key, 0, point(0))
        first = log.stat().st_size
        writer.add(key, 1, point(1))
        whole = log.read_bytes()
    file.unlink()
    for size in range(first, len(whole), 7):
        for torn in (whole[:size], whole[:size].ljust(len(whole) + 99, b"\0")):
            log.write_bytes(torn)
            assert list(contents(file)["b1"].column("v")) == [0]


def test_labels_hold_whichever_writer_ends_first(file, child):
    slow = paused(child(THREE_POINTS))
    kill(paused(child(THREE_POINTS.replace("range(3)", "range(2)"))))
    assert store(file, branch(point(9))) == ["b3"]
    shown = contents(file)
    assert [len(b.points) for b in shown.values()] == [3, 2, 1]

    slow.communicate("\n")
    assert slow.returncode == 0
    assert exactly(contents(file)) == exactly(shown)
    assert neighbours(file) == []


@pytest.mark.parametrize("system", ["", NO_LOCKS], ids=["with locks", "without locks"])
def test_processes_that_write_at_once_all_succeed(file, child, system):
    script = system + "pause()\nfor number in range({0}, {0} + 5): store(file, branch(point(number)))"
    writers = [paused(child(script.format(first))) for first in (0, 5)]
    for process in writers:
        print(file=process.stdin, flush=True)
    assert [process.wait() for process in writers] == [0, 0]
    assert sorted(b.column("v")[0] for b in contents(file).values()) == list(range(10))
    assert neighbours(file) == []


def test_threads_that_write_at_once_get_the_labels_of_their_results(file):
    with ThreadPoolExecutor(4) as pool:
        labels = list(pool.map(lambda number: store(file, branch(point(number)))[0], range(8)))
    stored = contents(file)
    assert [stored[label].column("v")[0] for label in labels] == list(range(8))
    assert neighbours(file) == []


def refuse_locks(monkeypatch, code):
    def flock(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


def test_where_locks_fail_nothing_is_written_and_the_cause_is_named(file, monkeypatch):
    refuse_locks(monkeypatch, errno.ENOLCK)
    with pytest.raises(InputError, match=f"cannot write there: {os.strerror(errno.ENOLCK)}"):
        store(file, branch())
    assert not file.exists()


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_without_locks_a_live_run_is_still_told_from_a_dead_one(file, child, monkeypatch):
    refuse_locks(monkeypatch, errno.ENOSYS)
    other = paused(child(NO_LOCKS + THREE_POINTS))
    store(file, branch())
    assert len(list(file.parent.glob("*.journal"))) == 1
    kill(other)
    store(file)
    assert list(contents(file)) == ["b1", "b2"]
    assert neighbours(file) == []


def test_a_lock_that_is_never_released_is_named(file, monkeypatch):
    monkeypatch.setattr(locks, "PATIENCE_SECONDS", 0)
    writer = Writer(file).__enter__()
    writer.put(branch())
    with locks.file_lock(file), pytest.raises(ComputationError, match=r"another run holds .*\.lock"):
        writer.__exit__(None, None, None)
    assert list(contents(file)) == ["b1"]


def test_a_disk_that_fills_during_a_run_keeps_all_points_but_the_last(file, child):
    """A limit on the size of files makes real writes stop part way, as a full disk does."""
    store(file, branch())
    before = file.read_bytes()
    process = child("""
        import itertools, resource
        from contfish.errors import ComputationError
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
        try:
            with Writer(file) as writer:
                key = writer.begin(HEADER)
                for number in itertools.count():
                    writer.add(key, number, point(number))
        except ComputationError as error:
            print(number, error)
    """)
    count, message = process.communicate()[0].split(" ", 1)
    assert process.returncode == 0
    assert "What this run stored (b2) is kept in results.h5." in message
    assert file.read_bytes() == before
    assert len(neighbours(file)) == 1

    store(file)
    assert list(contents(file)["b2"].column("v")) == list(range(int(count)))
    assert neighbours(file) == []


def test_a_disk_that_fills_during_the_merge_is_reported(file, monkeypatch):
    def fsync(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    store(file, branch())
    writer = Writer(file).__enter__()
    writer.put(branch())
    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(ComputationError, match=r"the disk is full.*unharmed.*\(b2\) is kept"):
        writer.__exit__(None, None, None)
    assert list(contents(file)) == ["b1", "b2"]
    assert len(neighbours(file)) == 1


def test_a_reader_that_is_never_closed_lets_python_end_cleanly(file, child):
    store(file, branch())
    assert child("reader = Reader(file); reader.read('b1')").wait() == 0


def test_a_writer_killed_at_30_random_moments_loses_nothing_that_it_had_stored(file, child):
    """Each writer is a fork, and tells through a pipe how many points it has stored."""
    process = child("""
        import random, time

        def start(first):
            told, tell = os.pipe()
            if (pid := os.fork()) == 0:
                with Writer(file) as writer:
                    key = writer.begin(HEADER)
                    for position in range(40):
                        writer.add(key, position, point(first + position, nodes=600))
                        os.write(tell, b".")
                os._exit(0)
            os.close(tell)
            return pid, open(told, "rb", buffering=0)

        def summary():
            with Reader(file) as reader:
                return [list(reader.read(label, arrays=False).column("v")) for label in reader.labels]

        def whole_run(first):
            pid, told = start(first)
            told.read(1)
            began = time.perf_counter()
            os.waitpid(pid, 0)
            return time.perf_counter() - began

        duration, draw, killed = whole_run(0), random.Random(1), 0
        before = summary()
        while killed < 30:
            first = 100 * len(before)
            pid, told = start(first)
            count = len(told.read(1))
            time.sleep(duration * draw.random() ** 2)
            os.kill(pid, signal.SIGKILL)
            if os.WIFSIGNALED(os.waitpid(pid, 0)[1]):
                killed += 1
            else:
                duration /= 2
            count += len(told.readall())
            *earlier, last = summary()
            assert earlier == before
            assert len(last) >= count and last == list(range(first, first + len(last)))
            before.append(last)
        store(file)
        assert summary() == before
    """)
    assert process.wait() == 0
    for record in contents(file).values():
        assert all((p.arrays["solution"] == p.values["v"] + 0.25).all() for p in record.points)
    assert neighbours(file) == []


def test_a_file_is_read_at_any_moment_while_runs_add_to_it(file, child):
    store(file, branch(point(0)))
    process = child("""
        for run in range(1, 7):
            with Writer(file) as writer:
                key = writer.begin(HEADER)
                for position in range(30):
                    writer.add(key, position, point(100 * run + position, nodes=600))
    """)
    seen, running = [], True
    while running:
        running = process.poll() is None
        now = [v for record in contents(file).values() for v in record.column("v")]
        assert now[: len(seen)] == seen
        seen = now
    assert seen == [0, *(100 * run + position for run in range(1, 7) for position in range(30))]


def test_wherever_the_disk_fills_every_earlier_result_stays(file, child):
    store(file, branch(), branch(point(5)))
    process = child("""
        import resource
        from contfish.errors import ComputationError, InputError
        earlier, size, failures = exactly(contents(file)), os.path.getsize(file), 0
        _, unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
        for room in (0, 10, 100, 1000, 5000, size // 2, size, size + 1000, size + 20_000):
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, unlimited))
            try:
                store(file, branch(point(1, nodes=100)))
            except (ComputationError, InputError):
                failures += 1
            assert exactly(contents(file))[:2] == earlier
        assert failures == 9
    """)
    assert process.wait() == 0
    kept = exactly(contents(file))
    store(file)
    assert exactly(contents(file)) == kept
    assert neighbours(file) == []
