"""The command tune."""

from typing import Annotated

import contfish as cf
from contfish.api.sweeps.calls import DeferredCall
from contfish.cli import options, references, values
from contfish.cli.commands.paths import present_simulation
from contfish.cli.jobs import CommandJob
from contfish.cli.options import option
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
        str | None, option("--maximize", "EXPRESSION", "What to add up over time, in place of the objective.")
    ] = None,
    limit: Annotated[
        str | None, option("--limit", "CONDITION", 'Report the chance that it ever holds, as in "B < 0.2 * K".')
    ] = None,
    risk: Annotated[float | None, option("--risk", "P", "The most that this chance may be, as in 0.05.")] = None,
    no_loss: Annotated[bool, option("--no-loss", None, "Do not compare the rule with the best policy.")] = False,
    paths: Annotated[int | None, option("--paths", "N", "With noise: how many random paths. By default 10000.")] = None,
    seed: Annotated[int | None, option("--seed", "S", "With noise: the seed of the paths. By default 0.")] = None,
    start: options.From = None,
    time: Annotated[str | None, option("--time", "T", "When to stop. By default, at the horizon.")] = None,
    settings: options.Set = None,
    tolerance: options.Tolerance = None,
) -> CommandJob:
    """Find the best constants of a given policy."""
    source = references.model(model, settings, control)
    if not vary:
        raise InputError("--vary is missing. Give each constant that is to be tuned, as in --vary a=0:1.")
    call = DeferredCall.of(
        cf.tune,
        source,
        start=references.initial(start),
        vary=values.ranges(vary, source.parameters),
        control=values.assignments(control, "--control", "NAME=EXPRESSION") or None,
        maximize=maximize,
        limit=limit,
        risk=risk,
        loss=False if no_loss else None,
        paths=paths,
        seed=seed,
        time=None if time is None else values.constant(time, f"--time {time}", source.parameters),
        tolerance=tolerance,
    )
    return CommandJob(call, present_simulation)
