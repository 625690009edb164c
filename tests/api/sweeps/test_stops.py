"""Wherever a sweep is stopped, the same call completes it, with each case once and all in the file."""

import sys

import pytest

import contfish as cf
from contfish.api.sweeps.ledger import Ledger
from contfish.store import journal, writer

QUOTA = cf.load("logistic_quota")


def sweep(file):
    return cf.sweep(cf.steady_states, QUOTA, over={"u": [0.1, 0.15]}, workers=0, file=file)


def check_is_complete(file):
    found = sweep(file)
    assert not list(file.parent.glob("*.journal"))
    with cf.open(file) as stored:
        assert sorted(label for case in found for label in case.results) == [each for each in stored if each[0] == "s"]
    assert [found.results(index)[0][0].parameters["u"] for index in (0, 1)] == [0.1, 0.15]


def test_a_kill_after_any_frame_of_the_journal(tmp_path, monkeypatch):
    ends, append = [], journal.Journal.append

    def measured(log, frame):
        append(log, frame)
        ends.append(log.path.stat().st_size)

    with monkeypatch.context() as patch:
        patch.setattr(journal.Journal, "append", measured)
        patch.setattr(writer, "merge", lambda *_: sys.exit())
        with pytest.raises(SystemExit):
            sweep(tmp_path / "whole.h5")
    (log,) = tmp_path.glob("*.journal")
    assert len(set(ends)) == 6  # the table's head and end, and each case's result and row
    for end in ends:
        (folder := tmp_path / str(end)).mkdir()
        (folder / log.name).write_bytes(log.read_bytes()[:end])
        check_is_complete(folder / "whole.h5")


def test_an_interrupt_between_a_case_and_its_row(tmp_path, monkeypatch):
    carry = Ledger.carry

    def interrupted(ledger, case):
        if case.number == 2:
            raise KeyboardInterrupt
        carry(ledger, case)

    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "carry", interrupted)
        with pytest.raises(KeyboardInterrupt):
            sweep(tmp_path / "a.h5")
    check_is_complete(tmp_path / "a.h5")
