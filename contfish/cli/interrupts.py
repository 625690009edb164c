"""Turn Ctrl-C and SIGTERM into a KeyboardInterrupt that cannot get lost."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

REPEAT_SECONDS = 0.2


class Interrupts:
    """Finalizers and the compiler's callbacks swallow exceptions, so an interrupt is repeated until it tells."""

    def __init__(self) -> None:
        self.received = False
        self._over = False
        self._handlers: dict[int, Any] = {}
        self._report_unraisable = sys.unraisablehook
        self._released = threading.Event()
        self._repeater = threading.Thread(target=self._repeat, daemon=True)

    @contextmanager
    def raising(self) -> Iterator[None]:
        """Signals raise within the block. After it they do nothing, until `release`."""
        try:
            if threading.current_thread() is threading.main_thread():
                self._handlers[signal.SIGINT] = signal.signal(signal.SIGINT, self._interrupt)
                # By way of SIGINT, which the store defers while it replaces a file.
                self._handlers[signal.SIGTERM] = signal.signal(signal.SIGTERM, lambda *_: _thread.interrupt_main())
                sys.unraisablehook = self._unraisable
            yield
        finally:
            self._over = True

    def release(self, exiting: bool) -> None:
        """Put the earlier handlers back, unless the process is `exiting` and has nothing left to interrupt."""
        self._released.set()
        if self._repeater.is_alive():
            self._repeater.join()
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_IGN if exiting else handler)
        if not exiting:
            sys.unraisablehook = self._report_unraisable

    def _interrupt(self, *_: object) -> None:
        if self._over:
            return
        if not self.received:
            self.received = True
            self._repeater.start()
        if not _is_cleaning_up():
            raise KeyboardInterrupt

    def _repeat(self) -> None:
        while not self._released.wait(REPEAT_SECONDS):
            _thread.interrupt_main()

    def _unraisable(self, report: Any) -> None:
        """Objects that an interrupt left half built fail in their finalizers, which is no news."""
        if not self.received:
            self._report_unraisable(report)


def _is_cleaning_up() -> bool:
    """Whether an interrupt is on its way out, and what runs now is saving the results."""
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None
