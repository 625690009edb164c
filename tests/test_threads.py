"""Threads give the results that they give alone, and leave the process as they found it."""

import sys
import threading
import time
import uuid
import warnings
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import contfish as cf
from contfish.threads import cores, each, ignoring_warnings, is_abandoned, serial_blas


def together(work, inputs):
    """Each in a thread of its own. They start at once, and take turns often."""
    gate, interval = threading.Barrier(len(inputs)), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(len(inputs)) as pool:
            return list(pool.map(lambda item: (gate.wait(), work(item))[1], inputs))
    finally:
        sys.setswitchinterval(interval)


def test_threads_may_be_the_first_to_trace_a_model():
    """x' = r x (1 − x) − u folds at u = r/4. A new name makes it a model that no cache has."""
    x = f"x{uuid.uuid4().hex}"
    model = cf.Model(parameters={"r": 1, "u": 0.1}, states={x: {"rate": f"r * {x} * (1 - {x}) - u", "guess": 1}})

    def fold(r):
        return cf.trace(model.with_parameters({"r": r}), "u", (0.05, 2)).folds[0].parameters["u"]

    found = together(fold, [1, 2, 3, 4])
    assert found == pytest.approx([0.25, 0.5, 0.75, 1])
    assert found == [fold(r) for r in (1, 2, 3, 4)]


def test_simulations_in_threads_leave_warnings_on():
    model = cf.load("logistic_quota")

    def final(start):
        return cf.simulate(model, {"x": start}, time=5)["x"][-1]

    assert together(final, [0.5, 0.9]) == [final(0.5), final(0.9)]
    with pytest.raises(cf.ResultWarning):  # as the tests' own filter has it
        warnings.warn("still heard", cf.ResultWarning, stacklevel=1)


def test_a_thread_that_ignores_warnings_silences_no_other():
    with pytest.warns(UserWarning, match="heard") as caught, ignoring_warnings(UserWarning):  # noqa: PT031
        warnings.warn("ignored", UserWarning, stacklevel=1)
        together(lambda text: warnings.warn(text, UserWarning, stacklevel=1), ["heard"])
    assert [str(warning.message) for warning in caught] == ["heard"]


def test_blas_gets_its_threads_back_when_the_last_user_leaves():
    def counts():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    first, second = serial_blas(), serial_blas()
    with threadpool_limits(2, "blas"):
        before = counts()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in counts()
        second.__exit__(None, None, None)
        assert counts() == before


def test_independent_work_keeps_its_order_and_the_callers_context(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    gate = threading.Barrier(3, timeout=60)

    def work(item):
        gate.wait()  # passed only if all three run at once
        return item, np.geterr()["divide"], cores()

    with np.errstate(divide="raise"):
        assert each(work, range(3)) == [(0, "raise", 3), (1, "raise", 1), (2, "raise", 1)]  # the caller takes the first
    assert cores() == 3


def test_independent_work_raises_the_error_of_its_first_item(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    second_failed = threading.Event()

    def work(item):
        second_failed.set() if item else second_failed.wait(60)
        raise ValueError(f"item {item}")

    with pytest.raises(ValueError, match="item 0"):
        each(work, range(2))


def test_an_interrupt_stops_the_workers_before_it_is_raised(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    begun, ended = threading.Event(), []

    def work(item):
        if item == 0:
            begun.wait(60)
            raise KeyboardInterrupt
        begun.set()
        deadline = time.monotonic() + 60
        while not is_abandoned() and time.monotonic() < deadline:
            time.sleep(1e-3)
        ended.append((item, is_abandoned()))

    with pytest.raises(KeyboardInterrupt):
        each(work, range(3))
    assert ended == [(1, True)]
