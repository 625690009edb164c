"""Run the benchmarks, and print the table of docs/speed.md: python runs/benchmarks [NAME ...]"""

import argparse
import importlib
import time
from pathlib import Path

from timing import Row, note

FOLDER = Path(__file__).parent
HEADER = Row("Job", "contfish", "Against", "It took", "Ratio")


def benchmarks() -> dict[str, str]:
    """The module of each name: those that have rows. They are not imported, since some are slow to."""
    files = sorted(file for file in FOLDER.rglob("*.py") if "\ndef rows(" in file.read_text(encoding="utf-8"))
    return {file.stem: ".".join(file.relative_to(FOLDER).with_suffix("").parts) for file in files}


def main() -> None:
    known = benchmarks()
    parser = argparse.ArgumentParser("python runs/benchmarks", description="Time contfish beside its peers.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)}; all by default")
    parser.add_argument("--tiny", action="store_true", help="only see that contfish's side runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}. Choose from {', '.join(known)}.")
    print("|", " | ".join(HEADER), "|\n" + "|---" * len(HEADER) + "|", flush=True)
    for name in arguments.names or known:
        start = time.monotonic()
        for row in importlib.import_module(known[name]).rows(arguments.tiny):
            print("|", " | ".join(row), "|", flush=True)
        note(f"{name} took {time.monotonic() - start:.0f} s.")


if __name__ == "__main__":
    main()
