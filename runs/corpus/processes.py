"""Questions put in processes of their own, and the CPU time that they take."""

import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from multiprocessing.connection import Connection

import psutil
from questions import Outcome, Question, Verdict, put

_IMPORTS = "import numpy, scipy.sparse.linalg, numba, h5py, time; print(time.process_time())"


def unit() -> float:
    """The CPU seconds of a process that imports the libraries: the median of three."""
    return statistics.median(float(subprocess.check_output([sys.executable, "-c", _IMPORTS])) for _ in range(3))


def put_apart(question: Question, limit: float) -> tuple[Outcome, float]:
    """The outcome, and the CPU seconds from the start of the process, which is ended if they pass `limit`.

    It has an empty cache of models, so the time holds the derivation and the compiling, as a user's first run does.
    """
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
        process = context.Process(target=_report, args=(question, cache, sender))
        process.start()
        sender.close()
        watched, seconds = psutil.Process(process.pid), 0.0
        try:
            while not receiver.poll(0.2):
                if (seconds := sum(watched.cpu_times()[:2])) > limit:
                    return Outcome(Verdict.NO_ANSWER, "stopped at the limit on CPU time"), seconds
            return receiver.recv()
        except (EOFError, BrokenPipeError, psutil.NoSuchProcess):
            return Outcome(Verdict.NO_ANSWER, "its process died"), seconds
        finally:
            process.kill()
            process.join()


def _report(question: Question, cache: str, sender: Connection) -> None:
    os.environ["CONTFISH_CACHE"] = cache
    sender.send((put(question), time.process_time()))
