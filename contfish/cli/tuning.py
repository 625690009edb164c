"""The command tune."""

from typing import Annotated

import contfish as cf
from contfish.cli import options, references, values
from contfish.cli.options import option
from contfish.cli.output import output_to
from contfish.errors import InputError


def tune(
    model: options.Model,
    vary: Annotated[
        list[str] | None, option("--vary", "NAME=LOW:HIGH", "A constant and its range. Repeatable.")
    ] = None,
    control: Annotated[
        list[str] | None, option("--control", "NAME=EXPRESSION", "A control's rule, which may use the constants.")
    ] = None,
    maximize: Annotated[
        str | None, option("--maximize", "EXPRESSION", "For a model with no objective: what to add up over time.")
    ] = None,
    start: options.From = None,
    time: Annotated[str | None, option("--time", "T", "When to stop. By default, at the horizon.")] = None,
    settings: options.Set = None,
    file: options.File = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    tolerance: options.Tolerance = None,
) -> None:
    """Find the best constants of a given policy."""
    with output_to(file, plot, as_json) as output:
        from contfish.views import documents, simulations

        source = references.model(model, settings)
        if not vary:
            raise InputError("--vary is missing. Give each constant that is to be tuned, as in --vary a=0:1.")
        chosen = values.given(
            vary=values.ranges(vary, source.parameters),
            control=values.assignments(control, "--control", "NAME=EXPRESSION") or None,
            maximize=maximize,
            time=None if time is None else values.constant(time, f"--time {time}", source.parameters),
            tolerance=tolerance,
        )
        record = output.compute(cf.tune, source, references.initial(start), **chosen)._record
        output.present([record], documents.simulation(record), lambda shown: map(simulations.summary, shown))
