"""A sweep as text for a console."""

from collections import Counter

from rich.console import Group, RenderableType
from rich.text import Text

from contfish.records import BranchRecord
from contfish.records.cases import cases
from contfish.views import draws
from contfish.views.export import columns
from contfish.views.export.formats import cell_text
from contfish.views.text.grid import Column, TextTable

MOST_MESSAGES = 20
_STATISTICS = {"mean": "mean", "sd": "sd", "5%": "q05", "median": "q50", "95%": "q95", "cases": "count"}


def tally(record: BranchRecord) -> str:
    counts = Counter(case.status for case in cases(record))
    total = counts.total()
    return f"{total} case{'' if total == 1 else 's'}: " + ", ".join(f"{n} {status}" for status, n in counts.items())


def summary(record: BranchRecord) -> RenderableType:
    """A row for each case, with as many of its values as there is room for, and then what went wrong.

    Of draws, it is the statistics of each column instead.
    """
    listed, table = cases(record), columns.table([record], "cases")
    values = list(dict.fromkeys(name for case in listed for name in case.values))
    optional = {*values[2:], *record.origin.settings.get("carried", ())}
    shown = [
        Column(name, [cell_text(cell, 8) for cell in cells], columns.is_numeric(cells), optional=name in optional)
        for name, cells in table.items()
        if name not in ("message", "result.message")
    ]
    notes = [f"Case {case.name}: {case.message}" for case in listed if case.message]
    if len(notes) > MOST_MESSAGES:
        notes[MOST_MESSAGES:] = [f"{len(notes) - MOST_MESSAGES} more cases have a message; export lists them all."]
    return Group(
        Text(f"Sweep {record.label} of {tally(record)}", "bold"),
        _statistics(record) if draws.are_draws(record) else TextTable(shown),
        *([Text(), *map(Text, notes)] if notes else []),
    )


def _statistics(record: BranchRecord) -> TextTable:
    carried = record.origin.settings.get("carried", ())
    rows = {name: row for name, row in draws.summary(record).items() if name not in carried}
    numbers = [Column(title, [cell_text(row[key], 6) for row in rows.values()]) for title, key in _STATISTICS.items()]
    return TextTable([Column("column", list(rows), numeric=False), *numbers])
