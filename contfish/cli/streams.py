"""Standard output and standard error, whatever their encoding and whether or not anyone still reads them."""

import codecs
import io
import os
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from contfish.errors import ComputationError
from contfish.escapes import spelled_out
from contfish.progress import listening

_SIGNS = {"→": "->", "…": "...", "−": "-", "–": "-", "·": "*", "×": "*", "∂": "d", "≤": "<=", "≥": ">=", "∞": "inf"}


def prepare() -> None:
    """Spell out what a stream's encoding lacks, as `rho` for ρ."""
    codecs.register_error("contfish.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="contfish.spell")


def write(text: str, end: str = "\n", styled: bool = False) -> None:
    """Write a result. A reader that has left, as `head` does, is no reason to stop.

    Escapes are spelled out, unless the text is `styled` and they are all our own.
    """
    try:
        _send(sys.stdout, (text if styled else spelled_out(text)) + end)
    except BrokenPipeError:
        pass
    except OSError as error:
        raise ComputationError(f"cannot write to standard output: {error.strerror}.") from error


def tell(text: str, end: str = "\n") -> None:
    """Write a message, if standard error can take it."""
    with suppress(OSError):
        _send(sys.stderr, spelled_out(text) + end)


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


@contextmanager
def progress_line() -> Iterator[Callable[[str], None] | None]:
    """Yield what moves a progress bar. Without a terminal, yield None."""
    with listening(is_terminal(sys.stderr)) as show:
        yield show


def _send(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        # What is left in the buffer would fail again, and noisily, when Python exits.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelling, error.object[error.start : error.end])), error.end


def _spelling(character: str) -> str:
    match unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split():
        case ["GREEK", case, "LETTER", letter]:
            return letter.lower() if case == "SMALL" else letter.capitalize()
    return _SIGNS.get(character) or character.encode("ascii", "backslashreplace").decode()
