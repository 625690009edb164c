"""Labels of results, such as b3: letters for the sort of result, and a count from 1."""

import re
from collections.abc import Iterable

LABEL = re.compile(r"([a-z]+)([1-9][0-9]{0,8})")


def split_label(label: str) -> tuple[str, int]:
    """Return the letters and the number, by which labels are sorted."""
    match = LABEL.fullmatch(label)
    if match is None:
        raise ValueError(f"{label!r} is not a label")
    return match[1], int(match[2])


def next_label(prefix: str, taken: Iterable[str]) -> str:
    """Return the label after the highest that starts with `prefix`."""
    numbers = (number for letters, number in map(split_label, taken) if letters == prefix)
    return f"{prefix}{max(numbers, default=0) + 1}"
