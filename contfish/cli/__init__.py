"""The command line: a thin layer over the Python verbs, which ends every run with a status and no traceback.

Nothing slow is imported before Ctrl-C is looked after, and no solver before a command needs it.
"""

import gc
import sys
from collections.abc import Sequence

from contfish.cli import streams
from contfish.cli.interrupts import Interrupts
from contfish.errors import ComputationError, InputError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Without `arguments` it takes those of the process, and its signals."""
    interrupts = Interrupts()
    if arguments is None:
        gc.set_threshold(30_000, 1, 1)  # imports make many objects and no garbage
    try:
        with interrupts.raising():
            streams.prepare()
            from contfish.cli.app import run

            status = run(sys.argv[1:] if arguments is None else arguments)
    except (Exception, KeyboardInterrupt) as error:
        # An interrupt in an import or in compiled code may arrive as any other exception.
        status, message = (INTERRUPTED, "Interrupted.") if interrupts.received else _verdict(error)
        streams.tell(" ".join([message, *getattr(error, "__notes__", ())]))
        return status
    finally:
        interrupts.release(exiting=arguments is None)
        if arguments is None:
            gc.freeze()  # nor need they be searched on the way out
    return status


def _verdict(error: BaseException) -> tuple[int, str]:
    match error:
        case KeyboardInterrupt():
            return INTERRUPTED, "Interrupted."
        case InputError():
            return BAD_INPUT, f"Error: {error}"
        case ComputationError() | OSError():
            return FAILED, f"Error: {error}"
        case MemoryError():
            return FAILED, "Error: there is not enough memory. Try a larger --tolerance or a coarser mesh."
    cause = " ".join(f"{type(error).__name__}: {error}".split())
    return FAILED, f"Error: contfish failed unexpectedly ({cause}). Please report it, with the model and the command."
