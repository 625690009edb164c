"""The command `reachable`."""

from typing import Annotated

import contfish as cf
from contfish.api.sweeps.calls import DeferredCall
from contfish.cli import options, references
from contfish.cli.jobs import CommandJob
from contfish.cli.options import option
from contfish.cli.output import Output


def reachable(
    model: options.Model,
    start: options.From = None,
    pair: Annotated[
        str | None, option("--pair", "NAME,NAME", "Also outline what these two states can reach together.")
    ] = None,
    settings: options.Set = None,
    tolerance: options.Tolerance = None,
) -> CommandJob:
    """Find the end states that the controls can reach by the horizon."""
    names = None if pair is None else [name.strip() for name in pair.split(",")]
    source, initial = references.model(model, settings), references.initial(start)
    return CommandJob(DeferredCall.of(cf.reachable, source, start=initial, pair=names, tolerance=tolerance), _present)


def _present(output: Output, found: "cf.Reachable") -> None:
    from contfish.views import documents
    from contfish.views.text import tables

    output.present([found._record], documents.result([found._record]), lambda shown: map(tables.branch, shown))
