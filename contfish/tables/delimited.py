"""Delimited text as lines and rows of cells, with its comments set apart."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from contfish.errors import InputError
from contfish.tables.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, MAX_TABLE_BYTES
from contfish.tables.text import read_text

Rows = dict[int, list[str]]
"""Cells, by line number."""

DELIMITERS = ("\t", ";", "|", ",", " ")

_QUOTED = re.compile(r'(?<![^\n\t;|, ])"(?:[^"]++|"")*+"(?![^\n\t;|, ])')
_BREAK_IN_CELL = "\0"  # No text holds it.
_COMMENT = re.compile(r"\s*+(?:[#%](?!N/A|[A-Z/0]++[!?])|```)")  # A spreadsheet's #N/A or #REF! is no comment.
_MAX_LINE = 100_000


@dataclass(frozen=True)
class Lines:
    """The lines of a table's file, by their numbers."""

    place: str
    """The start of a message about the file."""
    content: Mapping[int, str]
    comments: Mapping[int, str]
    """Those that begin with # or %, and the fences of a code block."""

    @classmethod
    def read(cls, path: Path, place: str) -> Self:
        text = read_text(path, place, MAX_TABLE_BYTES)
        place = f"{place}: {path.name}"
        if text.count("\n") > MAX_ROWS:
            raise InputError(f"{place}: it is too long: the limit is {MAX_ROWS:,} lines.")
        if '"' in text:
            text = _QUOTED.sub(lambda cell: cell[0].replace("\n", _BREAK_IN_CELL), text)
        content, comments, number = {}, {}, 1
        for line in text.split("\n"):
            if len(line) > _MAX_LINE:
                raise InputError(f"{place}, line {number}: it is too long: the limit is {_MAX_LINE:,} characters.")
            if _COMMENT.match(line):
                comments[number] = line.replace(_BREAK_IN_CELL, " ").strip()
            elif line.strip():
                content[number] = line.replace(_BREAK_IN_CELL, " ")
            number += 1 + line.count(_BREAK_IN_CELL)
        return cls(place, content, comments)

    def rows(self, delimiter: str) -> Rows:
        """Return the cells of each line of content that has any."""
        rows, widest = {}, 0
        for number, line in self.content.items():
            if cells := split(line, delimiter):
                rows[number] = cells
                if len(cells) > widest:
                    widest = len(cells)
                    check_size(len(self.content), widest, f"{self.place}, line {number}")
        return rows


def split(line: str, delimiter: str) -> list[str]:
    """Return a line's cells, without their quotes and without the empty ones at its end."""
    if delimiter == " ":
        line = " ".join(line.split())
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def check_size(height: int, width: int, place: str) -> None:
    if width > MAX_COLUMNS or height * width > MAX_CELLS:
        raise InputError(
            f"{place}: the table is too large: the limits are {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells."
        )
