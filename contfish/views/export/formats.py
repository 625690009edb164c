"""A table as CSV, JSON or LaTeX. In each of them a user's text stays text."""

import csv
import io
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from contfish.views.export import latex
from contfish.views.export.columns import Cell, Table, is_numeric

_FORMULA_SIGNS = tuple("=+-@＝＋－＠")


def cell_text(cell: Cell, digits: int | None = None) -> str:
    """A cell as text. Without `digits`, a number has as many as are needed to read it back exactly."""
    if isinstance(cell, str | int):
        return str(cell)
    if cell is None or math.isnan(cell):
        return ""
    return repr(cell + 0.0) if digits is None else f"{cell + 0.0:.{digits}g}"  # Adding 0 turns -0 into 0.


def as_csv(table: Table, digits: int | None = None) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def guarded(cell: Cell) -> str:
        is_formula = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_SIGNS)
        return "'" * is_formula + " ".join(cell_text(cell, digits).splitlines())

    text = io.StringIO()
    rows = [list(table), *zip(*table.values(), strict=True)]
    csv.writer(text, lineterminator="\n").writerows([guarded(cell) for cell in row] for row in rows)
    return text.getvalue()


def strict(data: Any) -> Any:
    """The data as strict JSON can hold it: with no NumPy type, and with None for a number that is not finite."""
    match data:
        case Mapping():
            return {key: strict(entry) for key, entry in data.items()}
        case list() | tuple():
            return [strict(entry) for entry in data]
        case np.generic() | np.ndarray():
            return strict(data.tolist())
        case float() if not math.isfinite(data):
            return None
    return data


def as_json(document: Any) -> str:
    return json.dumps(strict(document), indent=1, allow_nan=False) + "\n"


def as_rows(table: Table, digits: int | None = None) -> list[dict[str, Cell]]:
    def rounded(cell: Cell) -> Cell:
        return float(f"{cell:.{digits}g}") if digits and isinstance(cell, float) else cell

    return [dict(zip(table, map(rounded, row), strict=True)) for row in zip(*table.values(), strict=True)]


def as_latex(table: Table, digits: int | None = None) -> str:
    """A `tabular` that needs no package."""
    columns = [[latex.text(name), *latex.column(name, cells, digits or 6)] for name, cells in table.items()]
    alignment = "".join("r" if is_numeric(cells) else "l" for cells in table.values())
    heading, *body = (" & ".join(row) + r" \\" for row in zip(*columns, strict=True))
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", heading, r"\hline", *body, r"\hline", r"\end{tabular}"]
    return "\n".join(lines) + "\n"
