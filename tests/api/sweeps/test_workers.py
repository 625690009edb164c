"""Sweeps in other processes: local ones, and those of a real Dask cluster on this machine."""

import os
import socket
import time

import pytest
from distributed import LocalCluster

import contfish as cf
from contfish.api.sweeps import workers

QUOTA = cf.load("logistic_quota")


@pytest.fixture(params=["processes", "dask"])
def place(request):
    if request.param == "processes":
        yield {"workers": 2}
        return
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        yield {"scheduler": cluster.scheduler_address}


def test_two_workers_share_the_cases_and_a_lost_one_runs_again(place, tmp_path):
    def case(model):
        """None goes on until two processes have met. The third then kills its own, once."""
        (tmp_path / f"{os.getpid()}.worker").touch()
        deadline = time.monotonic() + 200
        while len(list(tmp_path.glob("*.worker"))) < 2 and time.monotonic() < deadline:
            time.sleep(0.02)
        rate = model.parameters["r"]
        if rate == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return {"worker": os.getpid(), "inverse": 1 / rate}, cf.steady_states(model) if rate == 1 else None

    with pytest.warns(cf.ResultWarning, match="1 of 5 cases have no result"):
        found = cf.sweep(case, QUOTA, over={"r": [2, 4, 3, 0, 1]}, file=tmp_path / "a.h5", **place)
    assert (tmp_path / "died").exists()
    assert list(found["status"]) == ["done", "done", "done", "failed", "done"]
    assert found["inverse"][2] == 1 / 3
    # What the lost worker had finished may be lost with it, so that the other gives every result.
    working = {int(file.stem) for file in tmp_path.glob("*.worker")}
    assert len(working) >= 2
    assert os.getpid() not in working
    assert {case.values["worker"] for case in found if case.values} <= working
    (states,) = found.results(4)
    assert sorted(state["x"] for state in states) == pytest.approx([0.5 - 0.1**0.5, 0.5 + 0.1**0.5])


def test_a_case_that_always_kills_its_worker_is_given_up(monkeypatch):
    monkeypatch.setattr(workers, "ATTEMPTS", 2)
    with pytest.warns(cf.ResultWarning, match="its worker died each time"):
        found = cf.sweep(lambda model: model.parameters["r"] or os._exit(1), QUOTA, over={"r": [0, 1]}, workers=1)
    assert list(found["status"]) == ["lost", "done"]


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(cf.ComputationError, match=f"none answers at {address}"):
            cf.sweep(cf.steady_states, QUOTA, over={"r": [1]}, scheduler=address)
