"""The command check."""

from dataclasses import asdict
from typing import Annotated

import contfish as cf
from contfish.cli import options, references, streams
from contfish.cli.options import option
from contfish.cli.output import print_document


def check(
    model: options.Model,
    latex: Annotated[bool, option("--latex", None, "Print the system as LaTeX.")] = False,
    settings: options.Set = None,
    cooperative: options.Cooperative = False,
    as_json: options.Json = False,
) -> None:
    """Validate a model and print its canonical system.

    Each hand-written law, rate or flux that differs from the derived one is named.
    """
    source = references.model(model, settings)
    source = source.cooperating() if cooperative else source
    with streams.progress_line():
        report = cf.check(source)
    lines = [f"{found.place}: {found.description}." for found in report.differences]
    if as_json:
        differences = [asdict(found) for found in report.differences]
        print_document({"model": source.name, "text": report.text, "latex": report.latex, "differences": differences})
    elif latex:
        streams.write("\n".join([report.latex.rstrip(), *(f"% {line}" for line in lines)]))
    else:
        heading = ["", "Hand-written parts that differ from the derived ones"] if lines else []
        streams.write("\n".join([report.text.rstrip(), *heading, *(f"  {line}" for line in lines)]))
