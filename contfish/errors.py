"""What can go wrong, in the three ways that a caller must tell apart."""

import difflib
import unicodedata
from collections.abc import Iterable

from contfish.escapes import spelled_out


class _Message(Exception):
    """An error whose text is made safe for a terminal, since it may quote a user's file."""

    def __str__(self) -> str:
        return spelled_out(super().__str__())


class InputError(_Message, ValueError):
    """A model, an argument or a file is at fault. The message names the place and the cause."""


class ComputationError(_Message, RuntimeError):
    """The input is sound, but no result that can be trusted was reached."""


class ResultWarning(_Message, UserWarning):
    """A result stands, with a reservation: a missed tolerance, or a search that met its limit."""


def missed(subject: str, error: float, tolerance: float) -> tuple[str, ...]:
    """The warning that an estimated error misses the tolerance, as NaN does; or none."""
    text = f"{subject} misses the tolerance {tolerance:g}, with an estimated error of {error:.1e}."
    return () if error <= tolerance else (text,)


def cause_of(error: Exception, place: str) -> str:
    """An error's message as a clause of another one, which names the `place` itself."""
    return str(error).removeprefix(f"{place}: ").removeprefix(f"{place}, ").removesuffix(".")


def folded(name: str) -> str:
    """Return what a name shares with its other spellings, as `rho` does with `Rho` and `ρ`."""
    letters = unicodedata.normalize("NFKC", name).casefold()
    if letters.isascii():
        return letters
    spelled = (unicodedata.name(letter, "").partition("GREEK SMALL LETTER ")[2] or letter for letter in letters)
    return "".join(spelled).lower().replace("lamda", "lambda")


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known word nearest to `word`, or "" if none is near."""
    by_case = {folded(name): name for name in known}
    near = difflib.get_close_matches(folded(word), by_case, n=1)
    return f" Did you mean '{by_case[near[0]]}'?" if near else ""
