"""The command skiba."""

from typing import Annotated

import contfish as cf
from contfish.cli import options, references, values
from contfish.cli.options import option
from contfish.cli.output import output_to
from contfish.errors import InputError


def skiba(
    model: options.Model,
    start: options.From = None,
    until: Annotated[
        list[str] | None, option("--until", "START", "The other end of the starts, as for --from.")
    ] = None,
    vary: Annotated[list[str] | None, option("--vary", "NAME=LOW:HIGH", "Continue each Skiba point in this.")] = None,
    settings: options.Set = None,
    file: options.File = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    tolerance: options.Tolerance = None,
) -> None:
    """Find where the best target changes between two starts."""
    with output_to(file, plot, as_json) as output:
        from contfish.views import skiba as views

        source = references.model(model, settings)
        if not until:
            raise InputError("--until is missing. Give the other end of the starts, as in --from v=0.5 --until v=0.6.")
        ends = references.initial(start), references.initial(until, "--until")
        ranges = values.ranges(vary, source.parameters) or None
        found = output.compute(cf.skiba, source, *ends, vary=ranges, tolerance=tolerance)
        document = views.document(found._found, found._paths, found._curves, found._branches)
        output.present(found._records, document, views.tables)
