"""Read a table of cases from a file, as a spreadsheet, R or pandas saved it."""

import math
import os
import re
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path

from contfish.errors import InputError, ResultWarning
from contfish.tables.delimited import Rows
from contfish.tables.gaps import is_gap
from contfish.tables.numerals import is_number
from contfish.tables.sheets import Sheet, read_headed_sheet

_TOTAL = re.compile(r"(?:grand )?(?:totals?|totale|totaal|sum|suma|summe|somme|gesamt)(?: ?[(:].*)?", re.IGNORECASE)
_FOOTNOTE = re.compile(r"\*.*|[^\W\d][\w ]+: .*")
_REMARKS = re.compile(r"(?:note|remark|comment|description|source|reference)s?", re.IGNORECASE)
_MARK_OF_TEXT = re.compile(r"^'(?=[-+=@])")  # as spreadsheets mark text that looks like a formula


def read_case_file(file: Path, known: Collection[str], labels: Sequence[str]) -> dict[str, dict[str, str]]:
    """Return each row's cells by heading, under the row's place in the file. A gap is "".

    `known` are the names that a case may set, and `labels` the headings of a column that names the cases.
    """
    sheet = read_headed_sheet(file, "cases", known, labels)
    header = [*sheet.header]
    # R and pandas write the names of rows, or else their numbers, in a first column that has no heading.
    if not header[0] and labels and not set(header) & set(labels) and not _has_row_numbers(sheet):
        header[0] = labels[0]
    remarks = [heading for heading in header if heading not in known and _REMARKS.fullmatch(heading)]
    naming = [column for column, heading in enumerate(header) if heading in ("", *labels, *remarks)]
    carried = [column for column, heading in enumerate(header) if heading not in known and column not in naming]
    texts = [
        column for column in carried if not all(is_number(r[column]) or is_gap(r[column]) for r in sheet.rows.values())
    ]
    rows = {}
    for line, cells in _without_footer(sheet.texts([*naming, *texts]), naming, sheet.place).items():
        if any(cell and not heading for heading, cell in zip(header[1:], cells[1:], strict=True)):
            raise InputError(f"{sheet.place}, line {line}: a cell has no heading above it.")
        rows[f"{sheet.place}, line {line}"] = {
            heading: _MARK_OF_TEXT.sub("", cell)
            if heading in labels or column in texts
            else _input(cell, known, file.parent)
            for column, (heading, cell) in enumerate(zip(header, cells, strict=True))
            if heading and heading not in remarks
        }
    return rows


def _input(cell: str, known: Collection[str], folder: Path) -> str:
    """What a cell sets, or "" for a gap. A profile that it names is sought beside the table."""
    cell = cell.removeprefix("'")
    if cell.startswith("@"):
        return f"@{folder / os.path.expanduser(cell[1:])}"
    # A spreadsheet's #N/A is a formula that failed, and N/A may be a quotient.
    is_meant = cell.startswith("#") or all(name in known for name in cell.split("/"))
    return "" if is_gap(cell) and not is_meant else cell


def _has_row_numbers(sheet: Sheet) -> bool:
    firsts = [cells[0] for cells in sheet.rows.values()]
    return any(firsts == [str(start + index) for index in range(len(firsts))] for start in (0, 1))


def _without_footer(rows: Rows, naming: Collection[int], place: str) -> Rows:
    """Pass over totals and footnotes at the table's end, and say so."""
    footer = []
    while len(rows) > 1:
        line, cells = rows.popitem()
        is_footnote = _FOOTNOTE.fullmatch(cells[0]) and not any(cells[1:])
        if not is_footnote and not _is_total(cells, rows, naming):
            rows[line] = cells
            break
        footer.append(f"line {line} ('{next(filter(None, cells))[:40]}')")
    if footer:
        passed = " and ".join(reversed(footer))
        warnings.warn(f"{place}: passed over {passed}, as a total or a note and no case.", ResultWarning, stacklevel=2)
    return rows


def _is_total(cells: Sequence[str], above: Rows, naming: Collection[int]) -> bool:
    """Whether a row holds totals. It must hold the sum of a column, since a case may be named "total" too."""
    label = next((column for column, cell in enumerate(cells) if _TOTAL.fullmatch(cell)), None)
    if label is None or label not in naming:
        return label is not None and not any(cells[:label])
    sums = (
        (_number(cell), [number for row in above.values() if (number := _number(row[column]))])
        for column, cell in enumerate(cells)
        if column not in naming
    )
    return any(len(terms) > 1 and math.isclose(total, sum(terms), rel_tol=5e-3) for total, terms in sums)


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return 0.0
