"""Read the times at which a path is to be reported."""

from collections.abc import Iterable
from typing import Any

from contfish.api.inputs import arguments
from contfish.errors import InputError

Times = Iterable[float] | float | None

MOST_TIMES = 100_000


def read_times(times: Any, place: str = "times") -> list[float]:
    """A number or several, in any order. None of them lies before the start."""
    if isinstance(times, str):
        raise InputError(f"{place}: expected numbers, as in range(21), not {times!r}.")
    times = times.tolist() if hasattr(times, "tolist") else times
    found: list[float] = []
    for time in times if isinstance(times, Iterable) else [times]:
        if (number := arguments.number(time, place)) < 0:
            raise InputError(f"{place}: a path begins at t = 0, so there is nothing at {number:g}.")
        if len(found) == MOST_TIMES:
            raise InputError(f"{place}: there may be at most {MOST_TIMES:,}.")
        found.append(number)
    if not found:
        raise InputError(f"{place}: give at least one.")
    return found


def checked_times(times: Times) -> list[float] | None:
    """Rising, and each once."""
    return None if times is None else sorted(set(read_times(times)))


def times_setting(times: Times) -> dict[str, list[float]]:
    """The entry for the requested times among a result's stored settings."""
    return {"times": checked} if (checked := checked_times(times)) else {}
