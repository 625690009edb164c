"""A best path on an interval shares the cores, and nothing of it shows how many there were."""

import sys
import threading

import numba
import numpy as np
import pytest

import contfish as cf

START = {"P": "0.8 + 0.3 * cos(pi * x)"}


@pytest.fixture
def lake():
    """It has a clean and a turbid saddle point."""
    return cf.Model(extends=cf.load("shallow_lake"), domain={"x": [0, 1]}, states={"P": {"diffusion": 0.5}})


def solved(monkeypatch, cores, model, start, **options):
    """The threads take turns often."""
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", cores)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        return cf.optimal_path(model, start, **options)
    finally:
        sys.setswitchinterval(interval)


def assert_identical(first, second):
    for a, b in zip(first.candidates, second.candidates, strict=True):
        for name in ("label", "reason", "warnings", "value", "error", "sample_error", "share", "checks", "names"):
            assert getattr(a, name) == getattr(b, name)
        assert (a.target.label, a.target.beaten) == (b.target.label, b.target.beaten)
        np.testing.assert_equal(*([path.profiles, *(path[name] for name in path.names)] for path in (a, b)))


def test_the_paths_are_the_same_on_any_number_of_cores_and_only_the_caller_reports(monkeypatch, lake):
    speakers = set()
    alone = solved(monkeypatch, 1, lake, START)
    shared = solved(monkeypatch, 4, lake, START, progress=lambda text: speakers.add(threading.get_ident()))
    assert len({path.target.label for path in alone.candidates}) > 1
    assert_identical(alone, shared)
    assert speakers == {threading.get_ident()}


@pytest.mark.slow
def test_the_coastal_paths_are_the_same_on_any_number_of_cores(monkeypatch):
    alone, *shared = (solved(monkeypatch, cores, cf.load("coastal_bistable"), {"v": 0.7}) for cores in (1, 2, 5))
    for each in shared:
        assert_identical(alone, each)


def test_an_interrupt_leaves_no_thread_running_and_stores_what_was_found(monkeypatch, lake, tmp_path):
    def interrupt(text):
        """The second part of the rival begins once a first path has been checked."""
        if "searching directly" in text:
            raise KeyboardInterrupt

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        solved(monkeypatch, 2, lake, START, progress=interrupt, file=tmp_path / "lake.h5")
    assert set(threading.enumerate()) <= before
    with cf.open(tmp_path / "lake.h5") as stored:
        assert stored["p1"].reached
        assert stored["p1"].target.label.startswith("s1/")
