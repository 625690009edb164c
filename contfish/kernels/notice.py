"""A line on the terminal when numba has to compile the solvers' loops, so that the user knows why a first run waits."""

import sys
from functools import cache

from numba.core import event

NOTICE = "contfish is compiling its solvers for this machine. That takes up to a minute, once after each install."


class _Notice(event.Listener):
    def __init__(self) -> None:
        self._given = False

    def on_start(self, compilation: event.Event) -> None:
        own = compilation.data["dispatcher"].py_func.__module__.startswith("contfish.")
        if own and not self._given and sys.stderr and sys.stderr.isatty():
            self._given = True
            print(NOTICE, file=sys.stderr, flush=True)

    def on_end(self, compilation: event.Event) -> None:
        pass


@cache
def announce_compiling() -> None:
    """Announce numba's compiling from now on. Loops that are read from its cache are not announced."""
    event.register("numba:compile", _Notice())
