"""The command `reachable`."""

from typing import Annotated

import contfish as cf
from contfish.cli import options, references
from contfish.cli.options import option
from contfish.cli.output import output_to


def reachable(
    model: options.Model,
    start: options.From = None,
    pair: Annotated[
        str | None, option("--pair", "NAME,NAME", "Also outline what these two states can reach together.")
    ] = None,
    settings: options.Set = None,
    file: options.File = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    tolerance: options.Tolerance = None,
) -> None:
    """Find the end states that the controls can reach by the horizon."""
    with output_to(file, plot, as_json) as output:
        from contfish.views import documents, tables

        names = None if pair is None else [name.strip() for name in pair.split(",")]
        source, initial = references.model(model, settings), references.initial(start)
        record = output.compute(cf.reachable, source, initial, pair=names, tolerance=tolerance)._record
        output.present([record], documents.result([record]), lambda shown: map(tables.branch, shown))
