"""Find the header and the data of a table, as spreadsheets and scripts in any locale write it."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from contfish.errors import InputError, folded
from contfish.tables.delimited import DELIMITERS, Lines, Rows, check_size, split
from contfish.tables.gaps import is_gap
from contfish.tables.headings import bare, find, find_axes, names_axis
from contfish.tables.limits import MAX_COLUMNS
from contfish.tables.numerals import check_unmistakable, is_number, spell_numbers

_UNIT = re.compile(r"[-–]?|\[.*\]")
_NUMBERED = re.compile(r"#[0-9]+\w?")
_REMARK = re.compile(r"[#%]+\s+[^\s0-9].*|##.*|%%.*")
_SUMMARY = re.compile(
    r"(?:grand |sub-?)?(?:totals?|totale|totaal|sum|suma|summe|somme|gesamt|mean|average|avg|mittelwert|moyenne|median)"
    r"(?: ?[(:].*)?",
    re.IGNORECASE,
)
_STATISTIC = re.compile(r"(?:min|minimum|max|maximum|sd|se|std|stdev|count|n)[.:]?", re.IGNORECASE)
_LINES_TO_SNIFF = 200
_LINES_ABOVE_DATA = 50


@dataclass(frozen=True)
class Sheet:
    """A table's cells as text, in rows of equal width."""

    place: str
    delimiter: str
    header: Sequence[str]
    """One heading per column, or none at all."""
    rows: Mapping[int, Sequence[str]]
    """The cells of the data, by line number."""
    width: int

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """Return these columns as an array with one row per line. A gap in the last of them is NaN."""
        spelled = spell_numbers(self.rows, columns, self.delimiter, self.place)
        for line, row in self.rows.items():
            for column in columns:
                if row[column] not in spelled and not (column == columns[-1] and is_gap(row[column])):
                    raise self.no_number(line, column)
        numbers = [float(spelled.get(row[column], "nan")) for row in self.rows.values() for column in columns]
        return np.reshape(numbers, (len(self.rows), len(columns)))

    def no_number(self, line: int, column: int) -> InputError:
        cell = self.rows[line][column]
        cause = f"'{cell[:40]}' is not a plain number" if cell else "a number is missing"
        return InputError(f"{self.place}, line {line}: {cause}. Correct the row or delete it.")

    def texts(self, as_typed: Collection[int] = ()) -> Rows:
        """Return the cells by line number. Numbers are spelled as in an expression, but in the columns `as_typed`."""
        columns = [column for column in range(self.width) if column not in as_typed]
        for line, row in self.rows.items():
            for column in columns:
                check_unmistakable(row[column], f"{self.place}, line {line}")
        spelled = spell_numbers(self.rows, columns, self.delimiter, self.place)
        return {
            line: [cell if column in as_typed else spelled.get(cell, cell) for column, cell in enumerate(row)]
            for line, row in self.rows.items()
        }


def measured_sheet(lines: Lines, value: str | None) -> Sheet:
    """Return a table of coordinates and `value`, without its comments, titles, units, totals and footnotes."""
    delimiter = _delimiter(lines)
    rows = lines.rows(delimiter)
    if not (heading := _line_that_names_x(rows)):
        start = _start_of_data(rows, lines.place)
        above = (n for n in reversed(rows) if n < start and rows[n][1:] and not all(map(_UNIT.fullmatch, rows[n])))
        heading = next(above, 0)
    header = rows.get(heading, [])
    if delimiter == " ":  # spaces also lie before a unit
        header = [word for word in header if not word.startswith(("(", "["))]
    rows = {n: cells for n, cells in rows.items() if n > heading}
    if _has_names_first(header, value):
        rows = _with_marked_rows(rows, lines, delimiter, heading, len(header))
    start = _start_of_data(rows, lines.place)
    data = _without_footer({n: cells for n, cells in rows.items() if n >= start})
    header = _with_row_names(header, heading, data, lines)
    if delimiter == " " and len(header) != len(rows[start]):  # those were the words of a title
        header = []
    header = header or _commented_header(lines.comments.get(start - 1, ""), delimiter, rows[start])
    return _sheet(lines.place, delimiter, header, data, max(len(header or rows[start]), 2))


def read_headed_sheet(path: Path, place: str, names: Collection[str] = (), labels: Collection[str] = ()) -> Sheet:
    """Read a table that has a header, and whose cells may be any text, such as expressions.

    The header is the line that holds the most of `names` and `labels`, which head columns that name the rows. A heading
    that differs from exactly one of them only in letter case, by a unit in brackets, or as ρ does from rho, is spelled
    as that one. Other headings are left for the caller to refuse.
    """
    lines, spellings = Lines.read(path, place), _Spellings([*names, *labels])
    sample = dict(islice(lines.content.items(), _LINES_TO_SNIFF))
    candidates = [found for delimiter in DELIMITERS for found in _headers(sample, delimiter, spellings)]
    if not candidates:
        raise InputError(f"{lines.place}: it has no header. Its first row must name the columns.")
    _, start, delimiter, header = max(candidates, key=lambda candidate: candidate[0])
    rows = {n: cells for n, cells in lines.rows(delimiter).items() if n > start}
    if start + 1 in rows and all(map(_UNIT.fullmatch, rows[start + 1])):
        del rows[start + 1]
    if header[0] in ("", *labels):
        rows = _with_marked_rows(rows, lines, delimiter, start, len(header))
    if not rows:
        raise InputError(f"{lines.place}: it has no rows below its header, on line {start}.")
    if twice := next((name for name, count in Counter(header).items() if name and count > 1), None):
        raise InputError(f"{lines.place}, line {start}: two columns are headed '{twice}'.")
    header = _with_row_names(header, start, rows, lines)
    return _sheet(lines.place, delimiter, header, rows, len(header))


def _sheet(place: str, delimiter: str, header: list[str], rows: Rows, width: int) -> Sheet:
    check_size(len(rows), width, place)
    for number, cells in rows.items():
        if len(cells) > width:
            raise InputError(
                f"{place}, line {number}: there are {len(cells)} cells where {width} are expected. Give each column a "
                "heading. With decimal commas, separate the columns by ';'. Put a formula with commas in quotes."
            )
        cells.extend([""] * (width - len(cells)))
    return Sheet(place, delimiter, header, rows, width)


def _with_marked_rows(rows: Rows, lines: Lines, delimiter: str, heading: int, width: int) -> Rows:
    """Add the rows that look like comments because their names, in the first column, begin with #, as in #2.

    A mark that a space and a word follow begins a comment. Any other line that would fit as a row is ambiguous.
    """
    marked = {}
    among_numbers = any(is_number(cells[0]) for cells in rows.values())  # then #2 may be row 2, commented out
    for number, line in lines.comments.items():
        cells = split(line, delimiter) if number > heading else []
        if not 1 < len(cells) <= width or not any(map(is_number, cells[1:])) or _REMARK.fullmatch(line):
            continue
        if _NUMBERED.fullmatch(cells[0]) and delimiter != " " and not among_numbers:
            marked[number] = cells
        elif len(cells) == width and cells[0][1:]:
            raise InputError(
                f"{lines.place}, line {number}: it could be a comment, or the row named '{cells[0][:40]}'. "
                "Put the name in quotes, or begin a comment with '##'."
            )
    return dict(sorted((rows | marked).items())) if marked else rows


def _has_names_first(header: list[str], value: str | None) -> bool:
    """Say whether the first column names the rows, being neither a coordinate nor the value."""
    axes = find_axes("xyz", header, value)
    return len(header) > 2 and ("x" in axes or not header[0]) and 0 not in (*axes.values(), find(value or "x", header))


def _with_row_names(header: list[str], heading: int, rows: Rows, lines: Lines) -> list[str]:
    """Give an empty heading to the row names of R's `write.table`, which are in quotes and have none."""
    if header and max(map(len, rows.values())) == len(header) + 1:
        quoted = all(lines.content.get(number, "").lstrip().startswith('"') for number in (heading, *rows))
        # In a file that quotes its numbers too, the first column's quotes mean nothing.
        if quoted and any(lines.content[n].count('"') < 2 * len(cells) for n, cells in rows.items()):
            return ["", *header]
    return header


class _Spellings:
    def __init__(self, names: Collection[str]) -> None:
        self.names = frozenset(names)
        self._alike = defaultdict(list)
        for name in self.names:
            self._alike[folded(name)].append(name)

    def of(self, heading: str) -> str:
        name = heading if "%" in heading else bare(heading)  # under r (%), the number 80 is not r
        alike = [name] if name in self.names else self._alike.get(folded(name), [])
        return alike[0] if len(alike) == 1 else heading


def _headers(
    lines: Mapping[int, str], delimiter: str, spellings: _Spellings
) -> Iterator[tuple[tuple[int, bool, int, int], int, str, list[str]]]:
    """Yield each line that could be the header, with a rank, its number, the delimiter and the headings."""
    rows = [(number, cells) for number, line in lines.items() if (cells := split(line, delimiter))]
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
        has_axes = len(cells) > 2 * count + 2 and len(find_axes("xy", cells, None)) == 2
        if has_axes or (cells[1:] and any(map(names_axis, cells[:1] if count else cells))):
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


def _commented_header(comment: str, delimiter: str, first_row: list[str]) -> list[str]:
    """Return the headings in a comment that fits the data, since NumPy writes its header as one."""
    cells = split(comment.lstrip("#%"), delimiter)
    return cells if len(cells) == len(first_row) else []


def _without_footer(rows: Rows) -> Rows:
    """Leave out the totals and the notes below the data. A site may be named SD or Max, unless it is beside a total."""
    labels = {}
    for number in islice(reversed(rows), len(rows) - 1):
        first = next(filter(None, rows[number]))
        is_note = (first[0].isalpha() or first[0] in "*©") and not any(map(is_number, rows[number]))
        if not (is_note or _SUMMARY.fullmatch(first) or _STATISTIC.fullmatch(first)):
            break
        labels[number] = "" if is_note else first
    has_total = any(map(_SUMMARY.fullmatch, labels.values()))
    footer = {number for number, label in labels.items() if has_total or not label}
    return {number: cells for number, cells in rows.items() if number not in footer}


def _delimiter(lines: Lines) -> str:
    """Return the delimiter that splits the most of the text into numbers."""
    numbered = (line for line in lines.comments.values() if _NUMBERED.match(line))
    sample = [*islice(lines.content.values(), _LINES_TO_SNIFF), *islice(numbered, _LINES_TO_SNIFF)]
    best = max(DELIMITERS, key=lambda candidate: _numeric_fraction(sample, candidate))
    # Spaces include tabs, and so gain the number in a name such as "Bay 2". They win only if they part numbers.
    parted = (cell.split() for line in sample for cell in split(line, "\t") if not is_number(cell))
    parts_numbers = any(words[1:] and all(map(is_number, words)) for words in parted)
    return "\t" if best == " " and _numeric_fraction(sample, "\t") and not parts_numbers else best


def _numeric_fraction(lines: Sequence[str], delimiter: str) -> float:
    """Return the fraction of the text that this delimiter splits into numbers."""
    rows = [cells for line in lines if len(cells := split(line, delimiter)) > 1]
    numbers = [cell for cells in rows for cell in cells[:MAX_COLUMNS] if is_number(cell)]
    # "0,5 100" is 0.5 and 100. Those who put spaces between thousands do not put commas between columns.
    digits = sum(len(cell) for cell in numbers if delimiter != "," or " " not in cell)
    return digits / max(sum(map(len, lines)), 1)
