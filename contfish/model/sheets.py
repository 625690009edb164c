"""Read columns of numbers from delimited text, as spreadsheets and scripts in any locale write it."""

import csv
import re
from collections.abc import Mapping, Sequence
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
        values = [float(cell.replace(",", ".").replace("−", "-")) for _, cell in cells]
        return np.reshape(values, (len(self.rows), len(columns)))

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
    """Read a file's cells. Blank lines, `#` comments, and titles above the header are passed over."""
    lines = dict(enumerate(read_text(path, place).split("\n"), start=1))
    place = f"{place}: {path.name}"
    comments = {number: _COMMENT.sub("", line) for number, line in lines.items() if _COMMENT.match(line)}
    lines = {number: line for number, line in lines.items() if line.strip() and number not in comments}
    try:
        sample = list(lines.values())[:_LINES_TO_SNIFF]
        delimiter = max(_DELIMITERS, key=lambda candidate: _numeric_share(sample, candidate))
        rows = {number: cells for number, line in lines.items() if (cells := _split(line, delimiter))}
        start = _start_of_data(rows, place)
        header = _header(rows, start) or _commented_header(comments.get(start - 1, ""), delimiter, rows[start])
    except csv.Error as error:
        raise InputError(f"{place}: it cannot be read as CSV: {error}.") from None
    width = max(len(header or rows[start]), 2)
    data = {number: cells + [""] * (width - len(cells)) for number, cells in rows.items() if number >= start}
    for number, cells in data.items():
        if len(cells) > width:
            raise InputError(
                f"{place}, line {number}: there are {len(cells)} cells where {width} are expected. "
                "With decimal commas, separate the columns by ';'."
            )
    return Sheet(place, delimiter, header, data, width)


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
