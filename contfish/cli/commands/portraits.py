"""The command portrait."""

from pathlib import Path
from typing import Annotated, Any

import contfish as cf
from contfish.api.sweeps.calls import DeferredCall
from contfish.cli import options, references, values
from contfish.cli.options import option
from contfish.cli.output import figures, output_to, print_blocks, print_document
from contfish.errors import InputError


def portrait(
    model: options.Model,
    start: Annotated[
        list[str] | None,
        option("--from", "START", "As for simulate: draw the orbit, or the best path. Name a state again for another."),
    ] = None,
    x: Annotated[str | None, option("--x", "NAME", "The horizontal axis.")] = None,
    y: Annotated[str | None, option("--y", "NAME", "The vertical axis: a state, a control or a costate.")] = None,
    ranges: Annotated[list[str] | None, option("--range", "NAME=LOW:HIGH", "The range of an axis.")] = None,
    settings: options.Set = None,
    tolerance: options.Tolerance = None,
    cooperative: options.Cooperative = False,
    file: Annotated[
        str | None, option("-o", "FILE", "The picture; or a .h5, which gets the steady states and Skiba points.")
    ] = None,
    plot: Annotated[
        str | None, option("--plot", "FILE", "A .png, .pdf or .svg. By default MODEL-portrait.png.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Draw the phase portrait of a plain system with two states, or of a control problem with one."""
    from contfish.views import documents
    from contfish.views.text import tables

    source = references.model(model, settings)
    source = source.cooperating() if cooperative else source
    if plot is None and file is not None and not references.is_stored(file):
        file, plot = None, file
    if plot is None and not as_json:
        plot = f"{Path(source.name).name}-portrait.png"
    if plot is not None and plot.lower().endswith(".gif"):
        raise InputError(f"{plot}: a portrait does not move. End its name in .png, .pdf or .svg.")
    window = values.ranges(ranges, source.parameters, "--range")
    with output_to(file, plot, as_json) as output:
        found = output.compute(
            DeferredCall.of(cf.portrait, source, start=_starts(start), x=x, y=y, ranges=window, tolerance=tolerance)
        )
        if as_json:
            print_document(documents.portrait(found._record))
        else:
            print_blocks([tables.portrait(found._record)])
        if plot is not None:
            figures().save(found.plot(), plot)
        if not as_json:
            stored = f" Stored in {file} as {', '.join(output.added)}." if file else ""
            print_blocks([f"\nDrawn in {plot}.{stored}"])


def _starts(texts: values.Texts) -> list[Any]:
    """A stored point is a start of its own, and a state that is named again begins the next."""
    groups: list[dict[str, str]] = []
    for text in texts or ():
        name = text.partition("=")[0].strip() if "=" in text else ""
        if not groups or not name or {name, ""} & set(groups[-1]):
            groups.append({})
        groups[-1][name] = text
    return [references.initial(list(group.values())) for group in groups]
