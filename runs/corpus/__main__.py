"""Put the questions of the corpus to contfish, and print a verdict on each: python runs/corpus [NAME ...]"""

import argparse
import compileall
import os
import statistics
import sys
from fnmatch import fnmatchcase
from pathlib import Path

from processes import put_apart, unit
from questions import Question, Verdict, read

import contfish as cf
from contfish.cli import streams

SLOW = 20
"""The units of CPU time that a small ODE may take."""


def main() -> int:
    """The exit status is 1 if an answer is wrong."""
    known = read()
    parser = argparse.ArgumentParser("python runs/corpus", description="Set contfish beside known answers.")
    parser.add_argument("names", nargs="*", metavar="NAME", help="a question, a pattern or a verb; all by default")
    parser.add_argument("--limit", type=float, default=100, help="the units of CPU time for each (default: 100)")
    arguments = parser.parse_args()
    chosen: dict[str, Question] = {}
    for name in arguments.names or ["*"]:
        found = {key: question for key, question in known.items() if fnmatchcase(key, name) or question.verb == name}
        if not found:
            parser.error(f"no question or verb is called {name}. See questions.toml.")
        chosen |= found

    # Threads that wait for work would count as CPU time.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1", NUMBA_NUM_THREADS="1")
    compileall.compile_dir(Path(cf.__file__).parent, quiet=1)  # as an install does
    seconds = unit()
    print(f"A unit is {seconds:.2f} s of CPU time.", flush=True)
    verdicts, small = [], []
    for question in chosen.values():
        outcome, taken = put_apart(question, arguments.limit * seconds)
        verdict, units = outcome.verdict, taken / seconds
        if question.is_small_ode:
            small.append(units)
            if verdict is Verdict.RIGHT and units > SLOW:
                verdict = Verdict.SLOW
        verdicts.append(verdict)
        line = f"{question.name:28}{question.verb:15}{verdict:10}{units:6.1f} units  {outcome.remark}".rstrip()
        print(line, *(f"    warning: {warning}" for warning in outcome.warnings), sep="\n", flush=True)
    print(f"Of {len(verdicts)}:", ", ".join(f"{verdicts.count(verdict)} {verdict}" for verdict in Verdict) + ".")
    if small:
        print(f"ODEs of up to ten states: a median of {statistics.median(small):.1f} units, at most {max(small):.1f}.")
    return int(Verdict.WRONG in verdicts)


if __name__ == "__main__":
    streams.prepare()
    sys.exit(main())
