"""The commands that take results elsewhere: export, diff and report."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import contfish as cf
from contfish.api.inputs.stored import Reference
from contfish.cli import options, streams, values
from contfish.cli.options import argument, option
from contfish.cli.output import figures, print_blocks, print_document

MOST_DIFFERENCES = 60

Results = Annotated[list[str], argument("FILE.h5[:LABEL]...", "Files, results (b1) or points (b1/pt14).")]


def export(
    results: Results,
    file: Annotated[
        str | None, option("-o", "FILE", "A .csv, .json, .tex, .vtu or .pvd. By default, it is printed.")
    ] = None,
    format: Annotated[str | None, option("--format", "csv|json|latex|vtu", "By default that of -o, or csv.")] = None,
    table: Annotated[
        str | None,
        option("--table", "NAME", "points, events, profiles, shore, eigenvalues, paths, series, grid or cases."),
    ] = None,
    columns: Annotated[str | None, option("--columns", "NAME,NAME", "Only these, in this order.")] = None,
    digits: Annotated[
        int | None, option("--digits", "N", "Significant digits. By default all, and 6 in LaTeX.")
    ] = None,
    times: options.Times = None,
) -> None:
    """Write stored results as CSV, JSON or a LaTeX table, or for ParaView."""
    from contfish.api.verbs.sharing import export_format

    names = None if columns is None else [name.strip() for name in columns.split(",")]
    text = cf.export(
        results, file, format=format, table=table, columns=names, digits=digits, times=values.times(times, {})
    )
    streams.write(*((text, "") if file is None else (file,)))
    if table is None and times is None and (format := export_format(file, format)) in ("csv", "latex"):
        _tell_what_is_left_out(results, brief=format == "latex")


def diff(
    first: Annotated[str, argument("A.h5[:LABEL]", "A file, a result or a point.")],
    second: Annotated[str, argument("B.h5[:LABEL]", "What to compare it with.")],
    tolerance: Annotated[
        float | None,
        option("--tolerance", "ERROR", "The relative difference allowed. By default, the sum of their own."),
    ] = None,
    absolute: Annotated[
        float, option("--absolute", "GAP", "Numbers this close always agree. By default 1e-12.")
    ] = 1e-12,
    as_json: options.Json = False,
) -> int:
    """Compare events and values. The exit status is 1 if they differ."""
    from contfish.views.export.formats import strict

    found = cf.diff(first, second, tolerance=tolerance, absolute=absolute)
    if as_json:
        print_document(strict({"differences": [asdict(each) for each in found]}))
    else:
        print_blocks([_differences(found, first, second) if found else f"{first} and {second} agree."])
    return 1 if found else 0


def report(
    results: Results,
    file: Annotated[
        str | None, option("-o", "FILE.html", "The page. By default, it is put beside the results.")
    ] = None,
    title: Annotated[
        str | None, option("--title", "TEXT", "The page's heading. By default, the results' name.")
    ] = None,
) -> None:
    """Write one web page about stored results, which works offline."""
    source = Path(Reference.parse(results[0]).file)
    file = str(source.parent / f"{source.stem}.html") if file is None else file
    figures()
    cf.report(results, file, title=title or source.stem)
    streams.write(file)


def _tell_what_is_left_out(results: Sequence[str], brief: bool) -> None:
    """Say which results an export leaves out, since one table cannot hold both branches and paths."""
    from contfish.api.inputs.stored import records_of
    from contfish.views.export import columns

    records = records_of(results, "export", arrays=False)
    name = columns.default(records, brief)
    if name in ("points", "events") and (left := [r.label for r in records if not columns.has(r, name)]):
        listed = ", ".join(left[:6]) + ", …" * (len(left) > 6)
        streams.tell(f"This is the table of {name}, which leaves out {listed}. Name a result, or another --table.")


def _differences(found: Sequence[Any], first: str, second: str) -> Any:
    from rich.console import Group
    from rich.text import Text

    from contfish.views.export.formats import cell_text
    from contfish.views.text.grid import Column, TextTable

    shown = found[:MOST_DIFFERENCES]
    columns = [
        Column("where", [each.place for each in shown], numeric=False),
        Column("what", [each.name for each in shown], numeric=False),
        Column(first, ["absent" if each.first is None else cell_text(each.first, 12) for each in shown]),
        Column(second, ["absent" if each.second is None else cell_text(each.second, 12) for each in shown]),
        Column("relative", ["" if each.relative is None else f"{each.relative:.1e}" for each in shown]),
    ]
    title = f"{len(found)} difference{'' if len(found) == 1 else 's'}"
    return Group(Text(title + "; --json lists them all" * (len(found) > len(shown)), "bold"), TextTable(columns))
