"""The command skiba."""

from typing import Annotated, Any

import contfish as cf
from contfish.api.sweeps.calls import DeferredCall
from contfish.cli import options, references, values
from contfish.cli.jobs import CommandJob
from contfish.cli.options import option
from contfish.cli.output import Output
from contfish.errors import InputError


def skiba(
    model: options.Model,
    start: options.From = None,
    until: Annotated[
        list[str] | None, option("--until", "START", "The other end of the starts, as for --from.")
    ] = None,
    vary: Annotated[list[str] | None, option("--vary", "NAME=LOW:HIGH", "Continue each Skiba point in this.")] = None,
    settings: options.Set = None,
    tolerance: options.Tolerance = None,
) -> CommandJob:
    """Find where the best target changes between two starts."""
    source = references.model(model, settings)
    if not until:
        raise InputError("--until is missing. Give the other end of the starts, as in --from v=0.5 --until v=0.6.")
    ends = {"start": references.initial(start), "until": references.initial(until, "--until")}
    ranges = values.ranges(vary, source.parameters) or None
    return CommandJob(
        DeferredCall(cf.skiba, source, {**ends, **values.given(vary=ranges, tolerance=tolerance)}), _present
    )


def _present(output: Output, found: Any) -> None:
    from contfish.views import documents
    from contfish.views.text.skiba import tables

    document = documents.skiba(found._found, found._paths, found._curves, found._branches)
    output.present(found._records, document, tables)
