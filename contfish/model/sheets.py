"""Read tables from delimited text, as spreadsheets and scripts in any locale write it."""

import csv
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from contfish.errors import InputError
from contfish.model.text import read_text

_DELIMITERS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[-+−]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+−]?[0-9]+)?")
_COULD_BE_THOUSANDS = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_COMMENT = re.compile(r"^\s*#(?!N/A|[A-Z/0]+[!?])")  # A spreadsheet's #N/A or #REF! is no comment.
_LINES_TO_SNIFF = 200


@dataclass(frozen=True)
class Sheet:
    place: str
    delimiter: str
    header: Sequence[str]
    """One heading per column, or none at all."""
    rows: Mapping[int, Sequence[str]]
    """The cells of the data, by line number."""
    width: int

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """Return these columns as an array with one row per line."""
        cells = [(line, row[column]) for line, row in self.rows.items() for column in columns]
        for line, cell in cells:
            if not _NUMBER.fullmatch(cell):
                cause = f"'{cell}' is not a plain number" if cell else "a number is missing"
                raise InputError(f"{self.place}, line {line}: {cause}. Correct the row or delete it.")
        self._check_decimal_mark(cells)
        return np.reshape([float(_plain(cell)) for _, cell in cells], (len(self.rows), len(columns)))

    def texts(self) -> dict[int, list[str]]:
        """Return the cells by line number, with numbers spelled as in an expression. A gap is ""."""
        self._check_decimal_mark([(n, cell) for n, row in self.rows.items() for cell in row if _NUMBER.fullmatch(cell)])
        return {n: [_plain(cell) if _NUMBER.fullmatch(cell) else cell for cell in row] for n, row in self.rows.items()}

    def _check_decimal_mark(self, cells: Sequence[tuple[int, str]]) -> None:
        """Refuse to guess whether a point or a comma marks decimals or thousands."""
        points = [(line, cell) for line, cell in cells if "." in cell]
        commas = [(line, cell) for line, cell in cells if "," in cell]
        if points and commas:
            raise InputError(
                f"{self.place}, line {commas[0][0]}: '{commas[0][1]}' has a comma, but '{points[0][1]}' on "
                f"line {points[0][0]} has a point. Use one decimal mark, and no mark for thousands."
            )
        # Semicolons go with decimal commas, and other delimiters with decimal points.
        unusual = points if self.delimiter == ";" else commas
        if unusual and all(_COULD_BE_THOUSANDS.fullmatch(cell) for _, cell in unusual):
            line, cell = unusual[0]
            whole, fraction = re.split("[.,]", cell)
            raise InputError(
                f"{self.place}, line {line}: '{cell}' could have a mark for decimals or for thousands. "
                f"Write {cell}0 or {whole}{fraction}."
            )


def read_sheet(path: Path, place: str) -> Sheet:
    """Read a table of numbers. Blank lines, `#` comments, and titles above the header are passed over."""
    lines, comments = _lines(path, place)
    place = f"{place}: {path.name}"
    try:
        sample = list(lines.values())[:_LINES_TO_SNIFF]
        delimiter = max(_DELIMITERS, key=lambda candidate: _numeric_share(sample, candidate))
        rows = {number: cells for number, line in lines.items() if (cells := _split(line, delimiter))}
        start = _start_of_data(rows, place)
        header = _header(rows, start) or _commented_header(comments.get(start - 1, ""), delimiter, rows[start])
    except csv.Error as error:
        raise InputError(f"{place}: it cannot be read as CSV: {error}.") from None
    return _sheet(place, delimiter, header, {n: cells for n, cells in rows.items() if n >= start}, rows[start])


def read_headed_sheet(path: Path, place: str, names: Collection[str] = ()) -> Sheet:
    """Read a table that has a header, and whose cells may be any text, such as expressions.

    The header is the line that holds the most of `names`. A heading that differs from exactly one of them in
    letter case alone is spelled as that name. Other headings are left for the caller to refuse.
    """
    lines, _ = _lines(path, place)
    place = f"{place}: {path.name}"
    sample = dict(list(lines.items())[:_LINES_TO_SNIFF])
    try:
        candidates = [found for delimiter in _DELIMITERS for found in _headers(sample, delimiter, names)]
        if not candidates:
            raise InputError(f"{place}: it has no header. Its first row must name the columns.")
        _, start, delimiter, header = max(candidates, key=lambda candidate: candidate[0])
        rows = {n: cells for n, line in lines.items() if n > start and (cells := _split(line, delimiter))}
    except csv.Error as error:
        raise InputError(f"{place}: it cannot be read as CSV: {error}.") from None
    if not rows:
        raise InputError(f"{place}: it has no rows below its header, on line {start}.")
    if twice := next((name for name in header if name and header.count(name) > 1), None):
        raise InputError(f"{place}, line {start}: two columns are headed '{twice}'.")
    return _sheet(place, delimiter, header, rows, header)


def _lines(path: Path, place: str) -> tuple[dict[int, str], dict[int, str]]:
    """Return the lines with content and the comments, each by line number."""
    lines = dict(enumerate(read_text(path, place).split("\n"), start=1))
    comments = {number: _COMMENT.sub("", line) for number, line in lines.items() if _COMMENT.match(line)}
    return {number: line for number, line in lines.items() if line.strip() and number not in comments}, comments


def _sheet(place: str, delimiter: str, header: list[str], rows: Mapping[int, list[str]], first: list[str]) -> Sheet:
    width = len(header) if header is first else max(len(header or first), 2)
    for number, cells in rows.items():
        if len(cells) > width:
            raise InputError(
                f"{place}, line {number}: there are {len(cells)} cells where {width} are expected. "
                "With decimal commas, separate the columns by ';'. Put a formula with commas in quotes."
            )
    return Sheet(place, delimiter, header, {n: cells + [""] * (width - len(cells)) for n, cells in rows.items()}, width)


def _headers(
    lines: Mapping[int, str], delimiter: str, names: Collection[str]
) -> list[tuple[tuple[int, bool, int, int], int, str, list[str]]]:
    """Return each line that could be the header, with a rank, its number, the delimiter and the headings."""
    rows = [(number, cells) for number, line in lines.items() if (cells := _split(line, delimiter))]
    found = []
    for index, (number, cells) in enumerate(rows[:50]):
        header = [_spelled(cell, names) for cell in cells]
        known = sum(heading in names for heading in header)
        if (not known and any(map(_NUMBER.fullmatch, header))) or (delimiter == " " and known < len(header)):
            continue
        fits = len(header) == max((len(row) for _, row in rows[index + 1 :]), default=0)
        found.append(((known, fits, len(header) if fits else 0, -number), number, delimiter, header))
    return found


def _spelled(heading: str, names: Collection[str]) -> str:
    alike = [name for name in names if name.casefold() == heading.casefold()]
    return alike[0] if len(alike) == 1 else heading


def _plain(number: str) -> str:
    return number.replace(",", ".").replace("−", "-")


def _start_of_data(rows: Mapping[int, list[str]], place: str) -> int:
    """Return the first line of the data, so that a faulty row there is never taken for the header."""
    start = None
    for number, cells in rows.items():
        count = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        if count == 0 or cells[0] == "x":
            start = None
        elif count == 1:
            start = start or number
        else:
            return start or number
    raise InputError(f"{place}: it has no row with two numbers, x and a value.")


def _header(rows: Mapping[int, list[str]], start: int) -> list[str]:
    return next((cells for number, cells in reversed(list(rows.items())) if number < start and cells[1:]), [])


def _commented_header(comment: str, delimiter: str, first_row: list[str]) -> list[str]:
    """Return the headings in a comment that fits the data, since NumPy writes its header as one."""
    cells = _split(comment, delimiter)
    return cells if len(cells) == len(first_row) else []


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numeric_share(lines: Sequence[str], delimiter: str) -> float:
    """Return the share of the text that this delimiter splits into numbers."""
    rows = [cells for line in lines if len(cells := _split(line, delimiter)) > 1]
    digits = sum(len(cell) for cells in rows for cell in cells if _NUMBER.fullmatch(cell))
    return digits / max(sum(map(len, lines)), 1)
