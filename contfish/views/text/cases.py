"""A sweep as text for a console."""

from collections import Counter

from rich.console import Group, RenderableType
from rich.text import Text

from contfish.records import BranchRecord
from contfish.records.cases import cases
from contfish.views.export import columns
from contfish.views.export.formats import cell_text
from contfish.views.text.grid import Column, TextTable

MOST_MESSAGES = 20


def tally(record: BranchRecord) -> str:
    counts = Counter(case.status for case in cases(record))
    total = counts.total()
    return f"{total} case{'' if total == 1 else 's'}: " + ", ".join(f"{n} {status}" for status, n in counts.items())


def summary(record: BranchRecord) -> RenderableType:
    """A row for each case, with as many of its values as there is room for, and then what went wrong."""
    listed, table = cases(record), columns.table([record], "cases")
    values = list(dict.fromkeys(name for case in listed for name in case.values))
    shown = [
        Column(name, [cell_text(cell, 8) for cell in cells], columns.is_numeric(cells), optional=name in values[2:])
        for name, cells in table.items()
        if name not in ("message", "result.message")
    ]
    notes = [f"Case {case.name}: {case.message}" for case in listed if case.message]
    if len(notes) > MOST_MESSAGES:
        notes[MOST_MESSAGES:] = [f"{len(notes) - MOST_MESSAGES} more cases have a message; export lists them all."]
    return Group(
        Text(f"Sweep {record.label} of {tally(record)}", "bold"),
        TextTable(shown),
        *([Text(), *map(Text, notes)] if notes else []),
    )
