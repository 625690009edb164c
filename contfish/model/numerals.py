"""Read the numbers in a table's cells, with the decimal and thousands marks of any locale."""

import re
from collections.abc import Iterable

from contfish.errors import InputError

_SPACES = " \u00a0\u2009\u202f'’"
_NUMBER = re.compile(
    rf"""
    (?P<sign> [-+−–]? )
    (?: (?P<grouped> [1-9][0-9]{{0,2}} (?P<group> [{_SPACES}] ) [0-9]{{3}} (?: (?P=group) [0-9]{{3}} )*+
                   | [1-9][0-9]{{0,2}} (?P<mark> [.,] ) [0-9]{{3}} (?= [.,] ) (?: (?P=mark) [0-9]{{3}} )*+ )
        (?! (?P=mark) )
      | (?P<whole> [0-9]++ | (?= [.,][0-9] ) ) )
    (?: (?P<point> [.,] ) (?P<fraction> [0-9]*+ ) )?
    (?: [eEdD] (?P<exponent> [-+−–]?[0-9]++ ) | \s? (?P<percent> % ) )?
    """,
    re.VERBOSE,
)
_DOUBTFUL = re.compile(r"[-+−–]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_MINUS = str.maketrans("−–", "--")
_OTHER = {".": ",", ",": "."}


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def spell_numbers(cells: Iterable[tuple[int, str]], usual: str, place: str) -> dict[str, str]:
    """Return each of these cells that is a number, spelled as Python reads it. A cell comes with its line.

    In 1.250 the mark could be for decimals or for thousands. It is what the other cells prove it to be, and
    where they prove nothing, the `usual` mark is for decimals. Otherwise the table is refused.
    """
    spelled: dict[str, str] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    decimal: dict[str, tuple[int, str]] = {}
    thousands: set[str] = set()
    for line, cell in cells:
        if cell in spelled or not (number := _NUMBER.fullmatch(cell)):
            continue
        spelled[cell] = _plain(number)
        if _DOUBTFUL.fullmatch(cell):
            doubtful.setdefault(number["point"], (line, cell))
        else:
            decimal.setdefault(number["point"], (line, cell))
            thousands.add(number["mark"])
    for mark, (line, cell) in doubtful.items():
        if mark in thousands and mark not in decimal:
            spelled |= {c: spelled[c].replace(".", "") for c in spelled if mark in c and _DOUBTFUL.fullmatch(c)}
        elif rival := decimal.get(_OTHER[mark]):
            raise InputError(
                f"{place}, line {line}: '{cell}' could have a mark for decimals or for thousands, since line "
                f"{rival[0]} has '{rival[1]}'. Use one decimal mark, and no mark for thousands."
            )
        elif mark in thousands or (mark != usual and mark not in decimal):
            raise InputError(
                f"{place}, line {line}: '{cell}' could have a mark for decimals or for thousands. "
                f"Write {cell}0 or {cell.replace(mark, '')}."
            )
    return spelled


def _plain(number: re.Match[str]) -> str:
    sign, grouped, whole, point, fraction, exponent, percent = number.group(
        "sign", "grouped", "whole", "point", "fraction", "exponent", "percent"
    )
    digits = re.sub(r"\D", "", grouped) if grouped else whole
    scale = f"e{exponent}" if exponent else "e-2" if percent else ""
    plain = f"{sign}{digits}.{fraction}{scale}" if point else f"{sign}{digits}{scale}"
    return plain if plain.isascii() else plain.translate(_MINUS)
