"""Read tables from delimited text, as spreadsheets and scripts in any locale write it."""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from contfish.errors import InputError, folded
from contfish.model.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, MAX_TABLE_BYTES
from contfish.model.numerals import is_number, spell_numbers
from contfish.model.text import read_text

Lines = dict[int, str]
Rows = dict[int, list[str]]

_DELIMITERS = ("\t", ";", "|", ",", " ")
_QUOTED = re.compile(r'(?<![^\n\t;|, ])"(?:[^"]++|"")*+"(?![^\n\t;|, ])')
_BREAK_IN_CELL = "\0"  # No text holds it.
_COMMENT = re.compile(r"\s*+(?:[#%](?!N/A|[A-Z/0]++[!?])|```)")  # A spreadsheet's #N/A or #REF! is no comment.
_UNIT = re.compile(r"[-–]?|\[.*\]")
_HEADING_OF_X = re.compile(r"x\s*+(?:[(\[].*[)\]])?", re.IGNORECASE)
_SUMMARY = re.compile(r"(?:grand )?(?:total|totale|totaal|sum|suma|summe|somme|gesamt|mean|average):?", re.IGNORECASE)
_LINES_TO_SNIFF = 200
_LINES_ABOVE_DATA = 50
_MAX_LINE = 100_000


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
        spelled = self._spelled(columns)
        for line, cell in self._cells(columns):
            if cell not in spelled:
                cause = f"'{cell[:40]}' is not a plain number" if cell else "a number is missing"
                raise InputError(f"{self.place}, line {line}: {cause}. Correct the row or delete it.")
        numbers = [float(spelled[cell]) for _, cell in self._cells(columns)]
        return np.reshape(numbers, (len(self.rows), len(columns)))

    def texts(self) -> Rows:
        """Return the cells by line number, with numbers spelled as in an expression. A gap is ""."""
        for line, cell in self._cells(range(self.width)):
            if cell.startswith("(") and cell.endswith(")") and cell[1].isdigit() and is_number(bare := cell[1:-1]):
                raise InputError(f"{self.place}, line {line}: '{cell}' could be negative. Write -{bare} or {bare}.")
        spelled = self._spelled(range(self.width))
        return {line: [spelled.get(cell, cell) for cell in row] for line, row in self.rows.items()}

    def _cells(self, columns: Sequence[int]) -> Iterator[tuple[int, str]]:
        return ((line, row[column]) for line, row in self.rows.items() for column in columns)

    def _spelled(self, columns: Sequence[int]) -> dict[str, str]:
        # Semicolons go with decimal commas, and other delimiters with decimal points.
        return spell_numbers(self._cells(columns), "," if self.delimiter == ";" else ".", self.place)


def read_sheet(path: Path, place: str) -> Sheet:
    """Read a table of numbers. Blank lines, comments, titles, units, totals and footnotes are passed over."""
    lines, comments, place = _lines(path, place)
    sample = list(islice(lines.values(), _LINES_TO_SNIFF))
    delimiter = max(_DELIMITERS, key=lambda candidate: _numeric_share(sample, candidate))
    rows = _rows(lines, delimiter, place)
    heading = _line_that_names_x(rows)
    start = _start_of_data({n: cells for n, cells in rows.items() if n > heading}, place)
    header = rows.get(heading) or _last_header(rows, start)
    if delimiter == " ":
        # Spaces also lie between the words of a title, and before a unit.
        header = [word for word in header if not word.startswith(("(", "["))]
        header = header if len(header) == len(rows[start]) else []
    header = header or _commented_header(comments.get(start - 1, ""), delimiter, rows[start])
    data = {n: cells for n, cells in rows.items() if n >= start}
    while len(data) > 1 and _is_footer(data[last := next(reversed(data))]):
        del data[last]
    return _sheet(place, delimiter, header, data, max(len(header or rows[start]), 2))


def read_headed_sheet(path: Path, place: str, names: Collection[str] = ()) -> Sheet:
    """Read a table that has a header, and whose cells may be any text, such as expressions.

    The header is the line that holds the most of `names`. A heading that differs from exactly one of them only in
    letter case, or as ρ does from rho, is spelled as that name. Other headings are left for the caller to refuse.
    """
    lines, _, place = _lines(path, place)
    sample, spellings = dict(islice(lines.items(), _LINES_TO_SNIFF)), _Spellings(names)
    candidates = [found for delimiter in _DELIMITERS for found in _headers(sample, delimiter, spellings)]
    if not candidates:
        raise InputError(f"{place}: it has no header. Its first row must name the columns.")
    _, start, delimiter, header = max(candidates, key=lambda candidate: candidate[0])
    rows = _rows({n: line for n, line in lines.items() if n > start}, delimiter, place)
    if start + 1 in rows and all(map(_UNIT.fullmatch, rows[start + 1])):
        del rows[start + 1]
    if not rows:
        raise InputError(f"{place}: it has no rows below its header, on line {start}.")
    if twice := next((name for name, count in Counter(header).items() if name and count > 1), None):
        raise InputError(f"{place}, line {start}: two columns are headed '{twice}'.")
    return _sheet(place, delimiter, header, rows, len(header))


def _lines(path: Path, place: str) -> tuple[Lines, Lines, str]:
    """Return the lines with content and the comments, each by line number, and the start of a message."""
    text = read_text(path, place, MAX_TABLE_BYTES)
    place = f"{place}: {path.name}"
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{place}: it is too long: the limit is {MAX_ROWS:,} lines.")
    if '"' in text:
        text = _QUOTED.sub(lambda cell: cell[0].replace("\n", _BREAK_IN_CELL), text)
    lines, comments, number = {}, {}, 1
    for line in text.split("\n"):
        if len(line) > _MAX_LINE:
            raise InputError(f"{place}, line {number}: it is too long: the limit is {_MAX_LINE:,} characters.")
        if comment := _COMMENT.match(line):
            comments[number] = line[comment.end() :]
        elif line.strip():
            lines[number] = line.replace(_BREAK_IN_CELL, " ")
        number += 1 + line.count(_BREAK_IN_CELL)
    return lines, comments, place


def _rows(lines: Lines, delimiter: str, place: str) -> Rows:
    rows, widest = {}, 0
    for number, line in lines.items():
        if cells := _split(line, delimiter):
            rows[number] = cells
            if len(cells) > widest:
                widest = len(cells)
                _check_size(len(lines), widest, f"{place}, line {number}")
    return rows


def _check_size(height: int, width: int, place: str) -> None:
    if width > MAX_COLUMNS or height * width > MAX_CELLS:
        raise InputError(
            f"{place}: the table is too large: the limits are {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells."
        )


def _sheet(place: str, delimiter: str, header: list[str], rows: Rows, width: int) -> Sheet:
    _check_size(len(rows), width, place)
    for number, cells in rows.items():
        if len(cells) > width:
            raise InputError(
                f"{place}, line {number}: there are {len(cells)} cells where {width} are expected. "
                "With decimal commas, separate the columns by ';'. Put a formula with commas in quotes."
            )
        cells.extend([""] * (width - len(cells)))
    return Sheet(place, delimiter, header, rows, width)


class _Spellings:
    def __init__(self, names: Collection[str]) -> None:
        self.names = frozenset(names)
        self._alike = defaultdict(list)
        for name in self.names:
            self._alike[folded(name)].append(name)

    def of(self, heading: str) -> str:
        alike = self._alike.get(folded(heading), [])
        return alike[0] if len(alike) == 1 else heading


def _headers(
    lines: Lines, delimiter: str, spellings: _Spellings
) -> Iterator[tuple[tuple[int, bool, int, int], int, str, list[str]]]:
    """Yield each line that could be the header, with a rank, its number, the delimiter and the headings."""
    rows = [(number, cells) for number, line in lines.items() if (cells := _split(line, delimiter))]
    for index, (number, cells) in enumerate(rows[:_LINES_ABOVE_DATA]):
        header = [spellings.of(cell) for cell in cells[: MAX_COLUMNS + 1]]
        known = sum(heading in spellings.names for heading in header)
        if (not known and any(map(is_number, header))) or (delimiter == " " and known < len(header)):
            continue
        fits = len(header) == max((len(row) for _, row in rows[index + 1 :]), default=0)
        yield (known, fits, len(header) if fits else 0, -number), number, delimiter, header


def _line_that_names_x(rows: Rows) -> int:
    """Return the line of a header with a column x, or 0. Other columns may be headed by numbers, such as years."""
    found = 0
    for number, cells in islice(rows.items(), _LINES_ABOVE_DATA):
        count = sum(map(is_number, cells))
        if found and count > 1:
            break
        if cells[1:] and any(map(_HEADING_OF_X.fullmatch, cells[:1] if count else cells)):
            found = number
    return found


def _start_of_data(rows: Rows, place: str) -> int:
    """Return the first line of the data, so that a faulty row there is never taken for the header."""
    start = None
    for number, cells in rows.items():
        count = sum(map(is_number, cells))
        if count == 0:
            start = None
        elif count == 1:
            start = start or number
        else:
            return start or number
    raise InputError(f"{place}: it has no row with two numbers, x and a value.")


def _last_header(rows: Rows, start: int) -> list[str]:
    above = [cells for number, cells in rows.items() if number < start and cells[1:]]
    return next((cells for cells in reversed(above) if not all(map(_UNIT.fullmatch, cells))), [])


def _commented_header(comment: str, delimiter: str, first_row: list[str]) -> list[str]:
    """Return the headings in a comment that fits the data, since NumPy writes its header as one."""
    cells = _split(comment, delimiter)
    return cells if len(cells) == len(first_row) else []


def _is_footer(cells: list[str]) -> bool:
    """Say whether a row below the data is a total, or a note such as its source."""
    first = next(filter(None, cells))
    return bool(_SUMMARY.fullmatch(first)) or (first[0].isalpha() and not any(map(is_number, cells)))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numeric_share(lines: Sequence[str], delimiter: str) -> float:
    """Return the share of the text that this delimiter splits into numbers."""
    rows = [cells for line in lines if len(cells := _split(line, delimiter)) > 1]
    numbers = [cell for cells in rows for cell in cells[:MAX_COLUMNS] if is_number(cell)]
    # "0,5 100" is 0.5 and 100. Those who put spaces between thousands do not put commas between columns.
    digits = sum(len(cell) for cell in numbers if delimiter != "," or " " not in cell)
    return digits / max(sum(map(len, lines)), 1)
