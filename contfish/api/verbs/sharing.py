"""The verbs that take results elsewhere: `export`, `diff` and `report`."""

import math
import os
from collections.abc import Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from contfish.api.inputs.stored import records_of
from contfish.api.inputs.times import Times, checked_times
from contfish.errors import InputError, suggestion
from contfish.records import PathRecord, Record
from contfish.views.export import destination, paraview

if TYPE_CHECKING:
    from contfish.views.comparison import Difference

File = str | os.PathLike[str]

_FORMATS = {"csv": "csv", "json": "json", "latex": "latex", "tex": "latex", "vtu": "vtu", "pvd": "pvd"}


def export(
    results: Any,
    file: File | None = None,
    *,
    format: str | None = None,
    table: str | None = None,
    columns: Sequence[str] | None = None,
    digits: int | None = None,
    times: Times = None,
) -> str:
    """Give results as a table, as JSON, or as files for ParaView.

    Parameters
    ----------
    results
        A result, "FILE.h5[:LABEL]", or a list of these.
    file
        Where to write them. Its extension gives the format.
    format
        `csv`, `json`, `latex`, `vtu` for one steady state, or `pvd` for a path, a cycle or many steady states.
    table
        `points`, `events`, `profiles`, `shore`, `eigenvalues`, `paths`, `series`, `grid` or `cases`. JSON holds
        everything, unless a table or columns are named.
    columns
        Only these, in this order.
    digits
        How many are significant. By default all, and 6 in LaTeX.
    times
        Those at which paths are reported, with the total of each flow from each time to the next.

    Returns
    -------
    str
        The text that the file holds.

    Examples
    --------
    >>> import contfish as cf
    >>> path = cf.simulate(cf.load("logistic_quota"), time=2)
    >>> cf.export(path, times=[0, 2], columns=["t", "h.total"], digits=3).split()[:2]
    ['t,h.total', '0,0.3']
    """
    format = export_format(file, format)
    if digits is not None and (isinstance(digits, bool) or not isinstance(digits, Integral) or not 1 <= digits <= 17):
        raise InputError(f"digits: expected a whole number from 1 to 17, not {digits!r}.")
    names = [columns] if isinstance(columns, str) else columns
    records = _at_times(records_of(results, "export"), checked_times(times))
    table = table or ("series" if times is not None and format in ("csv", "latex") else None)
    if format not in paraview.FORMATS:
        text = _exported(records, format, table, names, digits)
    elif table is not None or digits is not None:
        raise InputError(f"a .{format} file has neither tables nor digits. Choose its quantities as columns.")
    elif format == "vtu":
        text = paraview.grid(records, names)
    elif file is None:
        raise InputError("a .pvd file lists other files, so it cannot be printed. Give it a name.")
    else:
        text = paraview.collection(records, names, file)
    if file is not None:
        # Without the mark, Excel would read Greek names in the system's own encoding.
        destination.write(
            file, text.encode("utf-8-sig" if format == "csv" and not text.isascii() else "utf-8"), "table"
        )
    return text


def export_format(file: File | None, format: str | None = None) -> str:
    """The format that is meant, once it is known that the file can be written."""
    if file is not None:
        destination.check(file, "table", ".csv, .json or .tex")
    word = format or ("csv" if file is None else destination.extension(file))
    if word.lower() not in _FORMATS:
        advice = suggestion(word, _FORMATS) or " There are: csv, json, latex, vtu, pvd."
        endings = "end it in .csv, .json or .tex, or for ParaView in .vtu or .pvd."
        raise InputError(f"unknown format '{word}'.{advice}" if format else f"{file}: {endings}")
    return _FORMATS[word.lower()]


def diff(first: Any, second: Any, *, tolerance: float | None = None, absolute: float = 1e-12) -> "list[Difference]":
    """Find where two results, or two files of them, differ: in events, ends, stability, steady states and values.

    Parameters
    ----------
    first, second
        Each is a result, "FILE.h5[:LABEL]", or a list of these.
    tolerance
        The relative gap within which numbers agree. By default, the sum of the results' own tolerances.
    absolute
        Numbers this close always agree.

    Returns
    -------
    list
        Each difference has a `place`, a `name`, the `first` and `second` values, and their `relative` gap.

    Examples
    --------
    >>> import contfish as cf
    >>> model = cf.load("logistic_quota")
    >>> cf.diff(cf.steady_states(model), cf.steady_states(model))
    []
    """
    from contfish.views.comparison import differences
    from contfish.views.text.summaries import leading

    for name, bound in (("tolerance", 0 if tolerance is None else tolerance), ("absolute", absolute)):
        if isinstance(bound, bool) or not isinstance(bound, Real) or not 0 <= float(bound) < math.inf:
            raise InputError(f"{name}: expected a finite number from 0 up, not {bound!r}.")
    ours, theirs = (leading(records_of(side, "diff", arrays=False, cases=False)) for side in (first, second))
    return differences(_distinct(ours), _distinct(theirs), tolerance, absolute)


def report(results: Any, file: File, *, title: str | None = None) -> None:
    """Write one HTML page that needs no network: models, diagrams whose points can be clicked, and tables.

    Parameters
    ----------
    results
        A result, "FILE.h5[:LABEL]", or a list of these.
    file
        The page, whose name ends in .html.
    title
        Its heading. By default, the file's name.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import contfish as cf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cf.report(cf.steady_states(cf.load("logistic_quota")), page := pathlib.Path(folder, "quota.html"))
    ...     "logistic_quota" in page.read_text(encoding="utf-8")
    True
    """
    from contfish.api.problems.census import census
    from contfish.api.verbs.statements import statement
    from contfish.views.report.page import page

    destination.check(file, "report", ".html")
    if destination.extension(file) not in ("html", "htm"):
        raise InputError(f"{file}: a report is a web page. End its name in .html.")
    records = _distinct(records_of(results, "report", cases=False))
    destination.write(file, page(records, title or Path(file).stem, statement, census).encode(), "report")


def _at_times(records: Sequence[Record], times: list[float] | None) -> list[Record]:
    """Each path at these times, or else at those that were asked for when it was computed."""
    from contfish.api.results.paths import TimeSeries

    def shown(record: Record) -> Record:
        if not (isinstance(record, PathRecord) and record.series):
            return record
        return TimeSeries(record)._course.table(times) if times else TimeSeries(record)._shown

    if times and not any(isinstance(record, PathRecord) and record.series for record in records):
        raise InputError("times: these results hold no path or simulation.")
    return [shown(record) for record in records]


def _exported(
    records: Sequence[Record], format: str, name: str | None, names: Sequence[str] | None, digits: int | None
) -> str:
    from contfish.views import documents
    from contfish.views.export import columns, formats

    if format == "json" and name is None and not names:
        if digits:
            raise InputError("digits: JSON of whole results is exact. Name a table to round it.")
        return formats.as_json({"results": [documents.whole(record) for record in records]})
    name = name or columns.default(records, brief=format == "latex")
    table = columns.table(records, name)
    if names:
        table = columns.chosen(table, names)
    elif format == "latex" and name in ("points", "events", "paths", "cases"):
        table = columns.essentials(table, records)
    if format == "json":
        return formats.as_json({name: formats.as_rows(table, digits)})
    return (formats.as_csv if format == "csv" else formats.as_latex)(table, digits)


def _distinct(records: Sequence[Record]) -> list[Record]:
    """Results of several runs or files may share a label. The later ones then get a count, as in b1-2."""
    found: dict[str, Record] = {}
    for record in records:
        labels = (record.label if count == 1 else f"{record.label}-{count}" for count in range(1, len(records) + 2))
        label = next(label for label in labels if label not in found)
        found[label] = record if label == record.label else record.labelled(label)
    return list(found.values())
