"""Read the numbers in a table's cells, with the decimal and thousands marks of any locale."""

import re
import warnings
from collections.abc import Mapping, Sequence

from contfish.errors import InputError, ResultWarning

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
_DECIMAL_MARKS = {",": ".", ";": ","}
"""The decimal mark that goes with a delimiter. Tabs, bars and spaces go with either."""
_WHOLE = re.compile(r"[-+−–]?([0-9]+)")

_DAY, _MONTH = r"(?:0?[1-9]|[12][0-9]|3[01])", r"(?:0?[1-9]|1[0-2])"
_YEAR = r"(?:19|20)[0-9]{2}"
_MONTH_NAME = r"(?:jan|feb|mar|mär|mrz|apr|may|mai|jun|jul|aug|sep|oct|okt|nov|dec|dez)"
_DATE = re.compile(
    rf"""
    (?: {_YEAR} (?P<a> [-/.] ) {_MONTH} (?P=a) {_DAY}
      | (?: {_DAY} (?P<b> [-/.] ) {_MONTH} (?P=b) | {_MONTH} (?P<c> [-/.] ) {_DAY} (?P=c) ) (?: {_YEAR} | [0-9]{{2}} )
      | {_YEAR} - (?: 0[1-9] | 1[0-2] )
      | 0[1-9] [-/] [0-9]++ | [0-9]{{1,4}} [-/] 0[1-9]
      | {_DAY} (?: - | \.?\  ) {_MONTH_NAME} (?: [-\ ] [0-9]{{2,4}} )?
      | {_MONTH_NAME} [-\ ] [0-9]{{2}} )
    (?: [T\ ] [0-9]{{1,2}} : .* )?
    """,
    re.VERBOSE | re.IGNORECASE,
)
_RANGE = re.compile(r"([0-9]++(?:\.[0-9]++)?) ?[-–] ?([0-9]++(?:\.[0-9]++)?)")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def check_unmistakable(cell: str, place: str) -> None:
    """Refuse a cell that would pass for arithmetic, though it likely means something else."""
    if cell.startswith("(") and cell.endswith(")") and cell[1].isdigit() and is_number(bare := cell[1:-1]):
        raise InputError(f"{place}: '{cell}' could be negative. Write -{bare} or {bare}.")
    if _DATE.fullmatch(cell):
        raise InputError(
            f"{place}: '{cell}' looks like a date, which a spreadsheet may have made of a number or a fraction. "
            "Type the number again, or put an expression in brackets."
        )
    if (ends := _RANGE.fullmatch(cell)) and float(ends[1]) < float(ends[2]):
        raise InputError(f"{place}: '{cell}' could be a range. Give each value a row, or put a difference in brackets.")


def spell_numbers(
    rows: Mapping[int, Sequence[str]], columns: Sequence[int], delimiter: str, place: str
) -> dict[str, str]:
    """Return each cell of these columns that is a number, spelled as Python reads it. Rows go by their lines.

    In 1.250 the mark could be for decimals or for thousands. It is what the other cells prove it to be. Where they
    prove nothing, the mark that is usual with the delimiter is for decimals. Otherwise the table is refused.
    """
    spelled: dict[str, str] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    decimal: dict[str, tuple[int, str]] = {}
    thousands: set[str] = set()
    for line, cell in ((line, row[column]) for line, row in rows.items() for column in columns):
        if cell in spelled or not (number := _NUMBER.fullmatch(cell)):
            continue
        spelled[cell] = _plain(number)
        if _DOUBTFUL.fullmatch(cell):
            doubtful.setdefault(number["point"], (line, cell))
        else:
            decimal.setdefault(number["point"], (line, cell))
            thousands.add(number["mark"])
    for mark, (line, cell) in doubtful.items():
        doubt = f"{place}, line {line}: '{cell}' could have a mark for decimals or for thousands"
        advice = f"Write {cell}0 or {cell.replace(mark, '')}."
        if mark in thousands and mark not in decimal:
            spelled |= {c: spelled[c].replace(".", "") for c in spelled if mark in c and _DOUBTFUL.fullmatch(c)}
        elif rival := decimal.get(_OTHER[mark]):
            raise InputError(
                f"{doubt}, since line {rival[0]} has '{rival[1]}'. Use one decimal mark, and no mark for thousands."
            )
        elif mark in decimal and mark not in thousands:
            continue
        elif mark in thousands or mark != _DECIMAL_MARKS.get(delimiter, "."):
            raise InputError(f"{doubt}. {advice}")
        elif any(_looks_grouped([row[column] for row in rows.values()], delimiter) for column in columns):
            raise InputError(f"{doubt}, since smaller numbers beside it have no decimals. {advice}")
        elif delimiter == "\t" and len(columns) > 1:
            warnings.warn(f"{doubt}, and is read as {float(cell.translate(_MINUS))}. {advice}", ResultWarning, 2)
    return spelled


def _looks_grouped(column: Sequence[str], delimiter: str) -> bool:
    """Say whether a column looks like whole numbers with marks for thousands, as 1.500 and 980 do.

    Whatever pads 1.5 to 1.500 would write 980.000, and whatever groups digits would not leave 9800 as it is.
    """
    doubtful = [cell for cell in column if _DOUBTFUL.fullmatch(cell)]
    digits = max((len(whole[1]) for cell in column if (whole := _WHOLE.fullmatch(cell))), default=0)
    padded = any(cell.endswith("0") for cell in doubtful)
    return bool(doubtful) and digits in (2, 3) and (padded or delimiter not in _DECIMAL_MARKS)


def _plain(number: re.Match[str]) -> str:
    sign, grouped, whole, point, fraction, exponent, percent = number.group(
        "sign", "grouped", "whole", "point", "fraction", "exponent", "percent"
    )
    digits = re.sub(r"\D", "", grouped) if grouped else whole
    scale = f"e{exponent}" if exponent else "e-2" if percent else ""
    plain = f"{sign}{digits}.{fraction}{scale}" if point else f"{sign}{digits}{scale}"
    return plain if plain.isascii() else plain.translate(_MINUS)
