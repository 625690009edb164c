"""Find the columns of measured data by their headings: the value by its name, and the coordinates by their axes."""

import re
from collections.abc import Sequence

from contfish.errors import InputError

_AXES = {
    "x": (
        "lon",
        "long",
        "lng",
        "londd",
        "longitude",
        "longitud",
        "länge",
        "längengrad",
        "east",
        "easting",
        "rechtswert",
    ),
    "y": ("lat", "latdd", "latitude", "latitud", "breite", "breitengrad", "north", "northing", "hochwert"),
    "z": ("depth", "elevation", "height", "altitude"),
}
_ALONE = {
    "x": re.compile(r"x(?:[ _.](?:[ck]?m|coord))?|lon|long|longitude|easting", re.IGNORECASE),
    "t": re.compile(r"t|time|years?|yr|months?|weeks?|days?|periods?", re.IGNORECASE),
}
_COMPASS = {"x": "e", "y": "n"}
_WORD = re.compile(r"[A-Z]+(?![a-zäöü])|[A-Z]?[a-zäöü]+")


def bare(heading: str) -> str:
    """Return a heading without the unit that may follow it in brackets."""
    return re.split(r"[(\[]", heading, maxsplit=1)[0].rstrip()


def names_axis(heading: str, axis: str = "x") -> bool:
    """Say whether a heading is that of the first coordinate, even with no y beside it, or that of time."""
    return _ALONE[axis].fullmatch(bare(heading)) is not None


def find(name: str, header: Sequence[str]) -> int | None:
    """Return the one column with this heading. Letter case counts only where two differ in it alone."""
    for alike in (str, str.casefold):
        if len(found := [i for i, heading in enumerate(header) if alike(bare(heading)) == alike(name)]) == 1:
            return found[0]
    return None


def find_axes(axes: Sequence[str], header: Sequence[str], value: str | None) -> dict[str, int]:
    """Return the column of each axis that a heading names, as `x`, `Longitude`, `POINT_X` or `utm_easting` do.

    The plainest of these forms counts. The column that is headed `value` is no coordinate.
    """
    own = None if value is None else find(value, header)
    words = {i: [w.casefold() for w in _WORD.findall(bare(heading))] for i, heading in enumerate(header) if i != own}
    found = {}
    for axis in axes:
        names = {axis, *_AXES[axis]}
        whole = [i for i, parts in words.items() if len(parts) == 1 and parts[0] in names]
        within = [i for i, parts in words.items() if names.intersection(parts)]
        exact = find(axis, header)
        if len(columns := [exact] if exact is not None else whole or within) == 1:
            found[axis] = columns[0]
    if len(set(found.values())) < len(found):
        return {}
    # A lone N is more often a number of animals than a northing.
    compass = {axis: i for axis, letter in _COMPASS.items() for i, parts in words.items() if parts[-1:] == [letter]}
    return found or (compass if len(compass) == 2 and "y" in axes else {})


def missing(name: str, header: Sequence[str], place: str) -> InputError:
    return InputError(
        f"{place}: of several columns ({', '.join(filter(None, header))}), exactly one must be headed '{name}'."
    )
