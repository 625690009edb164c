"""Set the values and the work of the catalogue and the corpus beside their record: python runs/record [NAME ...]

The record guards a change that should alter no result. The exit status is 1 if a value has moved. After a change that
is meant to alter them, `--write` records them anew.
"""

import argparse
import json
import sys
import time
import warnings
from collections.abc import Callable
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from counting import COUNTED, counting

import contfish as cf
from contfish.model.reading.documents import catalogue_files

sys.path.append(str(Path(__file__).parents[1] / "corpus"))
import questions

RECORD = Path(__file__).with_name("record.json")
STEADY_TOLERANCE = 1e-5
MORE_WORK = 1.1
"""A job that takes this many times its recorded Jacobians or residuals is pointed out."""

Job = tuple[Callable[[], list[float]], float]
"""What gives the values, and their relative tolerance."""


def steady_values(name: str) -> list[float]:
    """Each steady state's largest value of each state, in rising order."""
    found = cf.steady_states(model := cf.load(name))
    fields = [name for name in model.spec.states if name not in model.spec.totals]
    return sorted(float(np.max(state[field])) for state in found for field in fields)


def answer_values(question: questions.Question) -> list[float]:
    answer = questions.ask(question)
    quantities = (np.ravel(questions.quantity(answer, each)) for each in question.right)
    return [float(number) for each in quantities if each.dtype.kind in "fib" for number in each]


def jobs() -> dict[str, Job]:
    steady = {f"catalogue/{name}": (partial(steady_values, name), STEADY_TOLERANCE) for name in catalogue_files()}
    asked = {f"corpus/{name}": (partial(answer_values, q), q.tolerance) for name, q in questions.read().items()}
    return steady | asked


def measured(job: Callable[[], list[float]]) -> dict[str, Any]:
    """A job that is refused has no values."""
    with counting() as calls, warnings.catch_warnings(action="ignore"):
        try:
            values: list[float] | None = [float(f"{value:.10g}") for value in job()]
        except (cf.InputError, cf.ComputationError):
            values = None
    return {"values": values} | {name: calls[name] for name in COUNTED}


def has_moved(new: list[float] | None, old: list[float] | None, tolerance: float) -> bool:
    """Each may be off by the tolerance, to either side. Values near 0 are judged by the largest."""
    if new is None or old is None or len(new) != len(old):
        return new != old
    floor = 1e-3 * tolerance * np.abs(old).max(initial=0)
    return not np.allclose(new, old, rtol=2 * tolerance, atol=floor, equal_nan=True)


def main() -> int:
    parser = argparse.ArgumentParser("python runs/record", description="Set results beside their record.")
    parser.add_argument("names", nargs="*", metavar="NAME", help="a job or a pattern, such as 'corpus/*'")
    parser.add_argument("--write", action="store_true", help="record these jobs anew")
    arguments = parser.parse_args()
    record, moved = json.loads(RECORD.read_text(encoding="utf-8")), 0
    for name, (job, tolerance) in jobs().items():
        if not any(fnmatchcase(name, pattern) for pattern in arguments.names or ["*"]):
            continue
        start = time.process_time()
        new = measured(job)
        old = record.get(name, new)
        remarks = [f"more {kind}s" for kind in COUNTED if new[kind] > MORE_WORK * old[kind]]
        if has_moved(new["values"], old["values"], tolerance):
            moved += 1
            remarks.append(f"MOVED from {old['values']} to {new['values']}")
        work = "".join(f"{old[kind]:8} →{new[kind]:7} {kind}s" for kind in COUNTED)
        print(f"{name:40}{time.process_time() - start:6.1f} s{work}  {', '.join(remarks)}".rstrip(), flush=True)
        if arguments.write:
            record[name] = new
            lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in sorted(record.items()))
            RECORD.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")
    return int(moved > 0 and not arguments.write)


if __name__ == "__main__":
    sys.exit(main())
