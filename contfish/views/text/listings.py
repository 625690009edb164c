"""One line for each of many things: the catalogue's models, or a file's results."""

from collections import Counter
from collections.abc import Mapping, Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from contfish.records import BranchKind, BranchRecord, End, PathRecord, Record
from contfish.records.grid import as_stored
from contfish.views.text.cases import tally
from contfish.views.text.grid import GAP, Column


def entry(record: Record) -> dict[str, str]:
    model, record = record.origin.model, as_stored(record)
    summary = _of_path(record) if isinstance(record, PathRecord) else _of_branch(record)
    return {"label": record.label, "kind": record.kind, "model": model.name if model else "", "summary": summary}


def table(entries: Sequence[Mapping[str, str]]) -> RenderableType:
    """The entries under their keys, each on one line however long its last cell is."""
    columns = [Column(key, [each[key] for each in entries], numeric=False) for key in entries[0]]
    rows = zip(*(column.padded() for column in columns), strict=True)
    return Group(*(Text(GAP.join(row).rstrip(), "" if i else "bold") for i, row in enumerate(rows)))


def _of_branch(record: BranchRecord) -> str:
    if record.kind == BranchKind.SWEEP:
        return tally(record)
    count = len(record.points)
    parts = [f"{count} point{'' if count == 1 else 's'}"]
    if record.points:
        parts += [f"{n} from {record.column(n).min():.6g} to {record.column(n).max():.6g}" for n in record.varied]
    parts += [f"{number} {kind}" for kind, number in Counter(event.kind for event in record.events).items()]
    if End.INTERRUPTED in record.ends:
        parts.append("interrupted")
    return ", ".join(parts)


def _of_path(record: PathRecord) -> str:
    parts = [f"to {record.target.label}"] if record.target and record.target.label else []
    if not record.reached:
        parts.append("not reached")
    elif record.has_value:
        parts.append(f"value {record.value:.8g}")
    return ", ".join(parts) or record.reason
