"""The command tune."""

from typing import Annotated

import contfish as cf
from contfish.api.calls import DeferredCall
from contfish.cli import options, references, values
from contfish.cli.jobs import CommandJob
from contfish.cli.options import option
from contfish.cli.paths import present_simulation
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
    tolerance: options.Tolerance = None,
) -> CommandJob:
    """Find the best constants of a given policy."""
    source = references.model(model, settings)
    if not vary:
        raise InputError("--vary is missing. Give each constant that is to be tuned, as in --vary a=0:1.")
    call = DeferredCall.of(
        cf.tune,
        source,
        start=references.initial(start),
        vary=values.ranges(vary, source.parameters),
        control=values.assignments(control, "--control", "NAME=EXPRESSION") or None,
        maximize=maximize,
        time=None if time is None else values.constant(time, f"--time {time}", source.parameters),
        tolerance=tolerance,
    )
    return CommandJob(call, present_simulation)
